//! The numbers of the record types that the core has rules for.

#![allow(missing_docs, reason = "they have the names that the RFCs give them")]

use alloc::{format, string::String};

pub const A: u16 = 1;
pub const NS: u16 = 2;
pub const CNAME: u16 = 5;
pub const SOA: u16 = 6;
pub const PTR: u16 = 12;
pub const MX: u16 = 15;
pub const TXT: u16 = 16;
pub const AAAA: u16 = 28;
pub const SRV: u16 = 33;
pub const DNAME: u16 = 39;
pub const OPT: u16 = 41;
pub const DS: u16 = 43;
pub const RRSIG: u16 = 46;
pub const NSEC: u16 = 47;
pub const NSEC3: u16 = 50;
pub const NSEC3PARAM: u16 = 51;
pub const HTTPS: u16 = 65;
pub const CAA: u16 = 257;
/// Stands for the addresses of the name in its data. The number is one for private use, and the
/// one that PowerDNS has.
pub const ALIAS: u16 = 65401;

/// A type as a message names it. Any other than these goes by its number (RFC 3597).
pub(crate) fn label(kind: u16) -> String {
    let label = match kind {
        A => "A",
        NS => "NS",
        CNAME => "CNAME",
        SOA => "SOA",
        PTR => "PTR",
        MX => "MX",
        TXT => "TXT",
        AAAA => "AAAA",
        SRV => "SRV",
        DNAME => "DNAME",
        DS => "DS",
        HTTPS => "HTTPS",
        CAA => "CAA",
        ALIAS => "ALIAS",
        _ => return format!("TYPE{kind}"),
    };
    label.into()
}

/// Whether records can have this type. Some, such as AXFR and ANY, appear only in messages.
pub fn can_be_stored(kind: u16) -> bool {
    !matches!(kind, 0 | OPT | 128..=255)
}

/// Whether signing makes records of this type. They hold only for the zone as it was signed.
pub fn comes_of_signing(kind: u16) -> bool {
    matches!(kind, RRSIG | NSEC | NSEC3 | NSEC3PARAM)
}
