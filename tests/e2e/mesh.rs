//! Several real nodes, while all is well.

use crate::durability::create;
use crate::harness::world::{self, FORTY_TO_TEN};
use crate::harness::*;
use std::time::Duration;

#[test]
fn three_nodes_that_each_see_a_part_of_the_world_reach_the_optimum() {
    let (geo, visits) = world::cities();
    let cluster = Cluster::new(&geo);
    for limits in [
        FORTY_TO_TEN,
        [
            "cap = 3000",
            "",
            "weight = 0.2\ntolerance = 0.01",
            "cap = 1000",
        ],
    ] {
        let service = world::service(limits);
        let name = Customer::new(&cluster.nodes[1]).apply(&service);
        let askers: Vec<Asker> = cluster.nodes.iter().map(|node| node.asker(&name)).collect();
        promptly(1.0, "all nodes answer", || {
            askers.iter().all(|asker| asker.ask(LONDON) != 0)
        });
        world::settles_within(10.0, &askers.iter().collect::<Vec<_>>(), &visits, &service);
    }
}

#[test]
fn the_papers_solver_runs_on_real_nodes() {
    let cluster = Cluster::new(GEO);
    let service = WWW
        .replace("replica = [", "solver = 'paper'\nstep = 50000\nreplica = [")
        .replace("{ name", "{ weight = 1, tolerance = 0.02, name");
    let name = Customer::new(&cluster.nodes[0]).apply(&service);
    let [east, west] = [0, 1].map(|node| cluster.nodes[node].asker(&name));
    let mut last_uneven = std::time::Instant::now();
    eventually("the shares stay even", || {
        let east = east.percents(FRANKFURT);
        let west = west.percents(NEW_YORK);
        if east[2] > 0
            || (0..3).any(|replica| !(62..=72).contains(&(east[replica] + west[replica])))
        {
            last_uneven = std::time::Instant::now();
        }
        last_uneven.elapsed() > Duration::from_secs(2)
    });
}

#[test]
fn any_node_takes_any_update_and_all_answer_within_a_second() {
    let cluster = Cluster::new(GEO);
    let mut customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(WWW);
    for (node, command, replica) in [
        (1, "drain www fra", 2),
        (2, "remove www lon", 3),
        (0, "undrain www fra", 1),
        (1, "remove www fra", 3),
    ] {
        customer.node = cluster.nodes[node].update;
        customer.run(command);
        promptly(1.0, command, || {
            cluster
                .nodes
                .iter()
                .all(|node| node.asker(&name).ask(FRANKFURT) == replica)
        });
    }
}

#[test]
fn an_idle_service_sends_nothing() {
    let cluster = Cluster::new(GEO);
    let node = &cluster.nodes[0];
    let asker =
        node.asker(&Customer::new(node).apply(&WWW.replace("{ name", "{ weight = 1, name")));
    let sent = || {
        cluster
            .nodes
            .iter()
            .map(|node| node.metric("donar_mesh_gossip_sent_bytes"))
            .sum::<f64>()
    };
    asker.percents(LONDON);
    eventually("a sketch arrives", || {
        cluster.nodes[1].metric("donar_sketches_total{result=\"taken\"}") > 0.0
    });
    let mut last = (sent(), std::time::Instant::now());
    eventually("it falls silent for longer than a refresh", || {
        if sent() != last.0 {
            last = (sent(), std::time::Instant::now());
        }
        last.1.elapsed() > Duration::from_secs(4)
    });
}

#[test]
fn a_lone_node_grows_into_a_cluster_through_a_snapshot() {
    let mut lone = Node::new();
    let mut customer = Customer::new(&lone);
    let name = customer.apply(WWW);
    customer.run("drain www fra");
    let client = customer.client();
    for n in 0..1100 {
        client.send(&create(&format!("s{n}"))).unwrap();
    }
    eventually("the log is compacted", || {
        lone.metric("donar_mesh_compacted_index") > 0.0
    });
    let listing = customer.run("list");
    lone.kill();

    let mut cluster = Cluster::empty(GEO);
    cluster.add(lone).start();
    for _ in 0..2 {
        cluster.add(Node::prepare("geo = 'geo.csv'")).start();
    }
    cluster.await_health();
    cluster.nodes[0].kill();
    customer.node = cluster.nodes[2].update;
    assert_eq!(customer.run("list"), listing);
    eventually("the drain is there", || {
        cluster.nodes[2].asker(&name).ask(FRANKFURT) == 2
    });
    customer.run("create more");
}

#[test]
fn nodes_are_listed_promoted_and_removed() {
    let mut cluster = Cluster::new(GEO);
    cluster.add(Node::prepare("")).start();
    assert_eq!(cluster.roster(3), "n0 n1 n2 (n3)");
    succeeds(&mut cluster.mesh_command(1, "promote n3"));
    assert_eq!(cluster.roster(1), "n0 n1 n2 n3");
    assert_has(
        &fails(&mut cluster.mesh_command(1, "remove n9")),
        "no node n9",
    );
    let mut customer = Customer::new(&cluster.nodes[1]);
    assert_has(&customer.fail("mesh remove n0"), "the mesh's key");

    assert_eq!(cluster.leader(), 0);
    succeeds(&mut cluster.mesh_command(1, "remove n0"));
    eventually("it is gone", || cluster.roster(2) == "n1 n2 n3");
    customer.run("create www");
    customer.node = cluster.nodes[0].update;
    eventually("it knows", || {
        customer
            .fail("create api")
            .contains("removed from the mesh")
    });
    assert_has(&customer.fail("drain www fra"), "removed from the mesh");
    assert_has(&cluster.nodes[0].get("/ready"), "removed");
    succeeds(&mut cluster.mesh_command(
        (cluster.leader() % 3) + 1,
        &format!("remove n{}", (cluster.leader() % 3) + 1),
    ));
}

#[test]
fn a_peer_with_the_wrong_key_or_a_taken_name_is_kept_out() {
    let mut cluster = Cluster::new(GEO);
    let stranger = cluster.add(Node::prepare(""));
    std::fs::remove_file(stranger.path("mesh.key")).unwrap();
    succeeds(donar("keygen --key").arg(stranger.path("mesh.key")));
    stranger.launch();
    for node in [2, 3] {
        eventually("the key is named", || {
            cluster.nodes[node].log().contains("different mesh keys")
        });
    }
    assert_eq!(cluster.nodes[3].get("/ready"), "joining or stopping\n");
    cluster.nodes[3].kill();
    cluster.nodes[3].write(
        "mesh.key",
        std::fs::read(cluster.nodes[0].path("mesh.key")).unwrap(),
    );
    cluster.nodes[3].edit_config("'n3'", "'n1'");
    cluster.nodes[3].launch();
    eventually("the name is named", || {
        cluster.nodes[3]
            .log()
            .contains("another running node is named n1")
    });
    assert_eq!(cluster.roster(0), "n0 n1 n2");
}

#[test]
fn nodes_on_wildcard_addresses_find_each_other() {
    let ports = [free_address().port(), free_address().port()];
    let mut nodes = [Node::prepare(""), Node::prepare("")];
    succeeds(donar("keygen --key").arg(nodes[0].path("mesh.key")));
    let key = nodes[0].path("mesh.key");
    for (index, join) in [String::new(), format!("'localhost:{}'", ports[0])]
        .into_iter()
        .enumerate()
    {
        nodes[index].edit_config("'node'", &format!("'n{index}'"));
        nodes[index].append_config(&format!(
            "mesh = '0.0.0.0:{}'\n[mesh]\nkey = {key:?}\njoin = [{join}]",
            ports[index]
        ));
        nodes[index].start();
    }
    eventually("both have an address", || {
        let list =
            succeeds(donar(&format!("mesh list --node {} --key", nodes[1].update)).arg(&key));
        ports
            .iter()
            .all(|port| list.contains(&format!("127.0.0.1:{port}")))
    });
    Customer::new(&nodes[1]).run("create www");
}

#[test]
fn large_updates_cross_links_slower_than_a_heartbeat() {
    let cluster = Cluster::new(GEO);
    cluster.set_delay(Duration::from_millis(180));
    let rule = |n: u32| {
        format!(
            "[[match]]\nclients = '12.{}.{}.0/24'\nreplica = 'nyc'\n",
            n / 256,
            n % 256
        )
    };
    let name = Customer::new(&cluster.nodes[0])
        .apply(&format!("{WWW}{}", (0..9000).map(rule).collect::<String>()));
    eventually("all nodes have it", || {
        cluster
            .nodes
            .iter()
            .all(|node| node.asker(&name).ask("12.35.0.0/24") == 3)
    });
}
