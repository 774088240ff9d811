//! Empty nodes of one version get a snapshot from a leader of the other.

use crate::contents::Contents;
use crate::fleet::{Fleet, Switch, Version, feature_level};
use crate::harness::*;

/// Starts an empty node once the logs no longer reach back to the contents.
#[track_caller]
fn join_through_snapshot(fleet: &mut Fleet, contents: &Contents, version: Version) {
    compact_logs(&contents.customer, &Vec::from_iter(&fleet.cluster.nodes));
    let joiner = fleet.add(version);
    joiner.start();
    eventually("it serves it all", || contents.missing(joiner).is_empty());
    let service = send_service(
        &contents.customer.client_at(joiner),
        &www_named(&format!("{version:?}").to_lowercase()),
    );
    fleet.cluster.await_health();
    fleet
        .cluster
        .await_agreement(&contents.customer, &[service.unwrap()]);
}

#[test]
fn empty_nodes_join_under_a_leader_of_the_other_version() {
    let mut fleet = Fleet::of_old_nodes();
    let contents = Contents::store_in(&fleet.cluster);
    join_through_snapshot(&mut fleet, &contents, Version::New);
    fleet.cluster.await_roster("n0 n1 n2 (n3)");

    fleet.switch(0, Version::New, Switch::Restart);
    fleet.switch(1, Version::New, Switch::Restart);
    // The one old voter stays away until a new one leads.
    fleet.supervisors[2].stop();
    eventually("a new node takes over", || {
        send_service(&contents.customer.client(), WWW).is_ok()
    });
    fleet.cluster.nodes[2].start();
    fleet.cluster.await_health();
    join_through_snapshot(&mut fleet, &contents, Version::Old);
    assert!(fleet.cluster.leader() < 2, "the leader is not a new node");
    fleet.cluster.await_roster("n0 n1 n2 (n3) (n4)");
    assert_eq!(feature_level(fleet.node(0)), 1.0);
}
