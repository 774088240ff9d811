//! What lets nodes of different versions work together.

use crate::catalog::command;
use crate::protocol::{NOW, owner};
use crate::{located, service, weight};
use donar_core::catalog::{Catalog, Command, Outcome};
use donar_core::features::Level;
use donar_core::limits::Limits;
use donar_core::policy::{AllDown, Service};
use donar_core::update::{Change, Request, Update};
use donar_core::wire::{Version, snapshot, stored, v2};

fn with_replicas(count: usize) -> Service {
    service((0..count).map(|number| (located(number, "50,8"), weight(1.0, 0.0))))
}

fn raise(level: u32, limits: Limits) -> Command {
    Command::RaiseLevel {
        level: Level(level),
        limits: limits.into(),
    }
}

#[test]
fn an_update_is_in_the_oldest_version_that_holds_it() {
    for (all_down, version) in [(AllDown::Answer, 1), (AllDown::None, 2)] {
        let request = Request::Change(Change::Apply(Service {
            all_down,
            ..with_replicas(1)
        }));
        let message = owner(1).sign(&request, NOW, [0; 8]);
        assert_eq!(message[2], version);
        assert_eq!(Update::open(&message, NOW).unwrap().request, request);
    }
}

/// Where each map with this key starts, in CBOR whose maps have fewer than 23 keys.
fn maps_starting_with(key: &str, bytes: &[u8]) -> Vec<usize> {
    let key = v2::to_bytes(&key);
    let is_map =
        |at: &usize| (0xa1..0xb7).contains(&bytes[*at]) && bytes[at + 1..].starts_with(&key);
    (0..bytes.len()).filter(is_map).collect()
}

#[test]
fn a_policy_key_from_a_later_version_is_refused_by_name() {
    let bytes = v2::encode::<v2::Request, _>(&Request::Change(Change::Apply(with_replicas(1))));
    // The service and its site, and then the replica.
    let maps = [
        maps_starting_with("name", &bytes),
        maps_starting_with("site", &bytes),
    ]
    .concat();
    assert_eq!(maps.len(), 3);
    for start in maps {
        let mut grown = bytes.clone();
        grown[start] += 1;
        grown.splice(
            start + 1..start + 1,
            [v2::to_bytes(&"colour"), v2::to_bytes(&1)].concat(),
        );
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
        catalog.apply(&command(Change::Apply(with_replicas(replicas))))
    };
    let mut catalog = Catalog::default();
    assert_eq!(apply(&mut catalog, 3), Outcome::Applied);
    let strict = Limits {
        replicas_per_service: 2,
        ..Limits::CURRENT
    };
    assert_eq!(catalog.apply(&raise(2, strict)), Outcome::Applied);
    // A second leader's raise changes nothing.
    assert_eq!(catalog.apply(&raise(2, Limits::CURRENT)), Outcome::Repeated);

    let mut restored = snapshot::decode(&snapshot::encode(&catalog)).unwrap();
    assert!(matches!(apply(&mut restored, 3), Outcome::Refused(_)));
    assert_eq!(apply(&mut restored, 2), Outcome::Applied);
}

#[test]
fn a_snapshot_stays_in_version_1_until_the_level_rises() {
    let mut catalog = Catalog::default();
    catalog.apply(&command(Change::Apply(with_replicas(2))));
    let first = snapshot::encode(&catalog);
    assert_eq!(stored::open(&first).0, Version::V1);
    assert_eq!(
        snapshot::digest(&snapshot::decode(&first).unwrap()),
        snapshot::digest(&catalog)
    );

    catalog.apply(&raise(2, Limits::CURRENT));
    let second = snapshot::encode(&catalog);
    assert_eq!(stored::open(&second).0, Version::V2);
    assert_eq!(snapshot::decode(&second), Ok(catalog));
    assert!((0..second.len()).all(|length| snapshot::decode(&second[..length]).is_err()));
}
