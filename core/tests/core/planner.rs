//! A planner and its rules under a made-up clock.

mod ramps;

use crate::{cap, service, site, weight};
use donar_core::geo::{Atlas, Region};
use donar_core::net::PrefixTable;
use donar_core::plan::{Client, Family, Inputs, Moment, Picker, Planner};
use donar_core::policy::ReplicaState::*;
use donar_core::policy::{AllDown, ClientRule, Limit, ReplicaState, RuleKind, Service, Site};
use donar_core::presence::Presence;
use donar_core::solver::Overload;
use std::{sync::Arc, time::Duration};

const PLACES: [&str; 3] = ["50,8", "52,0", "40,-74"];
/// Clients beside replicas a, b and c.
const A: &str = "11.0.0.0/24";
const B: &str = "11.1.0.0/24";
const C: &str = "11.2.0.0/24";

fn atlas() -> Arc<Atlas> {
    let regions = PLACES.map(|place| Region {
        position: place.parse().ok(),
        country: None,
    });
    let table = PrefixTable::from_prefixes(
        (0..3).map(|n| (format!("11.{n}.0.0/16").parse().unwrap(), n + 1)),
    );
    Arc::new(Atlas::new(regions.into(), table))
}

fn three(limits: [Limit; 3]) -> Service {
    let placed = |n: usize| Site {
        location: PLACES[n].parse().ok(),
        ..site(["a", "b", "c"][n], &format!("192.0.2.{n}"))
    };
    service((0..3).map(|n| (placed(n), limits[n])))
}

fn with_rule(mut service: Service, kind: RuleKind, clients: &str, replica: &str) -> Service {
    service.rules.push(ClientRule {
        clients: clients.parse().unwrap(),
        kind,
        replica: replica.parse().unwrap(),
    });
    service
}

struct World {
    planner: Planner,
    picker: Picker,
    now: Duration,
    family: Family,
    presence: Presence,
    solves: usize,
}

impl World {
    fn new(service: Service) -> Self {
        let inputs = Inputs::new(Arc::new(service), atlas());
        Self {
            planner: Planner::new(1, 1, inputs),
            picker: Picker::new(1),
            now: Duration::ZERO,
            family: Family::V4,
            presence: Presence::default(),
            solves: 0,
        }
    }

    fn set_states(&mut self, states: &[ReplicaState]) {
        self.update(Inputs {
            states: states.into(),
            ..self.planner.inputs().clone()
        });
    }

    fn update(&mut self, inputs: Inputs) {
        self.planner.update(
            inputs,
            Moment {
                now: self.now,
                presence: &self.presence,
            },
        );
    }

    /// Sends a second of traffic. Returns, for each group of clients, its answers by replica.
    fn second(&mut self, traffic: &[(&str, usize)]) -> Vec<Vec<usize>> {
        self.during(1, traffic)
    }

    fn during(&mut self, seconds: u64, traffic: &[(&str, usize)]) -> Vec<Vec<usize>> {
        let rules = self.planner.rules();
        let mut counts = vec![vec![0; rules.service().replicas.len()]; traffic.len()];
        for (row, (subnet, requests)) in counts.iter_mut().zip(traffic) {
            let client = Client {
                source: [127, 0, 0, 1].into(),
                subnet: subnet.parse().ok(),
            };
            for _ in 0..*requests {
                let pick = rules.pick(self.family, client, &mut self.picker).unwrap();
                row[rules.service().index_of(&pick.site.name).unwrap()] += 1;
                self.planner.record(pick.record, self.now);
            }
        }
        self.now += Duration::from_secs(seconds);
        self.solves += usize::from(self.planner.round(Moment {
            now: self.now,
            presence: &self.presence,
        }));
        counts
    }

    fn settled(&mut self, traffic: &[(&str, usize)]) -> Vec<Vec<usize>> {
        (0..20).map(|_| self.second(traffic)).last().unwrap()
    }

    /// What the first replica gets of 1,000 requests a second in each family.
    fn settled_in_both_families(&mut self) -> usize {
        let mut half = |(family, seconds)| {
            self.family = family;
            self.during(seconds, &[(A, 1000)])[0][0]
        };
        (0..20)
            .map(|_| {
                [(Family::V4, 0), (Family::V6, 1)]
                    .map(&mut half)
                    .iter()
                    .sum()
            })
            .last()
            .unwrap()
    }

    fn warns(&self, text: &str) -> bool {
        self.planner
            .status(String::new())
            .warnings
            .iter()
            .any(|warning| warning.contains(text))
    }
}

#[track_caller]
fn assert_near<const N: usize>(counts: &[usize], expected: [usize; N], slack: usize) {
    assert!(
        counts
            .iter()
            .zip(expected)
            .all(|(a, b)| a.abs_diff(b) <= slack),
        "{counts:?} is not {expected:?}"
    );
}

#[test]
fn without_limits_each_client_gets_the_closest() {
    let counts = World::new(three([Limit::None; 3])).settled(&[(A, 900), (B, 90), (C, 10)]);
    assert_eq!(counts, [[900, 0, 0], [0, 90, 0], [0, 0, 10]]);
}

#[test]
fn before_any_traffic_located_clients_get_the_closest_and_others_the_weights() {
    let mut world = World::new(three([
        weight(6.0, 0.05),
        weight(3.0, 0.05),
        weight(1.0, 0.05),
    ]));
    let counts = world.second(&[(C, 10), ("99.0.0.0/24", 1000)]);
    assert_eq!(counts[0], [0, 0, 10]);
    assert_near(&counts[1], [600, 300, 100], 3);
}

#[test]
fn a_cap_spills_to_the_next_nearest() {
    let counts = World::new(three([cap(600.0), Limit::None, Limit::None])).settled(&[(A, 1000)]);
    assert_near(&counts[0], [596, 404, 0], 4);
}

#[test]
fn overloaded_caps_share_the_excess_and_say_so() {
    let mut world = World::new(three([cap(100.0), cap(200.0), cap(400.0)]));
    assert_near(&world.settled(&[(A, 1000)])[0], [200, 300, 500], 3);
    assert_eq!(world.planner.overload(), Some(Overload::ExcessSpread));
    assert!(world.warns("cannot hold the load"));
    assert_eq!(world.settled(&[(A, 50)]), [[50, 0, 0]]);
    assert_eq!(world.planner.overload(), None);
}

#[test]
fn weight_zero_gets_nothing_even_when_the_rest_are_down() {
    let mut world = World::new(three([
        weight(0.0, 0.5),
        weight(100.0, 0.0),
        weight(0.0, 0.0),
    ]));
    assert_eq!(world.settled(&[(A, 100)]), [[0, 100, 0]]);
    world.set_states(&[Up, Down, Up]);
    assert_eq!(world.settled(&[(A, 100)]), [[0, 100, 0]]);
}

#[test]
fn matched_clients_and_their_replica_leave_the_split() {
    let even = three([weight(1.0, 0.0); 3]);
    let mut world = World::new(with_rule(even, RuleKind::Match, "11.0.9.0/24", "c"));
    let traffic = [("11.0.9.0/24", 5000), (C, 1000)];
    let counts = world.settled(&traffic);
    assert_eq!(counts[0], [0, 0, 5000]);
    assert_near(&counts[1], [500, 500, 0], 3);
    assert_eq!(counts[1][2], 0);
    world.set_states(&[Up, Up, Down]);
    assert_eq!(world.settled(&traffic)[0][2], 0);
    assert!(world.warns("matched clients go elsewhere"));
}

#[test]
fn preferred_clients_come_first_and_spill_only_when_it_is_full() {
    let capped = three([Limit::None, Limit::None, cap(500.0)]);
    let mut world = World::new(with_rule(capped, RuleKind::Prefer, A, "c"));
    let counts = world.settled(&[(A, 300), (C, 700)]);
    assert_eq!(counts[0], [0, 0, 300]);
    assert_near(&counts[1], [0, 504, 196], 5);
    let counts = world.settled(&[(A, 800), (C, 200)]);
    assert_near(&counts[0], [304, 0, 496], 5);
    assert_eq!(counts[1], [0, 200, 0]);
}

#[test]
fn replicas_that_are_out_leave_the_set_unless_all_are() {
    let mut world = World::new(three([
        weight(2.0, 0.0),
        weight(1.0, 0.0),
        weight(1.0, 0.0),
    ]));
    for (states, expected) in [
        ([Down, Up, Up], [0, 600, 600]),
        ([Up, Drained, Expired], [1200, 0, 0]),
        ([Down, Down, Down], [600, 300, 300]),
        ([Down, Down, Drained], [800, 400, 0]),
        ([Drained, Drained, Drained], [600, 300, 300]),
    ] {
        world.set_states(&states);
        assert_near(&world.settled(&[(A, 1200)])[0], expected, 3);
    }
    world.set_states(&[Expired; 3]);
    assert!(!world.planner.rules().serves(Family::V4));
}

#[test]
fn each_family_is_split_among_its_own() {
    let sites = [
        site("a", "192.0.2.1"),
        site("b", "192.0.2.2"),
        site("c", "2001:db8::1"),
        site("d", "2001:db8::2"),
    ];
    let mut world = World::new(service(sites.map(|site| (site, weight(1.0, 0.0)))));
    assert_near(&world.settled(&[(A, 1000)])[0], [500, 500, 0, 0], 2);
    world.family = Family::V6;
    assert_near(&world.settled(&[(A, 100)])[0], [0, 0, 50, 50], 2);
}

#[test]
fn one_cap_covers_both_families() {
    for second_replica in ["192.0.2.2 2001:db8::2", "192.0.2.2"] {
        let near = Site {
            location: PLACES[0].parse().ok(),
            ..site("a", "192.0.2.1 2001:db8::1")
        };
        let others = [
            site("b", second_replica),
            site("c", "192.0.2.3 2001:db8::3"),
        ]
        .map(|site| (site, Limit::None));
        let mut world = World::new(service([(near, cap(500.0))].into_iter().chain(others)));
        let near_answers = world.settled_in_both_families();
        assert_near(&[near_answers], [495], 6);
    }
}

#[test]
fn a_changed_policy_uses_the_demand_already_seen() {
    let mut world = World::new(three([Limit::None; 3]));
    world.settled(&[(A, 1000)]);
    let mut changed = three([weight(1.0, 0.0), weight(1.0, 0.0), weight(3.0, 0.0)]);
    changed.replicas.remove(0);
    world.update(Inputs::new(Arc::new(changed), atlas()));
    assert_near(&world.second(&[(A, 1000)])[0], [250, 750], 3);
}

#[test]
fn an_idle_service_needs_no_rounds() {
    let mut world = World::new(three([weight(1.0, 0.0); 3]));
    assert_eq!(world.planner.next_round(), None);
    world.settled(&[(A, 1000)]);
    assert!(world.planner.next_round().is_some());
    (0..2).for_each(|_| drop(world.settled(&[])));
    assert_eq!(world.planner.next_round(), None);
    assert!(
        world.planner.poll_sketch(world.now).is_some(),
        "peers are not told that the traffic ended"
    );
    assert_eq!(world.planner.poll_sketch(world.now * 100), None);
}

#[test]
fn explain_gives_the_shares_that_are_answered() {
    let mut world = World::new(three([cap(600.0), Limit::None, Limit::None]));
    let counts = world.settled(&[(A, 1000)]);
    let explanation = world.planner.explain(String::new(), [11, 0, 0, 1].into());
    assert_eq!(
        (explanation.network.as_str(), explanation.location),
        ("11.0.0.0/16", PLACES[0].parse().ok())
    );
    let expected = [0, 1, 2].map(|n| (explanation.replicas[n].share * 1000.0).round() as usize);
    assert_near(&counts[0], expected, 3);
}

impl World {
    /// Hands this node's sketch to a peer, which also hears that this node is there.
    fn tell(&mut self, peer: &mut World) {
        peer.presence.hear(7, peer.now);
        if let Some(sketch) = self.planner.poll_sketch(self.now) {
            peer.planner.hear(7, sketch, peer.now, peer.now).unwrap();
        }
    }
}

/// Two nodes that have settled, one with clients at a and one with clients at c.
fn pair(service: Service) -> (World, World, [Vec<usize>; 2]) {
    let (mut east, mut west) = (World::new(service.clone()), World::new(service));
    let mut counts = Default::default();
    for _ in 0..20 {
        counts = [
            east.second(&[(A, 1000)]).remove(0),
            west.second(&[(C, 1000)]).remove(0),
        ];
        east.tell(&mut west);
        west.tell(&mut east);
    }
    (east, west, counts)
}

#[test]
fn a_sketch_ages_from_when_it_was_made_however_late_it_comes() {
    for (age_seconds, believed_rate) in [(1, 2000.0), (30, 1000.0)] {
        let service = three([weight(1.0, 0.0); 3]);
        let mut west = World::new(service.clone());
        west.settled(&[(C, 1000)]);
        let mut east = World::new(service);
        east.during(20, &[]);
        east.settled(&[(A, 1000)]);
        east.presence.hear(7, east.now);
        let made = east.now - Duration::from_secs(age_seconds);
        east.planner
            .hear(
                7,
                west.planner.poll_sketch(west.now).unwrap(),
                made,
                east.now,
            )
            .unwrap();
        east.second(&[(A, 1000)]);
        let rate = east.planner.status(String::new()).rate;
        assert!(
            (rate - believed_rate).abs() < 50.0,
            "{rate} after {age_seconds} s"
        );
    }
}

#[test]
fn with_all_down_none_nothing_is_answered_while_every_replica_is_out() {
    let mut world = World::new(Service {
        all_down: AllDown::None,
        ..three([Limit::None; 3])
    });
    world.set_states(&[Down, Drained, Down]);
    let client = Client {
        source: [11, 0, 0, 1].into(),
        subnet: None,
    };
    assert!(
        world
            .planner
            .rules()
            .pick(Family::V4, client, &mut world.picker)
            .is_none()
    );
    assert!(world.warns("all_down"));
    world.set_states(&[Down, Drained, Up]);
    assert_eq!(world.second(&[(A, 10)]), [[0, 0, 10]]);
}

#[test]
fn two_nodes_hold_the_split_together_and_each_alone_once_cut_off() {
    let (mut east, _, counts) = pair(three([
        weight(1.0, 0.0),
        weight(1.0, 0.0),
        weight(2.0, 0.0),
    ]));
    assert_near(&counts[0], [500, 500, 0], 3);
    assert_near(&counts[1], [0, 0, 1000], 3);
    let status = east.planner.status(String::new());
    assert!(
        (status.rate - 2000.0).abs() < 1.0 && (status.replicas[2].actual - 0.5).abs() < 0.01,
        "{status:?}"
    );
    assert_near(&east.settled(&[(A, 1000)])[0], [250, 250, 500], 3);
}

#[test]
fn a_silent_peer_keeps_its_part_of_a_cap_until_its_clients_turn_up() {
    let (mut east, ..) = pair(three([cap(800.0), Limit::None, Limit::None]));
    assert_near(&east.settled(&[(A, 1000)])[0], [400, 600, 0], 10);
    assert_near(&east.settled(&[(A, 1000), (C, 1000)])[0], [795, 205, 0], 10);
}

#[test]
fn a_sketch_for_other_replicas_is_read_by_name() {
    let even = three([weight(1.0, 0.0); 3]);
    let (mut east, mut west, _) = pair(even.clone());
    let reversed = Service {
        replicas: even.replicas.iter().rev().cloned().collect(),
        ..even
    };
    west.update(Inputs {
        states: vec![Up, Down, Up],
        ..Inputs::new(Arc::new(reversed), atlas())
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

#[test]
fn sketches_with_impossible_content_are_refused() {
    use donar_core::plan::sketch::{Body, Sketch};
    let (mut east, mut west, _) = pair(three([weight(1.0, 0.0); 3]));
    let good = west.planner.poll_sketch(west.now * 2).unwrap();
    fn groups(sketch: &mut Sketch) -> &mut Vec<donar_core::plan::sketch::Group> {
        let Body::Groups { groups, .. } = &mut sketch.body else {
            panic!()
        };
        groups
    }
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
        assert!(east.planner.hear(7, bad, east.now, east.now).is_err());
    }
    assert_eq!(east.planner.hear(7, good, east.now, east.now), Ok(()));
}

#[test]
fn a_cap_holds_for_bursts_and_a_cap_of_zero_from_the_start() {
    for gap in [1, 2, 10] {
        let mut world = World::new(three([cap(50.0), Limit::None, Limit::None]));
        let mut burst = || {
            (0..gap).for_each(|_| drop(world.second(&[])));
            world.second(&[(A, 300)])[0][0]
        };
        let answers: Vec<usize> = (0..10).map(|_| burst()).collect();
        assert!(
            answers[1..]
                .iter()
                .all(|count| *count <= 50 * (gap + 1).min(3)),
            "gap {gap}: {answers:?}"
        );
    }
    assert_eq!(
        World::new(three([cap(0.0), Limit::None, Limit::None])).second(&[(A, 100)]),
        [[0, 100, 0]]
    );
}

#[test]
fn a_family_with_no_other_replica_gets_a_shared_cap_first() {
    let near = Site {
        location: PLACES[0].parse().ok(),
        ..site("a", "192.0.2.1 2001:db8::1")
    };
    let mut world = World::new(service([
        (near, cap(1500.0)),
        (site("b", "192.0.2.2"), Limit::None),
    ]));
    let near_answers = world.settled_in_both_families();
    assert_near(&[near_answers], [1450], 10);
}

#[test]
fn a_backup_tier_is_used_only_while_every_earlier_replica_is_out() {
    let mut tiered = three([Limit::None; 3]);
    tiered.replicas[0].site.tier = Some(1);
    let mut world = World::new(tiered);
    for (states, expected) in [
        ([Up, Down, Up], [0, 0, 9]),
        ([Up, Down, Drained], [9, 0, 0]),
        ([Down; 3], [0, 9, 0]),
    ] {
        world.set_states(&states);
        assert_eq!(world.second(&[(A, 9)]), [expected]);
    }
}

#[test]
fn a_quiet_service_rests_between_rounds_until_its_demand_changes() {
    let mut world = World::new(three([cap(20.0), Limit::None, Limit::None]));
    (0..200).for_each(|_| drop(world.second(&[(A, 6), (C, 4)])));
    world.solves = 0;
    (0..20).for_each(|_| drop(world.second(&[(A, 6), (C, 4)])));
    assert_eq!(world.solves, 5);
    world.second(&[(A, 100)]);
    assert_eq!(world.solves, 6);
    (0..40).for_each(|_| drop(world.second(&[(A, 100)])));
    assert_eq!(world.solves, 46);
    assert_near(&world.second(&[(A, 100)])[0], [20, 80, 0], 2);
}

#[test]
fn rules_that_cannot_apply_are_warned_of() {
    let service = with_rule(
        three([Limit::None, weight(0.0, 0.0), Limit::None]),
        RuleKind::Prefer,
        A,
        "c",
    );
    assert!(!World::new(service.clone()).warns("to no effect"));
    assert!(
        World::new(with_rule(service.clone(), RuleKind::Match, B, "c"))
            .warns("c is preferred to no effect")
    );
    assert!(World::new(with_rule(service, RuleKind::Match, B, "b")).warns("b has weight 0"));
}

#[test]
fn a_resolvers_rule_is_not_cached_for_public_clients() {
    let world = World::new(with_rule(
        three([Limit::None; 3]),
        RuleKind::Match,
        "127.0.0.0/8",
        "c",
    ));
    let rules = world.planner.rules();
    for (subnet, is_matched, scope) in [
        ("192.168.0.0/24", true, 24),
        ("fd00::/56", true, 56),
        ("193.0.0.0/24", false, 24),
    ] {
        let client = Client {
            source: [127, 0, 0, 1].into(),
            subnet: subnet.parse().ok(),
        };
        let pick = rules.pick(Family::V4, client, &mut Picker::new(1)).unwrap();
        assert_eq!(
            (pick.site.name.as_str() == "c", pick.scope),
            (is_matched, scope),
            "{subnet}"
        );
    }
}
