//! Real nodes are killed, wiped and cut off while queries and updates go on.

use crate::durability::create;
use crate::harness::world::{self, FORTY_TO_TEN, Visit};
use crate::harness::*;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// A mesh with one weighted service, and writers that record each update that is acknowledged.
struct Trial {
    cluster: Cluster,
    customer: Customer,
    name: String,
    visits: Vec<Visit>,
    acknowledged: Arc<Mutex<Vec<String>>>,
    stop: Arc<AtomicBool>,
}

impl Trial {
    /// A settled mesh, with a writer at each node.
    fn new() -> Self {
        let (geo, visits) = world::cities();
        let cluster = Cluster::new(&geo);
        let customer = Customer::new(&cluster.nodes[0]);
        let name = customer.apply(&world::service(FORTY_TO_TEN));
        cluster.await_service(&name);
        let trial = Self {
            cluster,
            customer,
            name,
            visits,
            acknowledged: Arc::default(),
            stop: Arc::default(),
        };
        for node in &trial.cluster.nodes {
            trial.keep_writing(node.update);
        }
        trial.await_updates(&[0, 1, 2]);
        trial.settles_on(&[0, 1, 2]);
        trial
    }

    fn keep_writing(&self, node: SocketAddr) {
        let client = donar_client::Client {
            node,
            ..self.customer.client()
        };
        let acknowledged = self.acknowledged.clone();
        let stop = self.stop.clone();
        std::thread::spawn(move || {
            for n in (0..3000).take_while(|_| !stop.load(Relaxed)) {
                if let Ok(name) = client.send(&create(&format!("s{}-{n}", node.port()))) {
                    acknowledged.lock().unwrap().push(name);
                }
                std::thread::sleep(std::time::Duration::from_millis(150));
            }
        });
    }

    /// The whole world asks these nodes, which drop no query and regain the optimum.
    #[track_caller]
    fn settles_on(&self, nodes: &[usize]) {
        let askers: Vec<Asker> = nodes
            .iter()
            .map(|node| self.cluster.nodes[*node].asker(&self.name))
            .collect();
        world::settles_within(
            10.0,
            &askers.iter().collect::<Vec<_>>(),
            &self.visits,
            &world::service(FORTY_TO_TEN),
        );
    }

    /// Waits for more updates to be acknowledged, and for these nodes to have every one so far.
    #[track_caller]
    fn await_updates(&self, nodes: &[usize]) {
        let before = self.acknowledged.lock().unwrap().len();
        eventually("updates are taken", || {
            self.acknowledged.lock().unwrap().len() > before + 5
        });
        let names = self.acknowledged.lock().unwrap().clone();
        for node in nodes.iter().map(|node| &self.cluster.nodes[*node]) {
            eventually("nothing acknowledged is lost", || {
                let listing = self.customer.run_at(node, "list");
                names.iter().all(|name| listing.contains(name))
            });
        }
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}

/// The other two nodes of three.
fn others(node: usize) -> [usize; 2] {
    [(node + 1) % 3, (node + 2) % 3]
}

#[test]
fn the_leader_a_follower_and_then_all_are_killed() {
    let mut trial = Trial::new();
    for distance_from_leader in [0, 1] {
        let victim = (trial.cluster.leader() + distance_from_leader) % 3;
        trial.cluster.nodes[victim].kill();
        trial.settles_on(&others(victim));
        trial.await_updates(&others(victim));
        trial.cluster.nodes[victim].start();
        trial.settles_on(&[0, 1, 2]);
    }
    trial.cluster.nodes.iter_mut().for_each(Node::kill);
    trial.cluster.nodes[2].start();
    trial.settles_on(&[2]);
    assert_has(
        &fails(
            &mut trial
                .customer
                .command_at(&trial.cluster.nodes[2], "create alone"),
        ),
        "no quorum",
    );
    trial.cluster.nodes[..2].iter_mut().for_each(Node::start);
    trial.await_updates(&[0, 1, 2]);
    trial.settles_on(&[0, 1, 2]);
}

#[test]
fn any_node_comes_back_with_an_empty_disk_even_the_first() {
    let mut trial = Trial::new();
    for victim in [2, 0] {
        let node = &mut trial.cluster.nodes[victim];
        node.kill();
        std::fs::remove_dir_all(node.path("state")).unwrap();
        node.start();
        trial.settles_on(&[0, 1, 2]);
        trial.await_updates(&[0, 1, 2]);
        assert_eq!(trial.cluster.roster(victim), "n0 n1 n2");
    }
}

#[test]
fn a_minority_answers_takes_drains_and_refuses_the_rest_until_it_heals() {
    let trial = Trial::new();
    let nodes = &trial.cluster.nodes;
    let isolated = trial.cluster.leader();
    trial.cluster.partition(&[isolated]);
    trial.await_updates(&others(isolated));
    eventually("it misses its peers", || {
        nodes[isolated].metric("donar_mesh_quorum") == 0.0
    });
    let refusal = fails(
        &mut trial
            .customer
            .command_at(&nodes[isolated], "remove www fra"),
    );
    assert_has(&refusal, "no quorum: this node reaches 1 of 3 voters");
    trial.settles_on(&[isolated]);
    trial.settles_on(&others(isolated));

    trial.customer.run_at(&nodes[isolated], "drain www fra");
    let uses_fra = |node: usize| {
        world::replay(&[&nodes[node].asker(&trial.name)], &trial.visits[..500]).contains(&1)
    };
    assert!(!uses_fra(isolated) && uses_fra(others(isolated)[0]));
    trial.cluster.partition(&[]);
    eventually("the drain spreads", || !(0..3).any(uses_fra));
    trial
        .customer
        .run_at(&nodes[others(isolated)[0]], "undrain www fra");
    trial.settles_on(&[0, 1, 2]);
    trial.await_updates(&[0, 1, 2]);
}

#[test]
fn a_replica_does_not_expire_because_its_heartbeats_are_cut_off() {
    let cluster = Cluster::new(GEO);
    let isolated = (cluster.leader() + 1) % 3;
    let mut customer = Customer::new(&cluster.nodes[isolated]);
    let far = &cluster.nodes[cluster.leader()];
    let name = customer.apply(WWW);
    cluster.await_service(&name);
    let asker = far.asker(&name);
    let send_heartbeats_for = |seconds: u64| {
        let started = std::time::Instant::now();
        eventually("lifetimes pass", || {
            customer.run("add www fra --lifetime 2s");
            assert_eq!(asker.ask(FRANKFURT), 1);
            started.elapsed().as_secs() >= seconds
        });
    };
    send_heartbeats_for(3);
    cluster.partition(&[isolated]);
    send_heartbeats_for(5);
    cluster.partition(&[]);
    customer.node = far.update;
    eventually("it expires once it is really silent", || {
        customer.states() == "expired up up"
    });
}

#[test]
fn a_moved_leader_a_stale_disk_and_a_rash_removal_do_not_stall_the_mesh() {
    let mut cluster = Cluster::new(GEO);
    let customer = Customer::new(&cluster.nodes[1]);
    cluster.nodes[0].kill();
    cluster.readdress(0);
    cluster.nodes[0].start();
    cluster.await_health();

    let follower = (cluster.leader() + 1) % 3;
    let store = cluster.nodes[follower].path("state/donar.redb");
    cluster.nodes[follower].kill();
    let stale = std::fs::read(&store).unwrap();
    cluster.nodes[follower].start();
    customer.run("create a");
    eventually("it has the update", || {
        customer
            .run_at(&cluster.nodes[follower], "list")
            .contains("\na.")
    });
    cluster.nodes[follower].kill();
    std::fs::write(&store, stale).unwrap();
    cluster.nodes[follower].start();
    customer.run_at(&cluster.nodes[follower], "create b");

    let leader = cluster.leader();
    cluster.nodes[others(leader)[0]].kill();
    assert_has(
        &fails(&mut cluster.mesh_command(leader, &format!("remove n{}", others(leader)[1]))),
        "reachable majority",
    );
    customer.run_at(&cluster.nodes[leader], "create c");
}

#[test]
fn the_log_goes_around_a_broken_link() {
    let cluster = Cluster::new(GEO);
    let leader = cluster.leader();
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(WWW);
    let ends = [leader, others(leader)[0]];
    cluster.break_link(ends);
    eventually("it is missed", || {
        cluster.nodes[leader].metric("donar_mesh_nodes_reachable") == 2.0
    });
    for (end, command, replica) in [
        (ends[0], "remove www fra", 2),
        (ends[1], "remove www lon", 3),
    ] {
        eventually("every node follows", || {
            customer
                .command_at(&cluster.nodes[end], command)
                .output()
                .unwrap();
            cluster
                .nodes
                .iter()
                .all(|node| node.asker(&name).ask(FRANKFURT) == replica)
        });
    }
}

/// A node's disk hangs for as long as its folder has a file named `stall`.
fn cluster_whose_disks_can_hang() -> Cluster {
    let mut cluster = Cluster::empty(GEO);
    for _ in 0..3 {
        let node = cluster.add(Node::prepare(""));
        node.write("slow.c", include_str!("slow_sync.c"));
        succeeds(
            std::process::Command::new("cc")
                .args(["-shared", "-fPIC", "-o", "slow.so", "slow.c"])
                .current_dir(node.path("")),
        );
        node.environment = vec![
            ("LD_PRELOAD", node.path("slow.so")),
            ("STALL", node.path("stall")),
        ];
        node.start();
    }
    cluster.await_health();
    cluster.await_roster("n0 n1 n2");
    cluster
}

#[test]
fn a_node_that_cannot_apply_a_committed_update_does_not_say_done() {
    let cluster = cluster_whose_disks_can_hang();
    let leader = &cluster.nodes[cluster.leader()];
    let hung = &cluster.nodes[others(cluster.leader())[0]];
    let customer = Customer::new(hung);
    hung.write("stall", "");
    let refusal = send_service(&customer.client(), WWW)
        .unwrap_err()
        .to_string();
    assert_has(&refusal, "is stored");
    assert_has(&customer.run_at(leader, "list"), "www");
}

#[test]
fn a_leader_whose_disk_hangs_is_replaced() {
    let cluster = cluster_whose_disks_can_hang();
    let hung = &cluster.nodes[cluster.leader()];
    let other = &cluster.nodes[others(cluster.leader())[0]];
    let customer = Customer::new(other);
    let mut names = 0..;
    hung.write("stall", "");
    eventually("updates are taken again", || {
        customer
            .client()
            .send(&create(&format!("s{}", names.next().unwrap())))
            .is_ok()
    });
    assert_eq!(hung.metric("donar_mesh_quorum"), 0.0);
    std::fs::remove_file(hung.path("stall")).unwrap();
    eventually("it is back", || {
        customer
            .command_at(hung, "create later")
            .output()
            .unwrap()
            .status
            .success()
    });
}

#[test]
fn a_lone_survivor_is_recovered_and_grows_again() {
    let mut cluster = Cluster::new(GEO);
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(WWW);
    cluster.nodes.iter_mut().for_each(Node::kill);
    succeeds(donar("mesh recover --config").arg(cluster.nodes[0].path("node.toml")));
    cluster.nodes[0].start();
    customer.run("remove www fra");
    std::fs::remove_dir_all(cluster.nodes[1].path("state")).unwrap();
    cluster.nodes[1].start();
    assert_eq!(
        (
            cluster.nodes[1].asker(&name).ask(FRANKFURT),
            cluster.roster(1).as_str()
        ),
        (2, "n0 n1")
    );
}
