//! An upstream's reply, kept as its bytes so that signatures and unknown types pass unharmed.
//!
//! `read` checks the bytes, `narrow` cuts a reply down to chosen addresses, and this file writes
//! one out to a client.

mod narrow;
mod opt;
mod read;

pub(crate) use opt::COOKIE_OPTION;
pub use opt::Opt;

use crate::header::{self, AUTHENTIC_DATA, RECURSION_AVAILABLE};
use donar_dns::query::{HEADER_BYTES, Query};
use donar_dns::{Transport, wire};
use hickory_proto::op::ResponseCode;
use std::time::Duration;

/// How far aliases are followed, since they may form a circle.
const LONGEST_CHAIN: usize = 32;

/// A pointer to the question's name, the type TXT, the class CHAOS and a TTL of zero.
const TEXT_RECORD_START: [u8; 10] = [0xc0, HEADER_BYTES as u8, 0, 16, 0, 3, 0, 0, 0, 0];
/// With its own length byte, a line's length still fits in one byte.
const LONGEST_TEXT_LINE: usize = 254;

/// A checked reply, ready to be written for any query with the same key.
#[derive(Clone)]
pub struct Reply {
    /// The message, without its OPT record.
    bytes: Box<[u8]>,
    /// Where in `bytes` each record's TTL lies.
    ttl_offsets: Box<[u16]>,
    /// Where in `bytes` the answer section ends, and the authority section.
    section_ends: [usize; 2],
    /// How long it may be cached.
    pub lifetime: Duration,
    /// It has DNSSEC signatures.
    pub is_signed: bool,
    /// It has records of the type asked for.
    pub is_positive: bool,
    /// No probe will improve on it.
    pub is_final: bool,
}

impl Reply {
    /// A reply of the proxy's own, with a TXT record of class CHAOS for each line.
    pub fn of_text(query: &Query<'_>, lines: &[String]) -> Self {
        let mut bytes = Vec::new();
        wire::begin(&mut bytes, query, 0, ResponseCode::NoError);
        for line in lines {
            let text = &line.as_bytes()[..line.len().min(LONGEST_TEXT_LINE)];
            let data_length = text.len() as u16 + 1;
            bytes.extend_from_slice(&TEXT_RECORD_START);
            bytes.extend_from_slice(&data_length.to_be_bytes());
            bytes.push(text.len() as u8);
            bytes.extend_from_slice(text);
        }
        bytes[header::ANSWER_COUNT].copy_from_slice(&(lines.len() as u16).to_be_bytes());
        Self {
            section_ends: [bytes.len(); 2],
            bytes: bytes.into(),
            ttl_offsets: Box::default(),
            lifetime: Duration::ZERO,
            is_signed: false,
            is_positive: true,
            is_final: true,
        }
    }

    /// A reply of the proxy's own, which says that no upstream gave an answer.
    pub(crate) fn of_failure(code: ResponseCode, lifetime: Duration) -> Self {
        let mut bytes = Vec::new();
        wire::begin(&mut bytes, &Query::default(), 0, code);
        Self {
            section_ends: [bytes.len(); 2],
            bytes: bytes.into(),
            ttl_offsets: Box::default(),
            lifetime,
            is_signed: false,
            is_positive: false,
            is_final: true,
        }
    }

    /// Whether it comes from [`Self::of_failure`].
    pub(crate) fn is_failure(&self) -> bool {
        let code = header::response_code(&self.bytes);
        matches!(code, ResponseCode::ServFail | ResponseCode::NotImp)
    }

    /// Keeps the proxy and its clients from caching it for more than this many seconds.
    pub(crate) fn limit_ttls(&mut self, longest: u32) {
        self.lifetime = self.lifetime.min(Duration::from_secs(longest.into()));
        change_ttls(&mut self.bytes, &self.ttl_offsets, |ttl| ttl.min(longest));
    }

    /// Whether it says "no such name".
    pub fn denies_the_name(&self) -> bool {
        header::response_code(&self.bytes) == ResponseCode::NXDomain
    }

    /// Marks it as one that probes may still improve on.
    pub fn provisional(self) -> Self {
        Self {
            is_final: false,
            ..self
        }
    }

    /// The bytes that it takes up in the cache.
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of::<u16>() * self.ttl_offsets.len()
    }

    /// Writes it as the reply to a query with the same key, with each TTL passed through `ttl`.
    #[inline]
    pub fn write(
        &self,
        query: &Query<'_>,
        transport: Transport,
        ttl: impl Fn(u32) -> u32,
        out: &mut Vec<u8>,
    ) {
        let room = if transport == Transport::Udp {
            wire::datagram_room(query)
        } else {
            u16::MAX.into()
        };
        // Records that the answer does not need are left out without a word (RFC 2181, section 9).
        // A denial needs its SOA, and a signed answer may need its proofs.
        let needs_authorities = !self.is_positive || self.is_signed;
        let fewest_sections = if needs_authorities { 2 } else { 1 };
        for sections in (fewest_sections..=3).rev() {
            self.write_sections(query, sections, &ttl, out);
            if out.len() <= room {
                return;
            }
        }
        let code = header::response_code(&self.bytes);
        write_empty(out, query, wire::TRUNCATED, code);
    }

    /// Writes it with only the first so many of its answer, authority and additional sections.
    #[inline]
    fn write_sections(
        &self,
        query: &Query<'_>,
        sections: usize,
        ttl: impl Fn(u32) -> u32,
        out: &mut Vec<u8>,
    ) {
        let code = header::response_code(&self.bytes);
        let mut flags = RECURSION_AVAILABLE;
        if understands_authentic_data(query) {
            flags |= header::flags(&self.bytes) & AUTHENTIC_DATA;
        }
        wire::begin(out, query, flags, code);
        let first_count = header::ANSWER_COUNT.start;
        let counts = first_count..first_count + sections * size_of::<u16>();
        out[counts.clone()].copy_from_slice(&self.bytes[counts]);
        let end = self.section_ends.get(sections - 1);
        let end = end.copied().unwrap_or(self.bytes.len());
        // The questions are equally long, so the records keep their offsets.
        let records = self.bytes.get(out.len()..end).unwrap_or_default();
        out.extend_from_slice(records);
        change_ttls(out, &self.ttl_offsets, ttl);
        wire::finish(out, query, code, 0);
    }
}

/// Passes each TTL that lies within the message through `change`.
#[inline]
fn change_ttls(message: &mut [u8], offsets: &[u16], change: impl Fn(u32) -> u32) {
    for offset in offsets {
        let rest = message.get_mut(usize::from(*offset)..);
        if let Some(field) = rest.and_then(<[u8]>::first_chunk_mut) {
            *field = change(u32::from_be_bytes(*field)).to_be_bytes();
        }
    }
}

/// Writes a reply that has only a code and flags.
pub(crate) fn write_empty(out: &mut Vec<u8>, query: &Query<'_>, flags: u16, code: ResponseCode) {
    wire::begin(out, query, RECURSION_AVAILABLE | flags, code);
    wire::finish(out, query, code, 0);
}

/// Only such a client may be sent the flag (RFC 6840).
#[inline]
fn understands_authentic_data(query: &Query<'_>) -> bool {
    query.flags & AUTHENTIC_DATA != 0 || query.edns.is_some_and(|edns| edns.dnssec_ok)
}

#[cfg(test)]
mod tests;
