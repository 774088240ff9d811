//! Writes the parts of a reply that need no name compression.
//!
//! A reply is [`begin`], any number of [`push_address`], and [`finish`]. Each lays its fixed fields
//! out in an array first, so that the buffer's capacity is checked once for all of them.

pub use crate::protocol::flag::{AUTHORITATIVE, TRUNCATED};

use crate::protocol::{
    DNSSEC_OK, EDNS_VERSION, HEADER_BYTES, POINTER, ROOT, class, flag, option, record_type, subnet,
};
use crate::query::Query;
use hickory_proto::op::ResponseCode;
use std::net::IpAddr;

/// The UDP size that DNS Flag Day 2020 settled on, since it avoids fragments nearly everywhere.
pub const LARGEST_DATAGRAM: usize = 1232;
/// The UDP size that every client takes (RFC 1035).
const GUARANTEED_DATAGRAM: usize = 512;
/// The flags that a reply copies from its query.
const ECHOED_FLAGS: u16 = flag::OPCODE | flag::RECURSION_DESIRED | flag::CHECKING_DISABLED;
/// A compression pointer to the question's name, which comes right after the header.
const QUESTION_NAME: [u8; 2] = [POINTER, HEADER_BYTES as u8];

// Where fields of two bytes are in the header.
pub(crate) const ANSWER_COUNT_AT: usize = 6;
pub(crate) const AUTHORITY_COUNT_AT: usize = 8;
pub(crate) const ADDITIONAL_COUNT_AT: usize = 10;

/// How large a UDP reply to this query may be.
pub fn datagram_room(query: &Query<'_>) -> usize {
    query
        .edns
        .map_or(0, |edns| usize::from(edns.payload))
        .clamp(GUARANTEED_DATAGRAM, LARGEST_DATAGRAM)
}

/// The flags field of a reply to this query, with `flags` set and the low bits of `code`.
pub fn reply_flags(query: &Query<'_>, flags: u16, code: ResponseCode) -> [u8; 2] {
    let echoed = query.flags & ECHOED_FLAGS;
    (flag::RESPONSE | echoed | flags | u16::from(code.low())).to_be_bytes()
}

/// Starts `out` anew with a header and the question.
#[inline]
pub fn begin(out: &mut Vec<u8>, query: &Query<'_>, flags: u16, code: ResponseCode) {
    let questions = u16::from(!query.question.is_empty());
    let header = [
        query.id.to_be_bytes(),
        reply_flags(query, flags, code),
        questions.to_be_bytes(),
        [0, 0], // answers
        [0, 0], // authorities
        [0, 0], // additionals
    ];
    out.clear();
    out.extend_from_slice(header.as_flattened());
    out.extend_from_slice(query.question);
}

/// Adds an answer for the question's own name.
#[inline]
pub fn push_address(out: &mut Vec<u8>, address: IpAddr, ttl: u32) {
    let (kind, data_bytes): (u16, u16) = match address {
        IpAddr::V4(_) => (record_type::A, 4),
        IpAddr::V6(_) => (record_type::AAAA, 16),
    };
    let ttl = ttl.to_be_bytes();
    let fields = [
        QUESTION_NAME,
        kind.to_be_bytes(),
        class::INTERNET.to_be_bytes(),
        [ttl[0], ttl[1]],
        [ttl[2], ttl[3]],
        data_bytes.to_be_bytes(),
    ];
    out.extend_from_slice(fields.as_flattened());
    match address {
        IpAddr::V4(v4) => out.extend_from_slice(&v4.octets()),
        IpAddr::V6(v6) => out.extend_from_slice(&v6.octets()),
    }
    increment_count(out, ANSWER_COUNT_AT);
}

/// Ends the reply with an OPT record, if the query had one. `scope` goes in its client subnet.
#[inline]
pub fn finish(out: &mut Vec<u8>, query: &Query<'_>, code: ResponseCode, scope: u8) {
    let Some(edns) = query.edns else { return };
    let [type_high, type_low] = record_type::OPT.to_be_bytes();
    let [payload_high, payload_low] = (LARGEST_DATAGRAM as u16).to_be_bytes();
    let edns_flags = if edns.dnssec_ok { DNSSEC_OK } else { 0 };
    out.extend_from_slice(&[
        ROOT,
        type_high,
        type_low,
        // In the place of the class:
        payload_high,
        payload_low,
        // In the place of the TTL:
        code.high(),
        EDNS_VERSION,
        edns_flags,
        0,
        // The length of the options, which is set below:
        0,
        0,
    ]);
    let options_at = out.len();
    if let Some(sent) = edns.subnet {
        push_option(out, option::CLIENT_SUBNET, sent.raw);
        out[options_at + option::HEADER_BYTES + subnet::SCOPE_AT] = sent.scope_as_sent(scope);
    }
    set_options_length(out, options_at);
    increment_count(out, ADDITIONAL_COUNT_AT);
}

/// Adds a cookie to the OPT record that [`finish`] wrote.
pub(crate) fn push_cookie(out: &mut Vec<u8>, query: &Query<'_>, cookie: &[u8]) {
    let subnet_bytes = query
        .subnet()
        .map_or(0, |sent| option::HEADER_BYTES + sent.raw.len());
    let options_at = out.len() - subnet_bytes;
    push_option(out, option::COOKIE, cookie);
    set_options_length(out, options_at);
}

#[inline]
fn push_option(out: &mut Vec<u8>, code: u16, data: &[u8]) {
    let header = [code.to_be_bytes(), [0, data.len() as u8]];
    out.extend_from_slice(header.as_flattened());
    out.extend_from_slice(data);
}

/// Makes the OPT record reach to the end of `out`. A subnet and a cookie together are shorter than
/// 256 bytes, so only the low byte of its length changes.
#[inline]
fn set_options_length(out: &mut [u8], options_at: usize) {
    out[options_at - 1] = (out.len() - options_at) as u8;
}

#[inline]
pub(crate) fn increment_count(out: &mut [u8], at: usize) {
    let count = u16_at(out, at).wrapping_add(1);
    out[at..at + 2].copy_from_slice(&count.to_be_bytes());
}

#[inline]
fn u16_at(message: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([message[at], message[at + 1]])
}
