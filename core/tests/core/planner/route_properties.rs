//! What must hold of routes whatever else a service has, tried on seeded random services.

use super::client_rules::with_rule;
use super::harness::{Node, client, inputs, routed, three};
use crate::fixtures::{cap, exactly};
use donar_core::cost::Matrix;
use donar_core::net::Prefix;
use donar_core::plan::{Family, Inputs, Ramp, Rules};
use donar_core::policy::ReplicaState::{Down, Drained, Expired, Overloaded, Up};
use donar_core::policy::{Limit, RuleKind, Service};
use donar_core::random::Random;
use donar_core::route::{Clients, Otherwise, Route};
use std::sync::Arc;

const SEEDS: u64 = 500;
const REPLICAS: [&str; 3] = ["a", "b", "c"];
/// From the most specific. The resolver is in 127.0.0.0/8.
const NETWORKS: [&str; 6] = [
    "2a00:1::/32",
    "11.0.0.0/28",
    "11.0.4.0/22",
    "11.0.0.0/15",
    "8.0.0.0/6",
    "127.0.0.0/8",
];
const PLACES: [&str; 4] = ["subdivision:US-NY", "country:DE", "continent:EU", "*"];
/// In each region, in none, and private.
const SUBNETS: [&str; 11] = [
    "11.0.0.0/24",
    "11.0.5.0/24",
    "11.0.9.0/24",
    "11.1.0.0/24",
    "11.2.0.0/24",
    "11.3.0.0/24",
    "99.0.0.0/24",
    "10.0.0.0/24",
    "2a00:1::/56",
    "2a00:2::/56",
    "fd00::/56",
];

fn choose<T: Copy>(random: &mut Random, options: &[T]) -> T {
    options[random.below(options.len())]
}

fn route_text(random: &mut Random, clients: &str) -> String {
    let mut words = REPLICAS.to_vec();
    random.shuffle(&mut words);
    words.truncate(1 + random.below(2));
    words.extend(choose(random, &[None, None, Some("nearest")]));
    words.extend(choose(random, &[None, Some("none"), Some("answer")]));
    format!("{clients} -> {}", words.join(" "))
}

fn service(random: &mut Random) -> Service {
    let limits = [Limit::None, Limit::None, cap(20.0), exactly(0.3)];
    let mut service = three([(); 3].map(|()| choose(random, &limits)));
    for replica in &mut service.replicas {
        replica.endpoint.tier = random.chance(0.2).then_some(1);
        if random.chance(0.6) {
            replica
                .endpoint
                .addresses
                .push("2001:db8::1".parse().unwrap());
        }
    }
    for clients in NETWORKS.into_iter().chain(PLACES) {
        if random.chance(0.25) {
            service = routed(service, &[&route_text(random, clients)]);
        }
    }
    if random.chance(0.4) {
        let kind = choose(random, &[RuleKind::Match, RuleKind::Prefer]);
        let network = choose(random, &NETWORKS);
        service = with_rule(service, kind, network, choose(random, &REPLICAS));
    }
    if random.chance(0.2) {
        service.steering.scheduler = Some("drr".parse().unwrap());
    }
    service
}

/// A node whose replicas are in any state, perhaps with a plugin or a gradual drain.
fn node(random: &mut Random) -> Node {
    let service = service(random);
    let states = [Up, Up, Up, Up, Overloaded, Down, Drained, Expired];
    let costs = [(); 12].map(|()| choose(random, &[1.0, 50.0, 90.0, f32::INFINITY]));
    let matrix = Arc::new(Matrix::new(3, costs.into()));
    let ramp = Ramp {
        left: 0.5,
        share: 1.0,
    };
    let drain = (random.below(3), ramp);
    let mut node = Node::new(service.clone());
    node.update(Inputs {
        states: (0..3).map(|_| choose(random, &states)).collect(),
        matrix: random.chance(0.2).then_some(matrix),
        ramps: Vec::from_iter(random.chance(0.2).then_some(drain)),
        ..inputs(service)
    });
    node
}

/// The route of a public subnet, found by trying each kind of clients in turn.
fn route_of<'a>(inputs: &'a Inputs, subnet: &str) -> Option<&'a Route> {
    let subnet: Prefix = subnet.parse().unwrap();
    let (region, _) = inputs.atlas.locate(subnet.first());
    let covers = |clients: &Clients| match clients {
        Clients::Network(network) if network.length() > subnet.length() => false,
        _ => clients.include(subnet.first(), inputs.atlas.region(region)),
    };
    let all = NETWORKS.into_iter().chain(PLACES);
    let routes = || inputs.service.routes.iter();
    all.map(|text| text.parse().unwrap())
        .filter(covers)
        .find_map(|clients| routes().find(|route| route.clients.contains(&clients)))
}

#[test]
fn no_answer_or_retry_leaves_a_closed_list() {
    let mut checked = 0;
    for seed in 0..SEEDS {
        let mut node = node(&mut Random::new(seed));
        for family in Family::BOTH.repeat(2) {
            let rules = node.planner.rules();
            for subnet in SUBNETS.into_iter().filter(|subnet| is_public(subnet)) {
                let client = client(subnet);
                let Some(first) = rules.pick(family, client, &mut node.picker) else {
                    continue;
                };
                node.planner.record(first.record, node.now);
                let route = route_of(node.planner.inputs(), subnet);
                let Some(route) = route.filter(|route| route.otherwise != Otherwise::Any) else {
                    continue;
                };
                let mut picks = rules.with_runners_up(family, client, first, REPLICAS.len());
                while let Some(retry) = rules.pick_another(family, client, &picks) {
                    picks.push(retry);
                }
                for pick in picks {
                    let name = &pick.endpoint.name;
                    assert!(route.replicas.contains(name), "seed {seed}: {subnet}");
                    checked += 1;
                }
            }
            node.advance(1);
        }
    }
    assert!(checked > SEEDS);
}

fn is_public(subnet: &str) -> bool {
    !subnet.starts_with("10.") && !subnet.starts_with("fd")
}

/// The name of the replica that a subnet gets, if any, and the scope of that answer.
fn answer(rules: &Rules, family: Family, subnet: &str) -> (Option<String>, u8) {
    match rules.pick_steadily(family, client(subnet)) {
        Some(pick) => (Some(pick.endpoint.name.to_string()), pick.scope),
        None => (None, rules.refusal_scope(family, client(subnet))),
    }
}

#[test]
fn every_subnet_in_an_answers_scope_gets_that_answer() {
    for seed in 0..SEEDS {
        let rules = node(&mut Random::new(seed)).planner.rules();
        // A scheduler gives each query the next replica, whoever asks.
        if rules.service().steering.scheduler.is_some() {
            continue;
        }
        for family in Family::BOTH {
            let answers = SUBNETS.map(|subnet| {
                let (replica, scope) = answer(&rules, family, subnet);
                (subnet.parse::<Prefix>().unwrap(), replica, scope)
            });
            for (subnet, replica, scope) in &answers {
                let cached_for = Prefix::around(subnet.first(), *scope);
                for (other, others_replica, _) in &answers {
                    // Resolvers keep an answer of scope 0 for both families of clients.
                    let is_served = *scope == 0 || cached_for.contains(other.first());
                    assert!(
                        !is_served || replica == others_replica,
                        "seed {seed}: {subnet} has scope {scope}, but {other} gets another answer"
                    );
                }
            }
        }
    }
}
