//! What lets nodes of different versions work together.

use crate::fixtures::{NONCE, NOW, VERSION_OFFSET, command, exactly, located, owner, service};
use donar_core::catalog::{Catalog, Command, Outcome};
use donar_core::features::Level;
use donar_core::health::{Check, Exchange, Probe, ProbeSpec};
use donar_core::limits::Limits;
use donar_core::policy::{AllDown, Service};
use donar_core::update::{Change, Request, Update};
use donar_core::wire::{Version, snapshot, stored, v2};
use std::ops::Range;

fn with_replicas(count: usize) -> Service {
    service((0..count).map(|number| (located(number, "50,8"), exactly(1.0))))
}

fn raise_level(level: u32, limits: Limits) -> Command {
    Command::RaiseLevel {
        level: Level(level),
        limits: limits.into(),
    }
}

#[test]
fn an_update_is_in_the_oldest_version_that_holds_it() {
    for (all_down, version) in [(AllDown::Answer, 1), (AllDown::None, 2)] {
        let request = Request::Change(Change::Apply(Box::new(Service {
            all_down,
            ..with_replicas(1)
        })));
        let message = owner(1).sign(&request, NOW, NONCE);
        assert_eq!(message[VERSION_OFFSET], version);
        assert_eq!(Update::open(&message, NOW).unwrap().request, request);
    }
}

#[test]
fn a_check_needs_version_2_and_level_2_just_for_what_release_1_cannot_say() {
    let of_url = |exchange: Exchange| {
        ProbeSpec::from(Probe::Http(
            "http://a.test/".parse().unwrap(),
            exchange.into(),
        ))
    };
    let with_range = Exchange {
        status: vec!["200-299".parse().unwrap()],
        ..Exchange::default()
    };
    for (probe, version) in [
        (of_url(Exchange::expecting(Some(401), Some("ok".into()))), 1),
        (of_url(with_range), 2),
        (ProbeSpec::Port(25), 2),
    ] {
        let mut service = with_replicas(1);
        service.replicas[0].endpoint.check = Some(Check::new(probe, Check::DEFAULT_INTERVAL));
        let change = Change::Apply(Box::new(service));
        assert_eq!(change.newest_feature().is_some(), version == 2);
        let request = Request::Change(change);
        let message = owner(1).sign(&request, NOW, NONCE);
        assert_eq!(message[VERSION_OFFSET], version);
        assert_eq!(Update::open(&message, NOW).unwrap().request, request);
    }
}

/// Where each CBOR map starts that has this first key, and room for one more in its first byte.
fn maps_starting_with(key: &str, bytes: &[u8]) -> Vec<usize> {
    /// The first byte of a map of 1 to 22 keys, which holds their number.
    const SMALL_MAP: Range<u8> = 0xa1..0xb7;
    let key = v2::to_bytes(&key);
    let is_map = |at: &usize| SMALL_MAP.contains(&bytes[*at]) && bytes[at + 1..].starts_with(&key);
    (0..bytes.len()).filter(is_map).collect()
}

/// The same bytes, with one more entry in the small map at `start`.
fn with_extra_key(bytes: &[u8], start: usize, key: &str) -> Vec<u8> {
    let header = [bytes[start] + 1];
    let key = v2::to_bytes(&key);
    let value = v2::to_bytes(&1);
    [&bytes[..start], &header, &key, &value, &bytes[start + 1..]].concat()
}

#[test]
fn a_policy_key_from_a_later_version_is_refused_by_name() {
    let bytes =
        v2::encode::<v2::Request, _>(&Request::Change(Change::Apply(Box::new(with_replicas(1)))));
    // The service and its endpoint, and then the replica.
    let maps = [
        maps_starting_with("name", &bytes),
        maps_starting_with("site", &bytes),
    ]
    .concat();
    assert_eq!(maps.len(), 3);
    for start in maps {
        let grown = with_extra_key(&bytes, start, "colour");
        let error = v2::decode::<v2::Request, Request>(&grown).unwrap_err();
        assert_eq!(
            error.0,
            "colour is unknown here, and may need a later version"
        );
    }
}

#[test]
fn the_limits_in_force_are_the_log_s_and_not_the_binary_s() {
    let apply = |catalog: &mut Catalog, replicas| {
        catalog.apply(&command(Change::Apply(Box::new(with_replicas(replicas)))))
    };
    let mut catalog = Catalog::default();
    assert_eq!(apply(&mut catalog, 3), Outcome::Applied);
    let strict = Limits {
        replicas_per_service: 2,
        ..Limits::CURRENT
    };
    assert_eq!(catalog.apply(&raise_level(2, strict)), Outcome::Applied);
    // A second leader's raise changes nothing.
    assert_eq!(
        catalog.apply(&raise_level(2, Limits::CURRENT)),
        Outcome::Repeated
    );

    let mut restored = snapshot::decode(&snapshot::encode(&catalog)).unwrap();
    assert!(matches!(apply(&mut restored, 3), Outcome::Refused(_)));
    assert_eq!(apply(&mut restored, 2), Outcome::Applied);
}

#[test]
fn a_snapshot_stays_in_version_1_until_the_level_rises() {
    let mut catalog = Catalog::default();
    catalog.apply(&command(Change::Apply(Box::new(with_replicas(2)))));
    let first = snapshot::encode(&catalog);
    assert_eq!(stored::open(&first).0, Version::V1);
    let restored = snapshot::decode(&first).unwrap();
    assert_eq!(snapshot::digest(&restored), snapshot::digest(&catalog));

    catalog.apply(&raise_level(2, Limits::CURRENT));
    let second = snapshot::encode(&catalog);
    assert_eq!(stored::open(&second).0, Version::V2);
    assert_eq!(snapshot::decode(&second), Ok(catalog));
    for length in 0..second.len() {
        assert!(
            snapshot::decode(&second[..length]).is_err(),
            "cut to {length} bytes"
        );
    }
}
