//! Writes the parts of a reply that need no name compression.

use crate::query::{CLIENT_SUBNET, COOKIE, HEADER_BYTES, OPT, Query};
use hickory_proto::op::ResponseCode;
use std::net::IpAddr;

/// The UDP size that DNS Flag Day 2020 settled on, since it avoids fragments nearly everywhere.
pub const LARGEST_DATAGRAM: usize = 1232;
pub const AUTHORITATIVE: u16 = 0x0400;
pub const TRUNCATED: u16 = 0x0200;
const RESPONSE: u16 = 0x8000;
/// The opcode, "recursion desired" and "checking disabled".
const ECHOED_FLAGS: u16 = 0x7910;
const ANSWER_COUNT: usize = 6;
const ADDITIONAL_COUNT: usize = 10;

/// How large a UDP reply to this query may be.
pub fn datagram_room(query: &Query<'_>) -> usize {
    query
        .edns
        .map_or(0, |edns| usize::from(edns.payload))
        .clamp(512, LARGEST_DATAGRAM)
}

pub fn reply_flags(query: &Query<'_>, flags: u16, code: ResponseCode) -> [u8; 2] {
    (RESPONSE | query.flags & ECHOED_FLAGS | flags | u16::from(code.low())).to_be_bytes()
}

/// Starts `out` anew with a header and the question.
#[inline]
pub fn begin(out: &mut Vec<u8>, query: &Query<'_>, flags: u16, code: ResponseCode) {
    let ([id_high, id_low], [flags_high, flags_low]) =
        (query.id.to_be_bytes(), reply_flags(query, flags, code));
    let questions = u8::from(!query.question.is_empty());
    out.clear();
    out.extend_from_slice(&[
        id_high, id_low, flags_high, flags_low, 0, questions, 0, 0, 0, 0, 0, 0,
    ]);
    out.extend_from_slice(query.question);
}

/// Adds an answer for the question's own name.
#[inline]
pub fn push_address(out: &mut Vec<u8>, address: IpAddr, ttl: u32) {
    let [a, b, c, d] = ttl.to_be_bytes();
    let (kind, length) = if address.is_ipv4() { (1, 4) } else { (28, 16) };
    out.extend_from_slice(&[
        0xc0,
        HEADER_BYTES as u8,
        0,
        kind,
        0,
        1,
        a,
        b,
        c,
        d,
        0,
        length,
    ]);
    match address {
        IpAddr::V4(v4) => out.extend_from_slice(&v4.octets()),
        IpAddr::V6(v6) => out.extend_from_slice(&v6.octets()),
    }
    count(out, ANSWER_COUNT);
}

/// Ends the reply with an OPT record, if the query had one.
#[inline]
pub fn finish(out: &mut Vec<u8>, query: &Query<'_>, code: ResponseCode, scope: u8) {
    let Some(edns) = query.edns else { return };
    let [size_high, size_low] = (LARGEST_DATAGRAM as u16).to_be_bytes();
    let dnssec_ok = u8::from(edns.dnssec_ok) << 7;
    out.extend_from_slice(&[
        0,
        0,
        OPT as u8,
        size_high,
        size_low,
        code.high(),
        0,
        dnssec_ok,
        0,
        0,
        0,
    ]);
    let options = out.len();
    if let Some(subnet) = edns.subnet {
        out.extend_from_slice(&[0, CLIENT_SUBNET as u8, 0, subnet.raw.len() as u8]);
        out.extend_from_slice(subnet.raw);
        out[options + 7] = subnet.scope_as_sent(scope);
    }
    out[options - 1] = (out.len() - options) as u8;
    count(out, ADDITIONAL_COUNT);
}

/// Adds to the OPT record that [`finish`] wrote.
pub(crate) fn push_cookie(out: &mut Vec<u8>, query: &Query<'_>, cookie: &[u8]) {
    let options = out.len() - query.subnet().map_or(0, |subnet| 4 + subnet.raw.len());
    out.extend(
        [0, COOKIE as u8, 0, cookie.len() as u8]
            .iter()
            .chain(cookie),
    );
    out[options - 1] = (out.len() - options) as u8;
}

#[inline]
fn count(out: &mut [u8], at: usize) {
    let count = u16::from_be_bytes([out[at], out[at + 1]]).wrapping_add(1);
    out[at..at + 2].copy_from_slice(&count.to_be_bytes());
}
