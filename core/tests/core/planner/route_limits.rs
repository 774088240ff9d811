//! Routes together with weights, caps, tiers and gradual drains.

use super::harness::{A, B, C, Node, SECONDS_TO_SETTLE, assert_near, inputs, routed, three};
use crate::fixtures::{cap, exactly};
use donar_core::plan::Family;
use donar_core::policy::ReplicaState::{Down, Up};
use donar_core::policy::{Limit, Service};

const FREE: Limit = Limit::None;

fn with_backup(limits: [Limit; 3], routes: &[&str]) -> Service {
    let mut service = routed(three(limits), routes);
    service.replicas[2].endpoint.tier = Some(1);
    service
}

#[test]
fn a_full_replica_spills_down_the_list_in_order() {
    let mut node = Node::new(routed(
        three([FREE, cap(300.0), cap(200.0)]),
        &["* -> c b a"],
    ));
    assert_eq!(node.settled(&[(A, 150)]), [[0, 0, 150]]);
    let counts = node.settled(&[(A, 400)]);
    assert_near(&counts[0], [0, 203, 197], 4);
    assert_eq!(counts[0][0], 0);
    assert_near(&node.settled(&[(A, 1000)])[0], [507, 296, 197], 8);
    assert_eq!(node.status().warnings, [""; 0]);
    assert_eq!(node.settled(&[(A, 150)]), [[0, 0, 150]]);
}

#[test]
fn a_full_replica_first_sheds_the_clients_that_have_no_order_to_keep() {
    let mut node = Node::new(routed(
        three([cap(500.0), FREE, FREE]),
        &["country:US -> a c"],
    ));
    let counts = node.settled(&[(A, 600), (C, 400)]);
    assert_near(&counts[0], [95, 505, 0], 6);
    assert_eq!(counts[1], [400, 0, 0]);
}

#[test]
fn clients_that_spilled_move_on_before_those_that_came_first() {
    let routes = ["country:DE -> a b c", "country:GB -> b c"];
    let mut node = Node::new(routed(three([cap(200.0), cap(500.0), FREE]), &routes));
    let counts = node.settled(&[(A, 600), (B, 400)]);
    assert_near(&counts[0], [198, 95, 307], 8);
    assert_eq!(counts[1], [0, 400, 0]);
}

#[test]
fn a_list_that_is_full_keeps_its_clients_and_shares_the_excess() {
    for route in [
        "country:DE -> a b",
        "country:DE -> a b none",
        "country:DE -> a b nearest",
    ] {
        let mut node = Node::new(routed(three([cap(100.0), cap(300.0), FREE]), &[route]));
        let counts = node.settled(&[(A, 800), (B, 200)]);
        assert_near(&counts[0], [300, 500, 0], 6);
        assert_eq!(counts[0][2], 0);
        assert_near(&counts[1], [0, 0, 200], 1);
        assert!(node.warns("routes and caps cannot both hold"));
    }
}

#[test]
fn clients_that_a_list_keeps_on_a_down_replica_use_up_no_cap() {
    let routes = ["country:US -> c answer", "* -> a b"];
    let mut node = Node::new(routed(three([cap(300.0), FREE, FREE]), &routes));
    node.set_states(&[Up, Up, Down]);
    let counts = node.settled(&[(A, 400), (C, 600)]);
    assert_near(&counts[0], [296, 104, 0], 4);
    assert_eq!(counts[1], [0, 0, 600]);
    assert_eq!(node.status().replicas[2].rate.round(), 600.0);
}

#[test]
fn a_family_that_can_spill_leaves_a_shared_cap_to_one_that_cannot() {
    let mut service = routed(three([cap(1000.0), FREE, FREE]), &["country:DE -> a b"]);
    for dual in [0, 2] {
        let addresses = &mut service.replicas[dual].endpoint.addresses;
        addresses.push(format!("2001:db8::{dual}").parse().unwrap());
    }
    let mut node = Node::new(service);
    for second in 0..SECONDS_TO_SETTLE {
        node.family = Family::V6;
        assert_eq!(node.answer(&[(A, 800)]), [[800, 0, 0]]);
        node.family = Family::V4;
        let counts = node.second(&[(A, 2000)]);
        if second >= 5 {
            assert_near(&counts[0], [196, 1804, 0], 5);
        }
    }
    assert_eq!(node.status().warnings, [""; 0]);
}

#[test]
fn weights_hold_within_lists_and_give_way_to_them() {
    let weights = [0.2, 0.3, 0.5].map(exactly);
    let mut node = Node::new(routed(three(weights), &["country:DE -> c b"]));
    let counts = node.settled(&[(A, 600), (C, 400)]);
    assert_near(&counts[0], [0, 100, 500], 3);
    assert_near(&counts[1], [200, 200, 0], 3);
    assert_eq!(node.status().warnings, [""; 0]);

    let counts = node.settled(&[(A, 900), (C, 100)]);
    assert_near(&counts[0], [0, 350, 550], 3);
    assert_eq!(counts[0][0], 0);
    assert!(node.warns("routes and weights cannot both hold"));

    let idle = Node::new(routed(three(weights), &["* -> a b"]));
    assert!(idle.warns("routes and weights cannot both hold"));
}

#[test]
fn a_listed_backup_takes_only_its_routes_clients_and_keeps_its_cap() {
    let service = with_backup([cap(200.0), FREE, cap(300.0)], &["country:DE -> a c b"]);
    let mut node = Node::new(service);
    let counts = node.settled(&[(A, 800), (C, 200)]);
    assert_near(&counts[0], [197, 307, 296], 8);
    assert_eq!(counts[1], [0, 200, 0]);
    node.set_states(&[Down, Down, Up]);
    assert_eq!(node.settled(&[(A, 100), (C, 100)]), [[0, 0, 100]; 2]);
}

#[test]
fn weights_divide_what_a_listed_backup_leaves() {
    let weights = [3.0, 1.0, 5.0].map(exactly);
    let mut node = Node::new(with_backup(
        weights,
        &["country:US -> c a", "country:GB -> b c"],
    ));
    node.assert_gets(&[(A, 700), (B, 100), (C, 200)], [600, 200, 200]);
    assert_eq!(node.status().warnings, [""; 0]);
    node.drain_half_way(0);
    node.assert_gets(&[(A, 700), (B, 100), (C, 200)], [300, 500, 200]);
}

#[test]
fn a_gradual_drain_moves_clients_down_a_list_and_out_of_an_open_one() {
    for (route, during) in [
        ("* -> c b", [0, 500, 500]),
        ("* -> c", [500, 0, 500]),
        ("* -> c none", [0, 0, 1000]),
    ] {
        let mut node = Node::new(routed(three([FREE; 3]), &[route]));
        node.assert_gets(&[(A, 1000)], [0, 0, 1000]);
        node.drain_half_way(2);
        node.assert_gets(&[(A, 1000)], during);
    }
}

#[test]
fn demand_outlasts_a_change_of_routes() {
    let limits = [FREE, FREE, cap(300.0)];
    let mut node = Node::new(routed(three(limits), &["11.0.0.0/24 -> c b", "* -> a"]));
    let traffic = [(A, 1000), (B, 1000)];
    node.settled(&traffic);
    let routes = ["country:GB -> b", "99.0.0.0/8 11.0.0.0/24 -> c a"];
    node.update(inputs(routed(three(limits), &routes)));
    let counts = node.answer(&traffic);
    assert_near(&counts[0], [704, 0, 296], 6);
    assert_eq!(counts[1], [0, 1000, 0]);
}

#[test]
fn two_nodes_hold_a_cap_between_different_routes() {
    let routes = ["country:DE -> c a", "country:US -> c none"];
    let service = routed(three([FREE, FREE, cap(1000.0)]), &routes);
    let mut east = Node::new(service.clone());
    let mut west = Node::new(service);
    for second in 0..SECONDS_TO_SETTLE {
        let from_east = east.second(&[(A, 1000)]);
        assert_eq!(west.second(&[(C, 700)]), [[0, 0, 700]]);
        east.tell(&mut west);
        west.tell(&mut east);
        if second >= 5 {
            assert_near(&from_east[0], [710, 0, 290], 12);
        }
    }
    assert!(!east.warns("cannot both hold") && !west.warns("cannot both hold"));
}
