//! The made-up geography, and random policies and changes for it.

use donar_core::geo::{Atlas, Position, Region};
use donar_core::health::{Check, Probe, ProbeSpec};
use donar_core::name::{ReplicaName, ServiceName};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::place::{Continent, Subdivision};
use donar_core::plan::Client;
use donar_core::policy::{
    AllDown, ClientRule, Endpoint, Limit, Replica, RuleKind, Service, Solver,
};
use donar_core::random::Random;
use donar_core::route::{Clients, Order, Otherwise, Route};
use donar_core::update::Change;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

pub const REGIONS: usize = 12;
/// Replicas draw their names from so few that one which was removed often comes back.
pub const REPLICA_NAMES: usize = 6;
/// This one is checked by address, if at all, and one of its addresses never passes.
const PARTLY_BROKEN_REPLICA: usize = 5;
pub const BROKEN_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 99));
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);
pub const LIFETIME: Duration = Duration::from_secs(4);

pub fn choose<'a, T>(random: &mut Random, items: &'a [T]) -> &'a T {
    &items[random.below(items.len())]
}

fn position(random: &mut Random) -> Position {
    let latitude = 120.0 * random.unit() - 60.0;
    let longitude = 360.0 * random.unit() - 180.0;
    Position::new(latitude, longitude).unwrap()
}

fn network_of(region: usize) -> Prefix {
    format!("11.{region}.0.0/16").parse().unwrap()
}

pub fn client_in(region: usize) -> Client {
    Client {
        source: [11, region as u8, 0, 1].into(),
        subnet: None,
    }
}

/// Each subdivision has two regions.
fn subdivision_of(region: usize) -> Subdivision {
    let codes = ["DE-BY", "DE-HE", "FR-IDF", "US-CA", "US-NY", "JP-13"];
    codes[region / 2].parse().unwrap()
}

/// Every way in which a route can name a region's clients, from the most specific.
pub fn names_of(region: usize) -> [Clients; 6] {
    let subdivision = subdivision_of(region);
    let network = network_of(region);
    [
        Clients::Network(network),
        Clients::Network(Prefix::around(network.first(), 14)),
        Clients::Subdivision(subdivision),
        Clients::Country(subdivision.country()),
        Clients::Continent(Continent::of(subdivision.country()).unwrap()),
        Clients::Everyone,
    ]
}

pub fn atlas(random: &mut Random) -> Atlas {
    let region = |region: usize| {
        let subdivision = subdivision_of(region);
        Region {
            position: Some(position(random)),
            country: Some(subdivision.country()),
            subdivision: Some(subdivision),
            continent: Continent::of(subdivision.country()),
        }
    };
    let regions = (0..REGIONS).map(region).collect();
    let networks = (0..REGIONS).map(|region| (network_of(region), region as u16 + 1));
    Atlas::new(regions, PrefixTable::from_prefixes(networks))
}

pub fn replica_name(number: usize) -> ReplicaName {
    format!("r{number}").parse().unwrap()
}

fn endpoint(random: &mut Random, number: usize) -> Endpoint {
    let v4 = IpAddr::from([192, 0, 2, number as u8]);
    let v6 = IpAddr::from(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, number as u16));
    let is_partly_broken = number == PARTLY_BROKEN_REPLICA;
    let addresses = match random.below(10) {
        _ if is_partly_broken => vec![v4, BROKEN_ADDRESS, v6],
        0 => vec![v4],
        1 => vec![v6],
        _ => vec![v4, v6],
    };
    let probe = if is_partly_broken {
        ProbeSpec::Port(80)
    } else {
        Probe::Tcp(format!("{v4}:80").parse().unwrap()).into()
    };
    Endpoint {
        location: random.chance(0.95).then_some(position(random)),
        check: random
            .chance(0.7)
            .then(|| Check::new(probe, CHECK_INTERVAL)),
        lifetime: random.chance(0.15).then_some(LIFETIME),
        tier: random.chance(0.15).then_some(1),
        ..Endpoint::new(replica_name(number), addresses)
    }
}

fn weight(random: &mut Random) -> Limit {
    Limit::Weight {
        weight: *choose(random, &[0.0, 0.1, 0.1, 0.2, 0.2, 0.3, 0.5, 2.0]),
        tolerance: *choose(random, &[0.0, 0.01, 0.05]),
    }
}

fn cap(random: &mut Random) -> Limit {
    Limit::Cap {
        rate: 10.0 + 50.0 * random.unit(),
        fallback_weight: random.chance(0.3).then_some(1.0),
    }
}

fn any_limit(random: &mut Random) -> Limit {
    match random.below(3) {
        0 => Limit::None,
        1 => weight(random),
        _ => cap(random),
    }
}

fn cap_or_none(random: &mut Random) -> Limit {
    if random.chance(0.6) {
        cap(random)
    } else {
        Limit::None
    }
}

fn rule(random: &mut Random, replica: ReplicaName) -> ClientRule {
    ClientRule {
        clients: network_of(random.below(REGIONS)),
        kind: *choose(random, &[RuleKind::Match, RuleKind::Prefer]),
        replica,
    }
}

/// None, for most services.
fn routes(random: &mut Random, numbers: &[usize]) -> Vec<Route> {
    let mut routes: Vec<Route> = Vec::new();
    let count = *choose(random, &[0, 0, 0, 0, 1, 2, 4]);
    for _ in 0..count {
        let names = names_of(random.below(REGIONS));
        let clients = vec![*choose(random, &names)];
        let mut listed = numbers.to_vec();
        random.shuffle(&mut listed);
        listed.truncate(1 + random.below(numbers.len()));
        routes.retain(|route| route.clients != clients);
        routes.push(Route {
            clients,
            replicas: listed.into_iter().map(replica_name).collect(),
            order: *choose(random, &[Order::Listed, Order::Listed, Order::Nearest]),
            otherwise: *choose(
                random,
                &[Otherwise::Any, Otherwise::None, Otherwise::Answer],
            ),
        });
    }
    routes
}

/// A whole policy. Now and then it is invalid, and the catalog refuses it.
pub fn service(random: &mut Random, name: ServiceName) -> Service {
    let mut service = Service::new(name);
    let limit = *choose(random, &[weight, cap_or_none, any_limit]);
    let mut numbers: Vec<usize> = (0..REPLICA_NAMES).collect();
    random.shuffle(&mut numbers);
    numbers.truncate(1 + random.below(REPLICA_NAMES));
    for number in &numbers {
        service.replicas.push(Replica {
            endpoint: endpoint(random, *number),
            limit: limit(random),
        });
    }
    while random.chance(0.25) {
        let replica = replica_name(*choose(random, &numbers));
        service.rules.push(rule(random, replica));
    }
    if random.chance(0.15) {
        service.all_down = AllDown::None;
    }
    if random.chance(0.1) {
        let scheduler = choose(random, &["drr", "prr2-ttl/k", "drr2-ttl/s_2", "dal", "mrl"]);
        service.steering.scheduler = Some(scheduler.parse().unwrap());
    } else if random.chance(0.05) {
        service.solver = Solver::Paper {
            step: Solver::DEFAULT_STEP,
        };
    }
    service.routes = routes(random, &numbers);
    service
}

/// A change to a service, which need not fit the service as it is.
pub fn change(random: &mut Random, name: ServiceName) -> Change {
    let number = random.below(REPLICA_NAMES);
    let replica = replica_name(number);
    match random.below(12) {
        0..=2 => Change::Apply(Box::new(service(random, name))),
        3..=5 => Change::Add {
            service: name,
            endpoint: Box::new(endpoint(random, number)),
            limit: Some(any_limit(random)),
        },
        6..=7 => Change::Set {
            service: name,
            replica,
            limit: any_limit(random),
        },
        8 => Change::Rule {
            service: name,
            rule: rule(random, replica),
        },
        9..=10 => Change::RemoveReplica {
            service: name,
            replica,
        },
        _ => Change::RemoveService { service: name },
    }
}
