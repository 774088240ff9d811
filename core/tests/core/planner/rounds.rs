//! When a planner solves again, and when it rests.

use super::harness::{A, C, Node, assert_near, inputs, three};
use crate::fixtures::{cap, exactly};
use donar_core::policy::Limit;

#[test]
fn a_changed_policy_uses_the_demand_already_seen() {
    let mut node = Node::new(three([Limit::None; 3]));
    node.settled(&[(A, 1000)]);
    let mut changed = three([exactly(1.0), exactly(1.0), exactly(3.0)]);
    changed.replicas.remove(0);
    node.update(inputs(changed));
    assert_near(&node.second(&[(A, 1000)])[0], [250, 750], 3);
}

#[test]
fn an_idle_service_needs_no_rounds() {
    let mut node = Node::new(three([exactly(1.0); 3]));
    assert_eq!(node.planner.next_round(), None);
    node.settled(&[(A, 1000)]);
    assert!(node.planner.next_round().is_some());
    node.run(40, &[]);
    assert_eq!(node.planner.next_round(), None);
    assert!(
        node.planner.poll_sketch(node.now).is_some(),
        "peers are not told that the traffic ended"
    );
    assert_eq!(node.planner.poll_sketch(node.now * 100), None);
}

#[test]
fn a_quiet_service_rests_between_rounds_until_its_demand_changes() {
    let mut node = Node::new(three([cap(20.0), Limit::None, Limit::None]));
    let quiet = [(A, 6), (C, 4)];
    node.run(200, &quiet);
    node.solves = 0;
    node.run(20, &quiet);
    assert_eq!(node.solves, 5);
    node.second(&[(A, 100)]);
    assert_eq!(node.solves, 6);
    node.run(40, &[(A, 100)]);
    assert_eq!(node.solves, 46);
    assert_near(&node.second(&[(A, 100)])[0], [20, 80, 0], 2);
}
