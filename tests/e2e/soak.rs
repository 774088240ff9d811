//! Three nodes under queries, updates, kills and partitions.

use crate::harness::*;
use donar_core::random::Random;
use donar_core::update::{Change, Request};
use std::time::Duration;

#[test]
fn nothing_acknowledged_is_lost_and_memory_stays_flat() {
    let mut cluster = Cluster::new(GEO);
    let mut random = Random::new(1);
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(WWW);
    cluster.await_service(&name);
    let mut acknowledged = Vec::new();
    let mut peaks = Vec::new();
    for round in 0..10 {
        // The first node is never killed, so that its memory tells of the whole run.
        let victim = 1 + random.below(2);
        let is_kill = round % 2 == 0;
        if is_kill {
            cluster.nodes[victim].kill();
        } else {
            cluster.partition(&[random.below(3)]);
        }
        for (at, node) in cluster
            .nodes
            .iter()
            .enumerate()
            .filter(|(_, node)| node.process.is_some())
        {
            let mut client = customer.client();
            client.node = node.update;
            client.patience = Duration::from_secs(1);
            let create = |n: usize| Change::Create {
                service: format!("s{round}-{at}-{n}").parse().unwrap(),
                ttl: 30,
                http: None,
            };
            for n in 0..10 {
                match client.send(&Request::Change(create(n))) {
                    Ok(name) => acknowledged.push(name),
                    Err(_) => break,
                }
            }
            for _ in 0..10 {
                assert_eq!(node.asker(&name).percents(LONDON), [0, 100, 0]);
            }
        }
        if is_kill {
            cluster.nodes[victim].start();
        } else {
            cluster.partition(&[]);
        }
        cluster.await_health();
        peaks.push(cluster.nodes[0].process.as_ref().unwrap().peak_megabytes());
    }
    assert!(acknowledged.len() >= 20, "{acknowledged:?}");
    for node in &cluster.nodes {
        eventually("every node has every update", || {
            let listing = customer.run_at(node, "list");
            acknowledged.iter().all(|name| listing.contains(name))
        });
    }
    assert!(peaks[9] <= peaks[3] + 8, "{peaks:?}");
}
