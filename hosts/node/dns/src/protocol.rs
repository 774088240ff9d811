//! The numbers of the DNS wire format (RFC 1035, and RFC 6891 for EDNS).
//!
//! hickory-proto has enums for most of them, but the query path compares and writes plain integers.

/// The length of a message's header: its id, its flags and four counts.
pub const HEADER_BYTES: usize = 12;
/// The most bytes that a name has in wire form.
pub const LONGEST_NAME: usize = 255;
/// The most bytes that a label has.
pub const LONGEST_LABEL: u8 = 63;
/// The root's name, whose one byte also ends every other name.
pub const ROOT: u8 = 0;
/// The two bits that make a label's length byte the start of a compression pointer.
pub const POINTER: u8 = 0xc0;
/// The only version of EDNS so far.
pub const EDNS_VERSION: u8 = 0;
/// The "DNSSEC OK" bit, in the third byte of an OPT record's TTL.
pub const DNSSEC_OK: u8 = 0x80;

/// The bits of the header's flags.
pub mod flag {
    /// The message is a response.
    pub const RESPONSE: u16 = 0x8000;
    /// The four bits of the opcode.
    pub const OPCODE: u16 = 0x7800;
    /// The server is an authority for the question's name.
    pub const AUTHORITATIVE: u16 = 0x0400;
    /// The reply did not fit, so the client should ask again by TCP.
    pub const TRUNCATED: u16 = 0x0200;
    pub const RECURSION_DESIRED: u16 = 0x0100;
    pub const CHECKING_DISABLED: u16 = 0x0010;
}

/// The kinds of message.
pub mod opcode {
    pub const QUERY: u16 = 0;
}

/// The types of records and questions.
pub mod record_type {
    pub const A: u16 = 1;
    pub const AAAA: u16 = 28;
    /// The pseudo-record that carries EDNS.
    pub const OPT: u16 = 41;
    /// Asks for an incremental zone transfer.
    pub const IXFR: u16 = 251;
    /// Asks for a whole zone transfer.
    pub const AXFR: u16 = 252;
    /// Asks for records of any type.
    pub const ANY: u16 = 255;
}

/// The classes of records and questions.
pub mod class {
    pub const INTERNET: u16 = 1;
    pub const ANY: u16 = 255;
}

/// The options of an OPT record.
pub mod option {
    use std::ops::RangeInclusive;

    /// The code and the length that come before an option's data.
    pub const HEADER_BYTES: usize = 4;
    /// The code of the client-subnet option (RFC 7871).
    pub const CLIENT_SUBNET: u16 = 8;
    /// The code of the cookie option (RFC 7873).
    pub const COOKIE: u16 = 10;
    /// The length of the client's part, with which every cookie starts.
    pub const CLIENT_COOKIE_BYTES: usize = 8;
    /// The lengths of a cookie that has a server's part too.
    pub const FULL_COOKIE_BYTES: RangeInclusive<usize> = 16..=40;
}

/// The data of a client-subnet option: a family, a prefix length, a scope and an address.
pub mod subnet {
    /// Where the prefix length is in the data.
    pub const LENGTH_AT: usize = 2;
    /// Where the scope is in the data.
    pub const SCOPE_AT: usize = 3;
    /// The family that dig sends for "no subnet".
    pub const NO_FAMILY: u8 = 0;
    pub const IPV4: u8 = 1;
    pub const IPV6: u8 = 2;
}
