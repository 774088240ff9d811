//! Short ways to write the services, atlases, keys and updates that the scenarios start from.

use donar_core::catalog::Command;
use donar_core::geo::{Atlas, Position, Region};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::policy::{Endpoint, Limit, Replica, Service};
use donar_core::time::Timestamp;
use donar_core::update::{Change, Credentials, Delegation, Request, SecretKey, Update};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

pub const NOW: Timestamp = Timestamp(1_800_000_000_000);
/// A nonce for updates that never reach a catalog.
pub const NONCE: [u8; 8] = [0; 8];
/// Where a signed update states its version.
pub const VERSION_OFFSET: usize = 2;
/// How long after [`NOW`] a [`delegate`] expires.
pub const DELEGATION_SECONDS: u64 = 60;

pub fn weight(weight: f64, tolerance: f64) -> Limit {
    Limit::Weight { weight, tolerance }
}

/// A weight with no tolerance.
pub fn exactly(share: f64) -> Limit {
    weight(share, 0.0)
}

pub fn cap(rate: f64) -> Limit {
    Limit::Cap {
        rate,
        fallback_weight: None,
    }
}

/// An endpoint with no location. Spaces part its addresses.
pub fn endpoint(name: &str, addresses: &str) -> Endpoint {
    let addresses = addresses.split(' ').map(|address| address.parse().unwrap());
    Endpoint::new(name.parse().unwrap(), addresses.collect())
}

/// An endpoint with a location, whose name and address follow from its number.
pub fn located(number: usize, location: &str) -> Endpoint {
    Endpoint {
        location: location.parse().ok(),
        ..endpoint(&format!("r{number}"), &format!("192.0.2.{number}"))
    }
}

/// The service `www`, with these replicas.
pub fn service(replicas: impl IntoIterator<Item = (Endpoint, Limit)>) -> Service {
    let replicas = replicas
        .into_iter()
        .map(|(endpoint, limit)| Replica { endpoint, limit })
        .collect();
    Service {
        replicas,
        ..Service::new("www".parse().unwrap())
    }
}

/// An atlas with a region for each of these networks.
pub fn atlas(networks: impl IntoIterator<Item = (Prefix, Position)>) -> Arc<Atlas> {
    let mut regions = Vec::new();
    let mut prefixes = Vec::new();
    // Region 0 is the unlocated one.
    for ((network, position), region) in networks.into_iter().zip(1..) {
        regions.push(Region {
            position: Some(position),
            ..Region::default()
        });
        prefixes.push((network, region));
    }
    Arc::new(Atlas::new(regions, PrefixTable::from_prefixes(prefixes)))
}

/// The owner of an account. Each seed gives another account.
pub fn owner(seed: u8) -> Credentials {
    Credentials {
        key: SecretKey::from_seed([seed; 32]),
        delegation: None,
    }
}

/// A key that may speak for one replica of the owner's service `www`.
pub fn delegate(owner: &Credentials, replica: &str) -> Credentials {
    let key = SecretKey::from_seed([99; 32]);
    let delegation = Delegation::new(
        &owner.key,
        key.public(),
        "www".parse().unwrap(),
        replica.parse().unwrap(),
        seconds_later(DELEGATION_SECONDS),
    );
    Credentials {
        key,
        delegation: Some(delegation),
    }
}

pub fn seconds_later(seconds: u64) -> Timestamp {
    NOW.plus(Duration::from_secs(seconds))
}

pub fn set_weight(service: &str, replica: &str, weight: f64) -> Change {
    Change::Set {
        service: service.parse().unwrap(),
        replica: replica.parse().unwrap(),
        limit: exactly(weight),
    }
}

/// The log entry for a change that is signed and accepted at `now`. No two are replays of each
/// other.
pub fn command_at(credentials: &Credentials, change: Change, now: Timestamp) -> Command {
    static NEXT_NONCE: AtomicU64 = AtomicU64::new(0);
    let nonce = NEXT_NONCE.fetch_add(1, Ordering::Relaxed).to_le_bytes();
    let message = credentials.sign(&Request::Change(change.clone()), now, nonce);
    let update = Update::open(&message, now).unwrap();
    Command::Change {
        author: update.author,
        accepted: now,
        change,
    }
}

/// The log entry for a change by the first owner, at [`NOW`].
pub fn command(change: Change) -> Command {
    command_at(&owner(1), change, NOW)
}
