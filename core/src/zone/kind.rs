//! The numbers of the record types that the core has rules for.

#![allow(missing_docs, reason = "they have the names that the RFCs give them")]

pub const A: u16 = 1;
pub const NS: u16 = 2;
pub const CNAME: u16 = 5;
pub const SOA: u16 = 6;
pub const AAAA: u16 = 28;
pub const DNAME: u16 = 39;
pub const OPT: u16 = 41;
pub const DS: u16 = 43;
/// Stands for the addresses of the name in its data, and is never sent. The number is one for
/// private use, and the one that PowerDNS has.
pub const ALIAS: u16 = 65401;

/// Whether records can have this type. Some, such as AXFR and ANY, appear only in messages.
pub fn can_be_stored(kind: u16) -> bool {
    !matches!(kind, 0 | OPT | 128..=255)
}
