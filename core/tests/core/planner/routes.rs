//! Which route a client has, where that sends it, and how far the answer may be cached.

use super::client_rules::with_rule;
use super::harness::{A, B, C, Node, client, inputs, routed, three};
use crate::fixtures::exactly;
use donar_core::cost::Matrix;
use donar_core::plan::{Family, Inputs};
use donar_core::policy::ReplicaState::{Down, Drained, Expired, Overloaded, Up};
use donar_core::policy::{AllDown, Limit, RuleKind, Service};
use std::sync::Arc;

/// A public network that no region holds.
const NOWHERE: &str = "99.0.0.0/24";

fn unlimited(routes: &[&str]) -> Service {
    routed(three([Limit::None; 3]), routes)
}

impl Node {
    /// The replica for each subnet, a letter each, with "-" for no answer.
    fn targets(&self, subnets: &[&str]) -> String {
        subnets.iter().map(|subnet| self.scoped(subnet).0).collect()
    }

    /// The replicas of an answer that names all it can, and those that a proxy would try in turn.
    fn alternatives(&self, subnet: &str) -> [String; 2] {
        let rules = self.planner.rules();
        let first = rules.pick_steadily(self.family, client(subnet)).unwrap();
        let named = rules.with_runners_up(self.family, client(subnet), first, 3);
        let mut tried = vec![first];
        while let Some(next) = rules.pick_another(self.family, client(subnet), &tried) {
            tried.push(next);
        }
        [named, tried].map(|picks| {
            picks
                .iter()
                .map(|pick| pick.endpoint.name.as_str())
                .collect()
        })
    }
}

#[test]
fn the_most_specific_route_wins_whatever_their_order() {
    let mut routes = vec![
        "11.0.0.0/24 -> c",
        "11.0.0.0/8 -> b",
        "subdivision:DE-HE -> a",
        "country:DE -> c",
        "continent:EU -> b",
        "* -> a",
    ];
    for expected in ["c", "b", "a", "c", "b", "a"] {
        assert_eq!(Node::new(unlimited(&routes)).targets(&[A]), expected);
        let reversed: Vec<&str> = routes.iter().copied().rev().collect();
        let node = Node::new(unlimited(&reversed));
        assert_eq!(node.targets(&[A]), expected);

        let explanation = node.planner.explain(String::new(), [11, 0, 0, 1].into());
        let (clients, _) = routes.remove(0).split_once(' ').unwrap();
        assert_eq!(explanation.route.unwrap().clients, clients);
    }
    let node = Node::new(unlimited(&["continent:EU -> c", "* -> b"]));
    assert_eq!(node.targets(&[A, B, C, NOWHERE]), "ccbb");
}

#[test]
fn a_list_is_followed_exactly_and_needs_no_locations() {
    let mut service = unlimited(&["* -> c b a"]);
    service.replicas[2].endpoint.location = None;
    let mut node = Node::new(service);
    assert_eq!(node.status().replicas[2].planned, 1.0);
    assert_eq!(node.settled(&[(A, 5000), (B, 5000)]), [[0, 0, 5000]; 2]);
    assert_eq!(node.status().warnings, [""; 0]);
    node.set_states(&[Up, Up, Down]);
    assert_eq!(node.settled(&[(A, 5000)]), [[0, 5000, 0]]);
}

#[test]
fn nearest_takes_the_nearest_of_the_set() {
    let mut service = unlimited(&["* -> c b nearest"]);
    assert_eq!(Node::new(service.clone()).targets(&[A, B, C]), "bbc");
    service.replicas[2].endpoint.location = None;
    assert!(Node::new(service).warns("replica c has no location"));
}

#[test]
fn otherwise_decides_once_none_of_a_list_is_up() {
    let mut node = Node::new(unlimited(&["country:DE -> c", "country:GB -> c none"]));
    for (states, expected) in [
        ([Up, Up, Up], "cc"),
        ([Up, Up, Overloaded], "ac"),
        ([Up, Up, Down], "a-"),
        ([Up, Up, Drained], "a-"),
        ([Up, Up, Expired], "a-"),
        ([Down, Down, Down], "cc"),
        ([Down, Down, Drained], "a-"),
    ] {
        node.set_states(&states);
        assert_eq!(node.targets(&[A, B]), expected, "{states:?}");
        assert_eq!(node.warns("its clients get no answer"), expected == "a-");
    }

    let mut service = unlimited(&["* -> c"]);
    service.all_down = AllDown::None;
    let mut node = Node::new(service);
    node.set_states(&[Down; 3]);
    assert_eq!(node.scoped(A), ("-".into(), 0));
    assert!(node.warns("answers are empty") && !node.warns("the route for"));
}

#[test]
fn a_list_may_answer_with_its_first_or_nearest_while_all_of_it_is_out() {
    let routes = [
        "country:DE -> c b answer",
        "country:GB -> c b nearest answer",
    ];
    let mut node = Node::new(unlimited(&routes));
    for (states, expected, is_warned) in [
        ([Up, Up, Down], "bb", false),
        ([Up, Overloaded, Down], "bb", false),
        ([Up, Down, Drained], "cb", true),
        ([Up, Down, Expired], "bb", true),
        ([Up, Expired, Expired], "--", false),
    ] {
        node.set_states(&states);
        assert_eq!(node.targets(&[A, B]), expected, "{states:?}");
        assert_eq!(node.warns("get one that is down"), is_warned, "{states:?}");
    }
}

#[test]
fn runners_up_stay_in_a_list_and_retries_leave_only_an_open_one() {
    let node = Node::new(unlimited(&["country:DE -> c b", "country:GB -> c a none"]));
    assert_eq!(node.alternatives(A), ["cb", "cba"]);
    assert_eq!(node.alternatives(B), ["ca", "ca"]);

    let mut service = unlimited(&["country:DE -> a none", "country:US -> c"]);
    service.replicas[2].endpoint.tier = Some(1);
    let node = Node::new(service);
    assert_eq!(node.alternatives(A), ["a", "a"]);
    assert_eq!(node.alternatives(B), ["ba", "bac"]);
}

#[test]
fn a_closed_list_refuses_a_family_that_it_lacks() {
    let mut service = unlimited(&[
        "country:DE -> a none",
        "country:GB -> a",
        "2a00::/16 -> a none",
    ]);
    let dual = &mut service.replicas[2].endpoint;
    dual.addresses.push("2001:db8::3".parse().unwrap());
    let mut node = Node::new(service);
    node.family = Family::V6;
    assert_eq!(node.targets(&[A, B, C]), "-cc");
    let family_for = |source: &str| node.planner.rules().family_for(source.parse().unwrap());
    assert_eq!(family_for("2a00::1"), Some(Family::V4));
    assert_eq!(family_for("2a01::1"), Some(Family::V6));
}

#[test]
fn match_and_prefer_come_before_a_route_but_never_leave_a_closed_list() {
    for kind in [RuleKind::Match, RuleKind::Prefer] {
        for (route, expected) in [
            ("* -> b", "cb"),
            ("* -> b none", "bb"),
            ("* -> b c none", "cb"),
        ] {
            let node = Node::new(with_rule(unlimited(&[route]), kind, A, "c"));
            assert_eq!(node.targets(&[A, C]), expected, "{kind:?} {route}");
            assert_eq!(node.warns("has no effect"), expected == "bb");
        }
    }
    let node = Node::new(with_rule(unlimited(&["* -> c b"]), RuleKind::Match, A, "c"));
    assert_eq!(node.targets(&[A, C]), "cb");
    assert!(node.warns("routes pass over it"));
}

#[test]
fn a_plugin_rules_out_pairs_within_a_list_but_cannot_open_a_closed_one() {
    const NO: f32 = f32::INFINITY;
    let rows = [[0.0; 3], [1.0, 900.0, NO], [1.0, 2.0, NO], [1.0, 2.0, NO]];
    let service = unlimited(&[
        "country:DE -> c b a",
        "country:GB -> c",
        "country:US -> c none",
    ]);
    let mut node = Node::new(service.clone());
    node.update(Inputs {
        matrix: Some(Arc::new(Matrix::new(3, rows.concat()))),
        ..inputs(service)
    });
    assert_eq!(node.targets(&[A, B, C]), "bac");
}

#[test]
fn a_scheduler_picks_only_for_clients_that_no_route_holds() {
    let mut service = routed(three([exactly(1.0); 3]), &["country:DE -> c none"]);
    service.replicas[2].endpoint.tier = Some(1);
    service.steering.scheduler = Some("drr".parse().unwrap());
    let mut node = Node::new(service);
    assert_eq!(
        node.settled(&[(A, 100), (B, 100)]),
        [[0, 0, 100], [50, 50, 0]]
    );
    node.set_states(&[Up, Up, Down]);
    assert_eq!(node.targets(&[A]), "-");
}

#[test]
fn removing_a_replica_leaves_a_closed_list_closed() {
    let mut service = unlimited(&["country:DE -> c none", "country:GB -> c", "* -> c a"]);
    let mut node = Node::new(service.clone());
    node.settled(&[(A, 10), (B, 10)]);
    service.remove_replica(2);
    service.validate().unwrap();
    node.update(inputs(service));
    assert_eq!(node.targets(&[A, B, C]), "-aa");
}

#[test]
fn the_scope_is_the_longest_of_what_decided() {
    for (routes, subnet, expected, scope) in [
        (&["* -> c"][..], A, "c", 0),
        (&["* -> b c nearest"], A, "b", 16),
        (&["country:DE -> c"], A, "c", 16),
        (&["country:DE -> none"], A, "-", 16),
        (&["country:DE -> c", "* -> b"], "2a00:1:2::/48", "b", 1),
        (&["11.0.0.0/8 -> c", "country:DE -> b"], A, "c", 8),
        (&["11.0.0.0/8 -> b c nearest"], A, "b", 16),
        (&["11.0.0.0/8 -> none"], A, "-", 8),
        (&["11.0.0.0/9 11.128.0.0/9 -> c"], A, "c", 8),
        (&["11.0.4.0/22 -> c", "* -> b"], A, "b", 22),
        (&["11.0.0.0/28 -> c", "11.0.0.0/8 -> b"], A, "b", 24),
        (&["11.0.0.0/28 -> c"], "11.0.0.9/32", "c", 28),
        (&["11.0.0.0/8 -> c", "* -> b"], "2a00:1:2::/48", "b", 1),
        // The resolver is in 127.0.0.0/8, and its route holds for private clients alone.
        (&["127.0.0.0/8 -> c", "* -> b"], "192.168.0.0/24", "c", 24),
        (&["127.0.0.0/8 -> c", "* -> b"], NOWHERE, "b", 24),
        (&["127.0.0.0/8 -> c", "* -> b"], A, "b", 16),
    ] {
        let answer = Node::new(unlimited(routes)).scoped(subnet);
        assert_eq!(answer, (expected.into(), scope), "{routes:?} {subnet}");
    }

    // Once its list is out, the client's place decides.
    let mut node = Node::new(unlimited(&["* -> c"]));
    node.set_states(&[Up, Up, Down]);
    assert_eq!(node.scoped(A), ("a".into(), 16));
}

#[test]
fn routes_that_can_have_no_clients_are_warned_of() {
    let service = unlimited(&["11.0.0.0/25 2001:db8::/64 country:DE -> a"]);
    let mut node = Node::new(service.clone());
    assert!(node.warns("11.0.0.0/25 (and 1 more) is longer") && !node.warns("has no clients"));
    node.update(Inputs::new(Arc::new(service), Arc::default()));
    assert!(node.warns("the route for country:DE has no clients"));
}

#[test]
fn a_mistyped_place_is_warned_of() {
    for (place, is_warned) in [
        ("country:EU", true),
        ("subdivision:US-NYC", true),
        ("subdivision:US-NY", false),
        ("country:VA", false),
    ] {
        let node = Node::new(unlimited(&[&format!("{place} -> a none")]));
        assert_eq!(node.warns("has no clients"), is_warned, "{place}");
    }
}
