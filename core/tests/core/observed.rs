//! Associations and latencies stay bounded, and one client cannot skew them.

use crate::fixtures::service;
use donar_core::cost::Costs;
use donar_core::geo::{Atlas, Region, RegionId};
use donar_core::limits::{ASSOCIATIONS_PER_SERVICE, OBSERVATION_AGE};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::observed::{
    Association, Associations, Imported, Latencies, Measured, Sample, network_of,
};
use donar_core::policy::{Endpoint, Limit};
use donar_core::time::Timestamp;
use std::net::Ipv4Addr;
use std::sync::Arc;

/// One of the /24 networks in 11.0.0.0/8.
fn network(number: u32) -> Prefix {
    let first = Ipv4Addr::new(11, 0, 0, 0).to_bits();
    network_of(Ipv4Addr::from_bits(first | (number << 8)).into())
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

    // One client names many resolvers, of which four are kept.
    for number in 0..30_000 {
        associations.add(pair(2, number, number));
    }
    assert_eq!(associations.iter().count(), 1 + 4);

    // Many clients push out the oldest.
    for number in 0..30_000 {
        associations.add(pair(10 + number, 1, 40_000 + number));
    }
    assert_eq!(associations.iter().count(), ASSOCIATIONS_PER_SERVICE);
    assert_eq!(associations.of(network(1)), []);

    let last_seen = Timestamp(69_999);
    associations.expire(last_seen.plus(OBSERVATION_AGE));
    assert_eq!(associations.iter().count(), 1);
}

#[test]
fn a_network_has_one_vote_however_much_it_sends() {
    let table = PrefixTable::from_prefixes([("11.0.0.0/8".parse().unwrap(), 1)]);
    let atlas = Arc::new(Atlas::new(vec![Region::default()], table));
    let endpoint = Endpoint::new("fra".parse().unwrap(), Vec::new());
    let service = service([(endpoint.clone(), Limit::None)]);
    let by_distance = Costs::by_distance(atlas.clone(), &[None]);
    let mut latencies = Latencies::default();
    let mut estimate_after = |client: u32, ms: f32, samples: u64| {
        for taken in (0..samples).map(Timestamp) {
            latencies.add(Sample {
                client: network(client),
                replica: endpoint.name.clone(),
                ms,
                taken,
            });
        }
        let measured = Measured::new(&service, &atlas, &by_distance, &Imported::new(), &latencies);
        measured.get(RegionId(1), 0).map(|(ms, _)| ms)
    };
    assert_eq!(estimate_after(1, 9000.0, 1000), None);
    assert_eq!(estimate_after(2, 20.0, 1), None);
    assert_eq!(estimate_after(3, 22.0, 1), Some(22.0));
    assert_eq!(estimate_after(4, f32::NAN, 9), Some(22.0));
}
