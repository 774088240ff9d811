//! How weights and caps split one node's traffic, in one address family and in both.

use super::harness::{A, B, C, Node, PLACES, SECONDS_TO_SETTLE, assert_near, three};
use crate::fixtures::{cap, endpoint, exactly, service, weight};
use donar_core::plan::Family;
use donar_core::policy::{Endpoint, Limit};
use donar_core::solver::Overload;

#[test]
fn without_limits_each_client_gets_the_closest() {
    let mut node = Node::new(three([Limit::None; 3]));
    let counts = node.settled(&[(A, 900), (B, 90), (C, 10)]);
    assert_eq!(counts, [[900, 0, 0], [0, 90, 0], [0, 0, 10]]);
}

#[test]
fn before_any_traffic_located_clients_get_the_closest_and_others_the_weights() {
    let mut node = Node::new(three([
        weight(6.0, 0.05),
        weight(3.0, 0.05),
        weight(1.0, 0.05),
    ]));
    let counts = node.second(&[(C, 10), ("99.0.0.0/24", 1000)]);
    assert_eq!(counts[0], [0, 0, 10]);
    assert_near(&counts[1], [600, 300, 100], 3);
}

#[test]
fn a_cap_spills_to_the_next_nearest() {
    let mut node = Node::new(three([cap(600.0), Limit::None, Limit::None]));
    assert_near(&node.settled(&[(A, 1000)])[0], [596, 404, 0], 4);
}

#[test]
fn overloaded_caps_share_the_excess_and_say_so() {
    let mut node = Node::new(three([cap(100.0), cap(200.0), cap(400.0)]));
    assert_near(&node.settled(&[(A, 1000)])[0], [200, 300, 500], 3);
    assert_eq!(node.planner.overload(), Some(Overload::ExcessSpread));
    assert!(node.warns("cannot hold the load"));
    assert_eq!(node.settled(&[(A, 50)]), [[50, 0, 0]]);
    assert_eq!(node.planner.overload(), None);
}

#[test]
fn a_cap_holds_for_bursts_and_a_cap_of_zero_from_the_start() {
    for gap_seconds in [1, 2, 10] {
        let mut node = Node::new(three([cap(50.0), Limit::None, Limit::None]));
        let mut answers = Vec::new();
        for _ in 0..10 {
            node.run(gap_seconds, &[]);
            answers.push(node.second(&[(A, 300)])[0][0]);
        }
        // The first burst comes before any demand is known.
        let allowed = 50 * (gap_seconds + 1).min(3);
        assert!(
            answers[1..].iter().all(|count| *count <= allowed),
            "gap {gap_seconds}: {answers:?}"
        );
    }
    let mut node = Node::new(three([cap(0.0), Limit::None, Limit::None]));
    assert_eq!(node.second(&[(A, 100)]), [[0, 100, 0]]);
}

#[test]
fn explain_gives_the_shares_that_are_answered() {
    let mut node = Node::new(three([cap(600.0), Limit::None, Limit::None]));
    let counts = node.settled(&[(A, 1000)]);
    let explanation = node.planner.explain(String::new(), [11, 0, 0, 1].into());
    assert_eq!(explanation.network, "11.0.0.0/16");
    assert_eq!(explanation.location, PLACES[0].parse().ok());
    let explained =
        |replica: usize| (explanation.replicas[replica].share * 1000.0).round() as usize;
    assert_near(&counts[0], [0, 1, 2].map(explained), 3);
}

#[test]
fn each_family_is_split_among_its_own() {
    let endpoints = [
        endpoint("a", "192.0.2.1"),
        endpoint("b", "192.0.2.2"),
        endpoint("c", "2001:db8::1"),
        endpoint("d", "2001:db8::2"),
    ];
    let mut node = Node::new(service(endpoints.map(|endpoint| (endpoint, exactly(1.0)))));
    assert_near(&node.settled(&[(A, 1000)])[0], [500, 500, 0, 0], 2);
    node.family = Family::V6;
    assert_near(&node.settled(&[(A, 100)])[0], [0, 0, 50, 50], 2);
}

/// An endpoint beside the clients at [`A`], with an address of each family.
fn near_in_both_families() -> Endpoint {
    Endpoint {
        location: PLACES[0].parse().ok(),
        ..endpoint("a", "192.0.2.1 2001:db8::1")
    }
}

/// Settles on 1,000 requests a second in each family, and returns the first replica's count.
fn settle_in_both_families(node: &mut Node) -> usize {
    let mut answers = 0;
    for _ in 0..SECONDS_TO_SETTLE {
        node.family = Family::V4;
        let in_v4 = node.answer(&[(A, 1000)])[0][0];
        node.advance(0);
        node.family = Family::V6;
        let in_v6 = node.second(&[(A, 1000)])[0][0];
        answers = in_v4 + in_v6;
    }
    answers
}

#[test]
fn one_cap_covers_both_families() {
    for addresses_of_b in ["192.0.2.2 2001:db8::2", "192.0.2.2"] {
        let mut node = Node::new(service([
            (near_in_both_families(), cap(500.0)),
            (endpoint("b", addresses_of_b), Limit::None),
            (endpoint("c", "192.0.2.3 2001:db8::3"), Limit::None),
        ]));
        let near_answers = settle_in_both_families(&mut node);
        assert_near(&[near_answers], [495], 6);
    }
}

#[test]
fn a_family_with_no_other_replica_gets_a_shared_cap_first() {
    let mut node = Node::new(service([
        (near_in_both_families(), cap(1500.0)),
        (endpoint("b", "192.0.2.2"), Limit::None),
    ]));
    let near_answers = settle_in_both_families(&mut node);
    assert_near(&[near_answers], [1450], 10);
}
