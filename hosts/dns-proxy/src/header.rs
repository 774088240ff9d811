//! Reads the header of a DNS message that is kept as bytes (RFC 1035, section 4.1.1).
//!
//! Each function expects at least a whole header.

use hickory_proto::op::ResponseCode;
use std::ops::Range;

pub const ID: Range<usize> = 0..2;
pub const QUESTION_COUNT: Range<usize> = 4..6;

const FLAGS: usize = 2;
const RESPONSE: u16 = 0x8000;
const OPCODE: u16 = 0x7800;
const RESPONSE_CODE: u16 = 0x000f;

#[inline]
pub fn flags(message: &[u8]) -> u16 {
    u16::from_be_bytes([message[FLAGS], message[FLAGS + 1]])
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
