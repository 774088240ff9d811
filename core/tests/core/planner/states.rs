//! Who answers while replicas are down, drained or expired.

use super::harness::{A, Node, assert_near, three};
use crate::fixtures::{exactly, weight};
use donar_core::plan::{Client, Family};
use donar_core::policy::ReplicaState::{Down, Drained, Expired, Up};
use donar_core::policy::{AllDown, Limit, Service};

#[test]
fn replicas_that_are_out_leave_the_set_unless_all_are() {
    let mut node = Node::new(three([exactly(2.0), exactly(1.0), exactly(1.0)]));
    for (states, expected) in [
        ([Down, Up, Up], [0, 600, 600]),
        ([Up, Drained, Expired], [1200, 0, 0]),
        ([Down, Down, Down], [600, 300, 300]),
        ([Down, Down, Drained], [800, 400, 0]),
        ([Drained, Drained, Drained], [600, 300, 300]),
    ] {
        node.set_states(&states);
        assert_near(&node.settled(&[(A, 1200)])[0], expected, 3);
    }
    node.set_states(&[Expired; 3]);
    assert!(!node.planner.rules().serves(Family::V4));
}

#[test]
fn weight_zero_gets_nothing_even_when_the_rest_are_down() {
    let mut node = Node::new(three([weight(0.0, 0.5), exactly(100.0), exactly(0.0)]));
    assert_eq!(node.settled(&[(A, 100)]), [[0, 100, 0]]);
    node.set_states(&[Up, Down, Up]);
    assert_eq!(node.settled(&[(A, 100)]), [[0, 100, 0]]);
}

#[test]
fn with_all_down_none_nothing_is_answered_while_every_replica_is_out() {
    let mut node = Node::new(Service {
        all_down: AllDown::None,
        ..three([Limit::None; 3])
    });
    node.set_states(&[Down, Drained, Down]);
    let client = Client {
        source: [11, 0, 0, 1].into(),
        subnet: None,
    };
    let rules = node.planner.rules();
    assert!(rules.pick(Family::V4, client, &mut node.picker).is_none());
    assert!(node.warns("all_down"));
    node.set_states(&[Down, Drained, Up]);
    assert_eq!(node.second(&[(A, 10)]), [[0, 0, 10]]);
}

#[test]
fn a_backup_tier_is_used_only_while_every_earlier_replica_is_out() {
    let mut tiered = three([Limit::None; 3]);
    tiered.replicas[0].endpoint.tier = Some(1);
    let mut node = Node::new(tiered);
    for (states, expected) in [
        ([Up, Down, Up], [0, 0, 9]),
        ([Up, Down, Drained], [9, 0, 0]),
        ([Down; 3], [0, 9, 0]),
    ] {
        node.set_states(&states);
        assert_eq!(node.second(&[(A, 9)]), [expected]);
    }
}
