//! The zones that a node makes up: its own if no file describes it, and those that serve an
//! account's static records.

use crate::catalog::Records;
use crate::id::AccountId;
use crate::name::Key;
use crate::zone::{Zone, kind};
use alloc::format;
use core::net::IpAddr;

/// The TTL of the records in a minimal zone.
const DEFAULT_TTL: u32 = 3600;
/// Short, so that a new service is not hidden for long from those who asked too early.
const NEGATIVE_TTL: u32 = 10;
/// Short, so that a domain which is given up is soon free.
const PROOF_TTL: u32 = 10;

// The rest of a minimal zone's SOA record. Only secondary servers use these, and zone transfers are
// refused, so they are just customary values.
const SERIAL: u32 = 1;
const REFRESH_SECONDS: u32 = 2 * 60 * 60;
const RETRY_SECONDS: u32 = 30 * 60;
const EXPIRE_SECONDS: u32 = 14 * 24 * 60 * 60;

/// The zone for services when no file describes it: an SOA, and `ns` at the given addresses.
/// `None` if the apex is too long to have names below it.
pub fn minimal_zone(apex: &Key, addresses: &[IpAddr]) -> Option<Zone> {
    let server = apex.with_labels([&b"ns"[..]])?;
    let contact = apex.with_labels([&b"hostmaster"[..]])?;
    let numbers = [
        SERIAL,
        REFRESH_SECONDS,
        RETRY_SECONDS,
        EXPIRE_SECONDS,
        NEGATIVE_TTL,
    ];
    let numbers = numbers.map(u32::to_be_bytes);
    let soa = [server.bytes(), contact.bytes(), numbers.as_flattened()].concat();

    let mut zone = Zone::new(apex.clone());
    zone.add(apex, kind::SOA, DEFAULT_TTL, soa).ok()?;
    zone.add(apex, kind::NS, DEFAULT_TTL, server.bytes().into())
        .ok()?;
    for address in addresses {
        let (kind, data) = match address {
            IpAddr::V4(v4) => (kind::A, v4.octets().into()),
            IpAddr::V6(v6) => (kind::AAAA, v6.octets().into()),
        };
        zone.add(&server, kind, DEFAULT_TTL, data).ok()?;
    }
    Some(zone)
}

/// An account's static records below `top`. Any whose name would be too long there are left out.
pub fn records_below(top: &Key, records: &Records) -> Zone {
    let mut zone = Zone::new(top.clone());
    for ((name, kind), set) in records {
        let Some(name) = top.with_labels(name.labels().map(str::as_bytes)) else {
            continue;
        };
        for data in &set.data {
            // The catalog has already refused records that conflict.
            let _ = zone.add(&name, *kind, set.ttl, data.clone());
        }
    }
    zone
}

/// The zone of a domain: its account's static records, with the SOA and NS records of `own`, the
/// node's zone.
pub(crate) fn domain_zone(domain: &Key, records: &Records, own: &Zone) -> Zone {
    let mut zone = records_below(domain, records);
    for kind in [kind::SOA, kind::NS] {
        if let Some(set) = own.records(own.apex().bytes(), kind) {
            // An account has neither type at its own name, nor a CNAME.
            let _ = zone.set(domain, kind, set.clone());
        }
    }
    zone
}

/// Adds the CNAME record that proves an account's hold on a zone. Once the zone is delegated to the
/// nodes, this is where their checks look for it.
pub(crate) fn add_proof(zone: &mut Zone, account: AccountId, own_apex: &Key) {
    let label = format!("validate-{account}");
    if let Some(name) = zone.apex().with_labels([label.as_bytes()]) {
        // The account's own record of that name wins, which lets it give the domain up.
        let _ = zone.add(&name, kind::CNAME, PROOF_TTL, own_apex.bytes().into());
    }
}
