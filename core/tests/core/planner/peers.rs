//! Two nodes that hold a split together by exchanging sketches.

use super::harness::{A, C, Node, PEER, SECONDS_TO_SETTLE, assert_near, inputs, three};
use crate::fixtures::{cap, exactly};
use donar_core::plan::sketch::{Body, Group, Sketch};
use donar_core::plan::{Family, Inputs};
use donar_core::policy::ReplicaState::{Down, Up};
use donar_core::policy::{Limit, Service};
use std::time::Duration;

/// An east node with clients at [`A`], and a west node with clients at [`C`].
struct Pair {
    east: Node,
    west: Node,
    /// The east node's answers in the last second, by replica.
    from_east: Vec<usize>,
    /// The same for the west node.
    from_west: Vec<usize>,
}

impl Pair {
    fn settled(service: Service) -> Self {
        let mut east = Node::new(service.clone());
        let mut west = Node::new(service);
        let mut from_east = Vec::new();
        let mut from_west = Vec::new();
        for _ in 0..SECONDS_TO_SETTLE {
            from_east = east.second(&[(A, 1000)]).remove(0);
            from_west = west.second(&[(C, 1000)]).remove(0);
            east.tell(&mut west);
            west.tell(&mut east);
        }
        Self {
            east,
            west,
            from_east,
            from_west,
        }
    }
}

#[test]
fn two_nodes_hold_the_split_together_and_each_alone_once_cut_off() {
    let Pair {
        mut east,
        from_east,
        from_west,
        ..
    } = Pair::settled(three([1.0, 1.0, 2.0].map(exactly)));
    assert_near(&from_east, [500, 500, 0], 3);
    assert_near(&from_west, [0, 0, 1000], 3);
    let status = east.status();
    assert!((status.rate - 2000.0).abs() < 1.0, "{status:?}");
    assert!((status.replicas[2].actual - 0.5).abs() < 0.01, "{status:?}");

    // The west node falls silent.
    assert_near(&east.settled(&[(A, 1000)])[0], [250, 250, 500], 3);
}

#[test]
fn a_silent_peer_keeps_its_part_of_a_cap_until_its_clients_turn_up() {
    let mut east = Pair::settled(three([cap(800.0), Limit::None, Limit::None])).east;
    assert_near(&east.settled(&[(A, 1000)])[0], [400, 600, 0], 10);
    assert_near(&east.settled(&[(A, 1000), (C, 1000)])[0], [795, 205, 0], 10);
}

#[test]
fn a_peer_that_is_back_for_a_moment_keeps_its_part_of_a_cap() {
    let Pair {
        mut east, mut west, ..
    } = Pair::settled(three([cap(800.0), Limit::None, Limit::None]));
    east.run(10, &[(A, 1000)]);
    west.run(10, &[(C, 1000)]);
    west.tell(&mut east);
    assert_near(&east.settled(&[(A, 1000)])[0], [400, 600, 0], 10);
}

#[test]
fn a_peer_that_is_back_keeps_its_part_of_a_cap_until_its_sketch_is_overdue() {
    let mut east = Pair::settled(three([cap(800.0), Limit::None, Limit::None])).east;
    east.run(60, &[(A, 1000)]);
    let mut hear_only_pings = |seconds| {
        let mut counts = Vec::new();
        for _ in 0..seconds {
            east.presence.hear(PEER, east.now);
            counts = east.second(&[(A, 1000)]).remove(0);
        }
        counts
    };
    assert_near(&hear_only_pings(3), [400, 600, 0], 20);
    assert_near(&hear_only_pings(10), [795, 205, 0], 10);
}

#[test]
fn a_silent_peer_keeps_its_part_of_a_cap_though_its_clients_are_of_another_family() {
    let mut service = three([cap(800.0), Limit::None, Limit::None]);
    // The families have different replicas, so they are planned apart.
    for (replica, address) in service
        .replicas
        .iter_mut()
        .zip(["2001:db8::a", "2001:db8::b"])
    {
        replica.endpoint.addresses.push(address.parse().unwrap());
    }
    let mut east = Node::new(service.clone());
    let mut west = Node::new(service);
    east.family = Family::V6;
    for _ in 0..SECONDS_TO_SETTLE {
        east.second(&[(A, 1000)]);
        west.second(&[(A, 1000)]);
        west.tell(&mut east);
    }
    assert_near(&east.settled(&[(A, 1000)])[0], [400, 600, 0], 15);
}

#[test]
fn a_sketch_ages_from_when_it_was_made_however_late_it_comes() {
    for (age_seconds, believed_rate) in [(1, 2000.0), (30, 1000.0)] {
        let service = three([exactly(1.0); 3]);
        let mut west = Node::new(service.clone());
        west.settled(&[(C, 1000)]);
        let sketch = west.planner.poll_sketch(west.now).unwrap();

        let mut east = Node::new(service);
        east.advance(20);
        east.settled(&[(A, 1000)]);
        east.presence.hear(PEER, east.now);
        let made = east.now - Duration::from_secs(age_seconds);
        east.planner.hear(PEER, sketch, made, east.now).unwrap();
        east.second(&[(A, 1000)]);
        let rate = east.status().rate;
        assert!(
            (rate - believed_rate).abs() < 50.0,
            "{rate} after {age_seconds} s"
        );
    }
}

#[test]
fn a_sketch_for_other_replicas_is_read_by_name() {
    let even = three([exactly(1.0); 3]);
    let Pair {
        mut east, mut west, ..
    } = Pair::settled(even.clone());
    let reversed = Service {
        replicas: even.replicas.iter().rev().cloned().collect(),
        ..even
    };
    west.update(Inputs {
        states: vec![Up, Down, Up],
        ..inputs(reversed)
    });
    let mut from_east = Vec::new();
    for _ in 0..5 {
        west.tell(&mut east);
        from_east = east.second(&[(A, 1000)]).remove(0);
        west.second(&[(C, 1000)]);
    }
    // The west node sends b nothing, so the east node sends it all of its third.
    assert_near(&from_east[1..], [667], 5);
}

fn groups(sketch: &mut Sketch) -> &mut Vec<Group> {
    let Body::Groups { groups, .. } = &mut sketch.body else {
        panic!("the sketch has no groups")
    };
    groups
}

#[test]
fn sketches_with_impossible_content_are_refused() {
    let Pair {
        mut east, mut west, ..
    } = Pair::settled(three([exactly(1.0); 3]));
    let good = west.planner.poll_sketch(west.now * 2).unwrap();
    let damages: [fn(&mut Sketch); 9] = [
        |sketch| sketch.rate = f32::NAN,
        |sketch| sketch.rate = -1.0,
        |sketch| sketch.temperature = 0.0,
        |sketch| sketch.columns[0].price = f32::INFINITY,
        |sketch| sketch.columns = vec![sketch.columns[0]; 251],
        |sketch| groups(sketch)[0].share = -0.1,
        |sketch| groups(sketch)[0].fine[0].0 = 3,
        |sketch| *groups(sketch) = vec![groups(sketch)[0].clone(); 1000],
        |sketch| {
            sketch.body = Body::Multipliers {
                version: 1,
                values: vec![f32::NAN; 3],
            }
        },
    ];
    for damage in damages {
        let mut bad = good.clone();
        damage(&mut bad.0[0].sketch);
        assert!(east.planner.hear(PEER, bad, east.now, east.now).is_err());
    }
    assert_eq!(east.planner.hear(PEER, good, east.now, east.now), Ok(()));
}
