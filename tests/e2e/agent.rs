//! `donar agent`, and steering by what it reports.

use crate::harness::*;
use std::fs::File;
use std::io::Write;
use std::time::{Duration, Instant};

const REPLICAS: [&str; 3] = ["fra", "lon", "nyc"];

fn start_agent(customer: &Customer, arguments: &str) -> Process {
    let log = customer.path(&format!("agent-{}", free_address().port()));
    let agent = Process::start(&mut customer.command(&format!("agent {arguments}")), &log);
    eventually("the agent reports", || agent.output().contains("reporting"));
    agent
}

/// An agent for each replica, and the logs that they read.
fn agents(customer: &Customer) -> ([File; 3], [Process; 3]) {
    let logs = REPLICAS.map(|name| File::create(customer.path(name)).unwrap());
    (
        logs,
        REPLICAS.map(|name| {
            start_agent(
                customer,
                &format!("www {name} --log {name} --interval 500ms"),
            )
        }),
    )
}

fn log_hits(log: &mut File, client: &str, hits: usize) {
    log.write_all(
        format!("{client} - - [01/Jan/2026:00:00:00 +0000] \"GET / HTTP/1.1\" 200 5\n")
            .repeat(hits)
            .as_bytes(),
    )
    .unwrap();
}

fn weighted(head: &str, weights: [u8; 3]) -> String {
    let weigh = |text: String, (name, weight): (&str, u8)| {
        text.replace(
            &format!("\"{name}\","),
            &format!("\"{name}\", weight = {weight}, tolerance = 0.05,"),
        )
    };
    format!(
        "{head}\n{}",
        REPLICAS
            .into_iter()
            .zip(weights)
            .fold(WWW.to_owned(), weigh)
    )
}

#[test]
fn hidden_load_breaks_the_split_until_agents_report_it() {
    // Resolver k has 1/k of the first one's clients, which are in the same city.
    let cities = [
        "50.1,8.7",
        "48.9,2.4",
        "51.5,-0.1",
        "53.3,-6.3",
        "40.7,-74",
        "41.9,-87.6",
        "34,-118.2",
        "49.3,-123.1",
    ];
    let mut node = Node::prepare("geo = 'geo.csv'");
    node.write(
        "geo.csv",
        cities
            .iter()
            .zip(1..)
            .map(|(at, k)| format!("127.0.{k}.0/24,{at}\n11.{k}.0.0/16,{at}\n"))
            .collect::<String>(),
    );
    node.start();
    let customer = Customer::new(&node);
    let name = customer.apply(&weighted("ttl = 1", [40, 30, 30]));
    let resolvers: Vec<Unbound> = (1..=8)
        .map(|k| Unbound::plain("donar.test", node.dns, &format!("127.0.{k}.1")))
        .collect();
    let askers: Vec<Asker> = resolvers
        .iter()
        .map(|resolver| Asker::new(resolver.address, &name))
        .collect();
    let browse = |seconds: u64, logs: &mut [File]| {
        let started = Instant::now();
        let mut hits = [0.0; 3];
        while started.elapsed().as_secs() < seconds {
            for (asker, k) in askers.iter().zip(1..) {
                let replica = usize::from(asker.ask("0.0.0.0/0")) - 1;
                hits[replica] += (168 / k) as f64;
                if let Some(log) = logs.get_mut(replica) {
                    log_hits(log, &format!("11.{k}.0.9"), 168 / k);
                }
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        hits.map(|own| own / hits.iter().sum::<f64>())
    };
    let is_inside = |shares: [f64; 3]| {
        shares
            .iter()
            .zip([0.4, 0.3, 0.3])
            .all(|(share, target)| (share - target).abs() <= 0.05)
    };
    browse(5, &mut []);
    let without = browse(20, &mut []);
    let (mut logs, _agents) = agents(&customer);
    browse(10, &mut logs);
    let with = browse(60, &mut logs);
    println!("hits without agents: {without:.3?}; with: {with:.3?}");
    assert!(!is_inside(without) && is_inside(with));
    assert_has(&customer.run("status www"), "hits a second");
}

#[test]
fn busy_networks_get_short_ttls_on_every_node_and_a_scheduler_takes_turns() {
    let cluster = Cluster::new(GEO);
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(&weighted(
        "ttl = 60\nmin_ttl = 20\nmax_ttl = '100s'",
        [2, 1, 1],
    ));
    let ttl = |node: &Node, subnet: &str| {
        let answer = dig(node.dns, &format!("{name} +subnet={subnet} +noall +answer"));
        answer
            .split_whitespace()
            .nth(1)
            .map_or(0, |ttl| ttl.parse().unwrap())
    };
    assert_eq!(ttl(&cluster.nodes[0], FRANKFURT), 60);
    let (mut logs, agents) = agents(&customer);
    eventually("TTLs adapt", || {
        log_hits(&mut logs[0], "11.1.0.1", 500);
        log_hits(&mut logs[1], "11.2.0.1", 5);
        cluster
            .nodes
            .iter()
            .all(|node| [FRANKFURT, LONDON].map(|subnet| ttl(node, subnet)) == [20, 100])
    });
    assert_has(
        &dig(cluster.nodes[1].dns, &format!("{name} +subnet={FRANKFURT}")),
        "11.1.0.0/24/24",
    );
    drop(agents);
    eventually("their word lapses", || {
        ttl(&cluster.nodes[2], FRANKFURT) == 60
    });

    customer.apply(&weighted("ttl = 60\nscheduler = 'DRR2-TTL/S_K'", [2, 1, 1]));
    assert_eq!(
        cluster.nodes[0].asker(&name).percents(FRANKFURT),
        [33, 33, 33]
    );
    let mut ttls = [(); 3].map(|()| ttl(&cluster.nodes[0], FRANKFURT));
    ttls.sort();
    assert_eq!(ttls, [45, 45, 90]);
    assert_has(&customer.run("export www"), "scheduler = \"drr2-ttl/s_k\"");
    for (head, cause) in [
        ("scheduler = 'best'", "line 1: scheduler"),
        ("\nmin_ttl = 31", "line 2: min_ttl"),
        ("measure = 'x'", "line 1: measure"),
    ] {
        customer.write("bad.toml", weighted(head, [1; 3]));
        assert_has(&customer.fail("apply bad.toml"), cause);
    }
}

#[test]
fn a_delegated_agent_on_nginx_raises_alarms_and_keeps_its_replica_alive() {
    let node = Node::new();
    let nginx = Nginx::start("fra");
    let owner = Customer::new(&node);
    let delegate = Customer::new(&node);
    let asker = node.asker(&owner.apply(&WWW.replace("\"fra\",", "\"fra\", lifetime = '3s',")));
    let key = delegate.json("whoami")["public_key"]
        .as_str()
        .unwrap()
        .to_owned();
    delegate.write("permit", owner.run(&format!("delegate www fra --to {key}")));
    assert_has(
        &delegate.fail("agent www lon --delegation permit"),
        "only replica fra",
    );
    eventually("it expires", || owner.states() == "expired up up");
    let log = nginx.path("access.log");
    let agent = start_agent(
        &delegate,
        &format!(
            "--delegation permit --log {} --capacity 10 --interval 500ms",
            log.display()
        ),
    );
    assert_eq!(asker.ask(FRANKFURT), 1);
    for rotates in [false, true] {
        eventually("it is overloaded", || {
            curl(&[&format!("http://{}/[1-20]", nginx.address)]);
            owner.states() == "overloaded up up" && asker.ask(FRANKFURT) == 2
        });
        eventually("it is normal", || asker.ask(FRANKFURT) == 1);
        if !rotates {
            std::fs::rename(&log, nginx.path("access.log.1")).unwrap();
            nginx.process.signal("USR1");
            eventually("nginx has a new log", || log.exists());
        }
    }
    File::options()
        .append(true)
        .open(&log)
        .unwrap()
        .write_all(b"\xffnonsense\n")
        .unwrap();
    eventually("it tells of the broken line", || {
        agent.output().contains("skipped 1 broken line")
    });
    let summary = delegate.json(&format!("agent --dry-run --log {}", log.display()));
    assert_eq!(
        (&summary["broken_lines"], &summary["networks"][0]["network"]),
        (&1.into(), &"127.0.0.0/24".into())
    );
    assert!(
        owner
            .run("status www")
            .contains("until an agent reads the log of every replica")
    );
}

#[test]
fn a_busy_processor_raises_the_alarm() {
    let node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(WWW);
    let _agents = [("fra", 0.002), ("lon", 1.0)].map(|(name, alarm)| {
        start_agent(
            &customer,
            &format!("www {name} --cpu --first-alarm 0.001 --alarm {alarm} --interval 500ms"),
        )
    });
    eventually("only the lower threshold is crossed", || {
        let started = Instant::now();
        while started.elapsed() < Duration::from_millis(100) {}
        customer.states() == "overloaded up up"
    });
}
