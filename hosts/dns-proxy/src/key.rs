//! The key of the cache and of running lookups. Queries with the same key get the same reply.
//!
//! A key is the question in wire form and lower case, then one byte of the flags that change its
//! answer. That is all it takes to write the query for an upstream.

use crate::header;
use donar_dns::query::Query;
use donar_dns::wire;
use std::sync::Arc;

/// A key that is kept.
pub type Key = Arc<[u8]>;

/// The longest name, its type and class, and the flags.
const LONGEST: usize = 255 + 4 + 1;

/// A flag of the key, at its place in the first byte of the EDNS flags.
const DNSSEC_OK: u8 = 0x80;
/// A flag of the key, at its place in the second byte of the header's flags.
const CHECKING_DISABLED: u8 = header::CHECKING_DISABLED as u8;

const TYPE_A: u8 = 1;
const TYPE_TXT: u8 = 16;
const TYPE_AAAA: u8 = 28;
const TYPE_OPT: u8 = 41;
const CLASS_INTERNET: u8 = 1;

/// Writes a query's key into `buffer`, so that a warm answer needs no allocation.
#[inline]
pub fn of<'a>(query: &Query<'_>, buffer: &'a mut [u8; LONGEST]) -> &'a [u8] {
    let mut flags = query.flags as u8 & CHECKING_DISABLED;
    if query.edns.is_some_and(|edns| edns.dnssec_ok) {
        flags |= DNSSEC_OK;
    }
    let length = query.question.len();
    buffer[..length].copy_from_slice(query.question);
    buffer[..query.name().len()].make_ascii_lowercase();
    buffer[length] = flags;
    &buffer[..=length]
}

/// The key, with no flags, for the TXT records of a name in wire form.
pub fn for_text(name: &[u8]) -> Vec<u8> {
    [name, &[0, TYPE_TXT, 0, CLASS_INTERNET, 0]].concat()
}

pub fn wants_signatures(key: &[u8]) -> bool {
    key.last().is_some_and(|flags| flags & DNSSEC_OK != 0)
}

pub fn asks_for_addresses(key: &[u8]) -> bool {
    matches!(key, [.., 0, TYPE_A | TYPE_AAAA, 0, CLASS_INTERNET, _flags])
}

/// The query to send to an upstream, with its id left at zero. It has an OPT record if there are
/// `edns_options`, even empty ones. `None` for an empty key.
pub fn to_query(key: &[u8], edns_options: Option<&[u8]>) -> Option<Vec<u8>> {
    let (key_flags, question) = key.split_last()?;
    let flags = header::RECURSION_DESIRED
        | header::AUTHENTIC_DATA
        | u16::from(key_flags & CHECKING_DISABLED);
    // The id, the flags, and the counts of questions, answers, authorities and additionals.
    let header = [0, flags, 1, 0, 0, u16::from(edns_options.is_some())].map(u16::to_be_bytes);
    let mut query = [header.as_flattened(), question].concat();
    if let Some(options) = edns_options {
        query.extend(opt_start(key_flags & DNSSEC_OK));
        query.extend((options.len() as u16).to_be_bytes());
        query.extend(options);
    }
    Some(query)
}

/// The root's name, the type, the UDP size, no extended code, version 0 and the flags.
fn opt_start(flags: u8) -> [u8; 9] {
    let [size_high, size_low] = (wire::LARGEST_DATAGRAM as u16).to_be_bytes();
    [0, 0, TYPE_OPT, size_high, size_low, 0, 0, flags, 0]
}
