//! The machine lets the node down: its disk fills, its store rots, its clock jumps.

use crate::durability::{cap_fra, create, exchange};
use crate::harness::*;
use donar_core::update::{Refusal, Reply};
use donar_system::{now, random};
use std::time::Duration;

#[test]
fn a_full_disk_acknowledges_nothing_that_it_cannot_keep() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(WWW));
    node.kill();
    // A limit on file size fails a write as a full disk does, and needs no root.
    let room = std::fs::metadata(node.path("state/donar.redb"))
        .unwrap()
        .len()
        + (2 << 20);
    node.process = Some(Process::start(
        &mut limited(&format!("--fsize={room}"), &node.command()),
        &node.path("log"),
    ));
    node.await_ready();
    let mut acknowledged = Vec::new();
    let tag = "x".repeat(1000);
    let tags: Vec<String> = (0..30).map(|n| format!("t{n} = '{tag}'")).collect();
    let refusal = (0..1000).find_map(|n| {
        let service = WWW.replace("\"www\"", &format!("'s{n}'")).replace(
            "name = \"fra\"",
            &format!("name = 'fra', tags = {{ {} }}", tags.join(",")),
        );
        let change = donar_core::update::Change::Apply(Box::new(
            donar_files::service::parse(&service).unwrap(),
        ));
        customer
            .client()
            .send(&donar_core::update::Request::Change(change))
            .map(|name| acknowledged.push(name))
            .err()
    });
    assert_has(&refusal.unwrap().to_string(), "File too large");
    assert_has(&customer.fail("create small"), "store has failed");
    assert_has(&customer.fail("drain www fra"), "cannot store");
    assert_eq!(
        (asker.ask(FRANKFURT), node.metric("donar_mesh_quorum")),
        (1, 0.0)
    );
    node.restart();
    let listing = customer.run("list");
    assert!(acknowledged.len() > 3 && acknowledged.iter().all(|name| listing.contains(name)));
    customer.run("create small");
}

#[test]
fn a_node_on_a_full_disk_does_not_hand_over() {
    let node = Node::new();
    let asker = node.asker(&Customer::new(&node).apply(WWW));
    node.process.as_ref().unwrap().limit("--fsize=500000");
    assert_has(
        &fails(node.command().args(["--replace", "--log-level=off"])),
        "it refused",
    );
    eventually("it says why", || {
        node.log().contains("could not use the data folder")
    });
    assert_eq!(
        (asker.ask(FRANKFURT), node.get("/ready").as_str()),
        (1, "ready\n")
    );
}

#[test]
fn a_store_with_a_flipped_bit_is_refused_or_whole() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let names: Vec<String> = (0..20)
        .map(|n| {
            customer
                .client()
                .send(&create(&format!("precious{n:02}")))
                .unwrap()
        })
        .collect();
    for signal in ["KILL", "TERM"] {
        node.process.as_ref().unwrap().signal(signal);
        node.process.take().unwrap().wait();
        let store = std::fs::read(node.path("state/donar.redb")).unwrap();
        let mut refused = 0;
        for name in ["precious00", "precious19"] {
            let mut rotten = store.clone();
            for at in (0..store.len()).filter(|at| store[*at..].starts_with(name.as_bytes())) {
                rotten[at] ^= 1;
            }
            node.write("state/donar.redb", rotten);
            node.launch();
            eventually("it starts or stops", || {
                node.process.as_mut().unwrap().status().is_some() || node.get("/ready") == "ready\n"
            });
            if node.process.as_mut().unwrap().status().is_some() {
                assert_has(node.log().lines().last().unwrap(), "cannot open the store");
                refused += 1;
            } else {
                let listing = customer.run("list");
                assert!(
                    names.iter().all(|name| listing.contains(name)),
                    "after {signal}, {name} rotted: {listing}"
                );
            }
            node.kill();
        }
        assert!(refused > 0);
        node.write("state/donar.redb", store);
        node.start();
    }
}

#[test]
fn jumps_of_the_clock_expire_nothing_and_allow_no_replay() {
    let mut node = Node::prepare("geo = 'geo.csv'");
    let set_clock = |node: &Node, offset: &str| {
        node.write("clock.new", offset);
        std::fs::rename(node.path("clock.new"), node.path("clock")).unwrap();
    };
    set_clock(&node, "+0");
    node.environment = vec![
        // The loader puts its own folder of libraries in place of $LIB.
        ("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1".into()),
        ("FAKETIME_TIMESTAMP_FILE", node.path("clock")),
        ("FAKETIME_NO_CACHE", "1".into()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
    ];
    node.start();
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(&WWW.replace("address", "lifetime = '10m', address")));
    let send = |node: &Node, rate: f64, days: u64| {
        let message = customer.client().credentials.sign(
            &cap_fra(rate),
            now().plus(Duration::from_secs(days * 86_400)),
            random(),
        );
        (exchange(node.update, &message), message)
    };
    let (_, early) = send(&node, 1e6, 0);
    for days in [400, 401] {
        set_clock(&node, &format!("+{days}d"));
        assert!(matches!(send(&node, 2e6, days).0, Reply::Done { .. }));
    }
    assert_has(&customer.fail("status www"), "compare this clock");
    let rounds = node.metric("donar_round_seconds_count");
    eventually("the planner lives through it", || {
        asker.ask(FRANKFURT) == 1 && node.metric("donar_round_seconds_count") > rounds + 1.0
    });
    assert_eq!(node.metric("donar_replica_up"), 3.0);
    set_clock(&node, "+0");
    for _ in 0..2 {
        assert!(matches!(
            exchange(node.update, &early),
            Reply::Refused(Refusal::Expired { .. })
        ));
        assert!(matches!(send(&node, 3e6, 0).0, Reply::Done { .. }));
        assert_eq!(customer.states(), "up up up");
        node.restart();
    }
}
