//! Picks name servers, addresses and serials out of a reply's records.

use hickory_proto::rr::{Name, RData, Record};
use std::collections::BTreeSet;
use std::net::IpAddr;

/// The targets of a zone's NS records.
pub fn servers_of(zone: &Name, records: &[Record]) -> BTreeSet<Name> {
    records
        .iter()
        .filter(|record| record.name == *zone)
        .filter_map(|record| match &record.data {
            RData::NS(server) => Some(server.0.clone()),
            _ => None,
        })
        .collect()
}

/// The addresses in a name's A and AAAA records.
pub fn addresses_of(name: &Name, records: &[Record]) -> BTreeSet<IpAddr> {
    records
        .iter()
        .filter(|record| record.name == *name)
        .filter_map(|record| record.data.ip_addr())
        .collect()
}

/// The serial of the first SOA record.
pub fn serial(records: &[Record]) -> Option<u32> {
    records.iter().find_map(|record| match &record.data {
        RData::SOA(soa) => Some(soa.serial),
        _ => None,
    })
}
