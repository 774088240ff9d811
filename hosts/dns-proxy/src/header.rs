//! Reads the header of a DNS message that is kept as bytes (RFC 1035, section 4.1.1).
//!
//! Each function expects at least a whole header.

use hickory_proto::op::ResponseCode;
use std::ops::Range;

pub const ID: Range<usize> = 0..2;
pub const QUESTION_COUNT: Range<usize> = 4..6;
pub const ANSWER_COUNT: Range<usize> = 6..8;
pub const AUTHORITY_COUNT: Range<usize> = 8..10;
pub const ADDITIONAL_COUNT: Range<usize> = 10..12;

pub const RECURSION_DESIRED: u16 = 0x0100;
pub const RECURSION_AVAILABLE: u16 = 0x0080;
/// The resolver validated the answer by DNSSEC. In a query: the client understands this flag.
pub const AUTHENTIC_DATA: u16 = 0x0020;
/// The client validates for itself, so the resolver should not.
pub const CHECKING_DISABLED: u16 = 0x0010;

const FLAGS: usize = 2;
const RESPONSE: u16 = 0x8000;
const OPCODE: u16 = 0x7800;
const RESPONSE_CODE: u16 = 0x000f;

#[inline]
pub fn flags(message: &[u8]) -> u16 {
    u16::from_be_bytes([message[FLAGS], message[FLAGS + 1]])
}

/// Reads one of the four counts.
pub fn count(message: &[u8], field: Range<usize>) -> usize {
    u16::from_be_bytes([message[field.start], message[field.start + 1]]).into()
}

pub fn is_response(message: &[u8]) -> bool {
    flags(message) & RESPONSE != 0
}

/// Whether the opcode is that of an ordinary query.
pub fn has_query_opcode(message: &[u8]) -> bool {
    flags(message) & OPCODE == 0
}

#[inline]
pub fn response_code(message: &[u8]) -> ResponseCode {
    ResponseCode::from_low((flags(message) & RESPONSE_CODE) as u8)
}
