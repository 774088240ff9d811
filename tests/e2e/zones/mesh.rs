//! Zones in a cluster, whose nodes fail during an import.

use super::*;
use donar_core::update::{Change, ImportPart, Request, ZoneChange};

#[test]
fn an_import_outlasts_its_leader_and_reaches_a_node_that_missed_it() {
    let mut cluster = Cluster::of(GEO, |node| {
        node.edit_config("dns_threads", "domain_proof = false\ndns_threads");
    });
    cluster.await_roster("n0 n1 n2");
    let leader = cluster.leader();
    let [first, second] = [1, 2].map(|step| (leader + step) % 3);
    let customer = Customer::new(&cluster.nodes[first]);
    import(&customer, &large_zone_file("old"));
    let has_only = |node: &Node, word: &str| {
        let texts = answer(node, "t0.example.org TXT t999.example.org TXT");
        texts.len() == 2 && texts.iter().all(|text| text.contains(word))
    };

    let zone = donar_zone_file::parse(&large_zone_file("new"))
        .unwrap()
        .zone;
    let parts: Vec<ImportPart> = ImportPart::all_of(&zone, 1).collect();
    assert!(parts.len() > 2);
    for (index, part) in parts.into_iter().enumerate() {
        assert!(has_only(&cluster.nodes[first], "old"));
        if index == 1 {
            cluster.nodes[leader].kill();
        }
        let request = Request::Change(Change::Zone {
            apex: zone.apex().clone(),
            change: ZoneChange::Import(part),
        });
        customer.client().send_persistently(&request).unwrap();
    }
    assert!(has_only(&cluster.nodes[first], "new"));

    // The old leader gets the zone in a snapshot, and the others read it from their own.
    compact_logs(&customer, &[&cluster.nodes[first], &cluster.nodes[second]]);
    customer.run("record add example.org. TXT later");
    cluster.kill_all();
    cluster.start_all();
    for node in &cluster.nodes {
        eventually("it has the last edit", || {
            answer(node, "example.org TXT").len() == 1
        });
        assert!(has_only(node, "new"));
        assert_has(&answer(node, "example.org SOA")[0], " 102 ");
    }
}
