//! Associations and latencies stay bounded, and one client cannot skew them.

use donar_core::cost::Costs;
use donar_core::geo::{Atlas, Region, RegionId};
use donar_core::limits::{ASSOCIATIONS_PER_SERVICE, OBSERVATION_AGE};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::observed::*;
use donar_core::policy::{Limit, Replica, Service, Site};
use donar_core::time::Timestamp;
use std::sync::Arc;

fn network(number: u32) -> Prefix {
    network_of(std::net::Ipv4Addr::from_bits(11 << 24 | number << 8).into())
}

#[test]
fn associations_are_bounded_by_client_number_and_age() {
    let mut associations = Associations::default();
    let pair = |client: u32, resolver: u32, seen: u32| Association {
        client: network(client),
        resolver: network(resolver),
        sends_subnet: false,
        seen: Timestamp(seen.into()),
    };
    associations.add(pair(1, 1, 0));
    (0..30_000).for_each(|n| associations.add(pair(2, n, n)));
    assert_eq!(associations.iter().count(), 1 + 4);
    (0..30_000).for_each(|n| associations.add(pair(10 + n, 1, 40_000 + n)));
    assert_eq!(
        (associations.iter().count(), associations.of(network(1))),
        (ASSOCIATIONS_PER_SERVICE, &[][..])
    );
    associations.expire(Timestamp(69_999).plus(OBSERVATION_AGE));
    assert_eq!(associations.iter().count(), 1);
}

#[test]
fn a_network_has_one_vote_however_much_it_sends() {
    let table = PrefixTable::from_prefixes([("11.0.0.0/8".parse().unwrap(), 1)]);
    let atlas = Arc::new(Atlas::new(vec![Region::default()], table));
    let site = Site::new("fra".parse().unwrap(), Vec::new());
    let service = Service {
        replicas: vec![Replica {
            site: site.clone(),
            limit: Limit::None,
        }],
        ..Service::new("www".parse().unwrap())
    };
    let mut latencies = Latencies::default();
    let mut send = |client: u32, ms: f32, times: u64| {
        (0..times).for_each(|at| {
            latencies.add(Sample {
                client: network(client),
                replica: site.name.clone(),
                ms,
                taken: Timestamp(at),
            })
        });
        let measured = Measured::new(
            &service,
            &atlas,
            &Costs::by_distance(atlas.clone(), &[None]),
            &Imported::new(),
            &latencies,
        );
        measured.get(RegionId(1), 0).map(|(ms, _)| ms)
    };
    assert_eq!(
        [
            send(1, 9000.0, 1000),
            send(2, 20.0, 1),
            send(3, 22.0, 1),
            send(4, f32::NAN, 9)
        ],
        [None, None, Some(22.0), Some(22.0)]
    );
}
