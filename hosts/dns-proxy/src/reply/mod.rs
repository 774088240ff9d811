//! An upstream's reply, kept as its bytes so that signatures and unknown types pass unharmed.
//!
//! `read` checks the bytes, `narrow` cuts a reply down to chosen addresses, and this file writes
//! one out to a client.

mod narrow;
mod read;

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
            bytes: bytes.into(),
            ttl_offsets: Box::default(),
            lifetime: Duration::ZERO,
            is_signed: false,
            is_positive: true,
            is_final: true,
        }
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
        let code = header::response_code(&self.bytes);
        let mut flags = RECURSION_AVAILABLE;
        if understands_authentic_data(query) {
            flags |= header::flags(&self.bytes) & AUTHENTIC_DATA;
        }
        wire::begin(out, query, flags, code);
        out[header::RECORD_COUNTS].copy_from_slice(&self.bytes[header::RECORD_COUNTS]);
        // The questions are equally long, so the records keep their offsets.
        let records = self.bytes.get(out.len()..).unwrap_or_default();
        out.extend_from_slice(records);
        for offset in &self.ttl_offsets {
            let rest = out.get_mut(usize::from(*offset)..);
            if let Some(field) = rest.and_then(<[u8]>::first_chunk_mut) {
                *field = ttl(u32::from_be_bytes(*field)).to_be_bytes();
            }
        }
        wire::finish(out, query, code, 0);

        let room = if transport == Transport::Udp {
            wire::datagram_room(query)
        } else {
            u16::MAX.into()
        };
        if out.len() > room {
            write_empty(out, query, wire::TRUNCATED, code);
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
