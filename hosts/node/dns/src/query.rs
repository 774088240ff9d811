//! Reads a query without allocating: the result borrows from the message.

pub use crate::protocol::HEADER_BYTES;

use crate::protocol::{
    DNSSEC_OK, EDNS_VERSION, LONGEST_LABEL, LONGEST_NAME, POINTER, ROOT, flag, option, record_type,
    subnet,
};
use donar_core::net::Prefix;
use std::net::{Ipv4Addr, Ipv6Addr};

/// The type and the class, which follow a question's name.
const TYPE_AND_CLASS_BYTES: usize = 4;

/// The parts of a DNS query that its reply depends on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Query<'a> {
    /// The number by which the client matches the reply to the query.
    pub id: u16,
    /// The header's flags, with the opcode.
    pub flags: u16,
    /// The question as sent: name, type and class. Empty if there is no readable one.
    pub question: &'a [u8],
    /// The type of record that is asked for.
    pub kind: u16,
    /// The class that is asked for.
    pub class: u16,
    /// The OPT record, if there is one.
    pub edns: Option<Edns<'a>>,
    /// Whether the message breaks the format. Whatever is set above was read before the fault.
    pub malformed: bool,
}

/// What a query's OPT record says (RFC 6891).
#[derive(Clone, Copy, Debug)]
pub struct Edns<'a> {
    /// The largest UDP reply that the client takes, in bytes.
    pub payload: u16,
    /// The version of EDNS. Options are read only for version 0.
    pub version: u8,
    /// Whether the client wants DNSSEC records.
    pub dnssec_ok: bool,
    /// The network that a resolver asks for.
    pub subnet: Option<Subnet<'a>>,
    /// The cookie option: the client's eight bytes, and perhaps a server's.
    pub cookie: Option<&'a [u8]>,
}

/// The client-subnet option of RFC 7871.
#[derive(Clone, Copy, Debug)]
pub struct Subnet<'a> {
    /// The option's data, to be echoed.
    pub raw: &'a [u8],
    /// The network that it names.
    pub prefix: Prefix,
}

/// How many entries the header promises in each section.
#[derive(Clone, Copy)]
struct Counts {
    questions: u16,
    answers: u16,
    authorities: u16,
    additionals: u16,
}

impl<'a> Query<'a> {
    /// Reads a message. `None` is for what must not be answered: a response, or less than a header.
    #[inline]
    pub fn read(message: &'a [u8]) -> Option<Self> {
        let mut reader = Reader { rest: message };
        let id = reader.u16()?;
        let flags = reader.u16()?;
        let counts = Counts {
            questions: reader.u16()?,
            answers: reader.u16()?,
            authorities: reader.u16()?,
            additionals: reader.u16()?,
        };
        if flags & flag::RESPONSE != 0 {
            return None;
        }
        let mut query = Self {
            id,
            flags,
            ..Self::default()
        };
        let outcome = query.read_sections(reader, counts);
        query.malformed = outcome.is_none();
        Some(query)
    }

    /// The kind of message, which is 0 for an ordinary query.
    pub fn opcode(&self) -> u16 {
        (self.flags & flag::OPCODE) >> flag::OPCODE.trailing_zeros()
    }

    /// The question's name in wire form, as sent.
    pub fn name(&self) -> &'a [u8] {
        &self.question[..self.question.len().saturating_sub(TYPE_AND_CLASS_BYTES)]
    }

    /// Writes the name in lower case, which leaves its length bytes alone since all are below 64.
    #[inline]
    pub fn key<'b>(&self, buffer: &'b mut [u8; LONGEST_NAME]) -> &'b [u8] {
        let key = &mut buffer[..self.name().len()];
        key.copy_from_slice(self.name());
        key.make_ascii_lowercase();
        key
    }

    /// The client-subnet option, if there is one.
    pub fn subnet(&self) -> Option<Subnet<'a>> {
        self.edns?.subnet
    }

    /// Reads all that follows the header. Like the steps below, it returns `None` at a fault.
    #[inline]
    fn read_sections(&mut self, mut reader: Reader<'a>, counts: Counts) -> Option<()> {
        match counts.questions {
            0 => {}
            1 => self.read_question(&mut reader)?,
            _ => return None,
        }
        let before_additionals = u32::from(counts.answers) + u32::from(counts.authorities);
        for index in 0..before_additionals + u32::from(counts.additionals) {
            self.read_record(&mut reader, index >= before_additionals)?;
        }
        reader.rest.is_empty().then_some(())
    }

    #[inline]
    fn read_question(&mut self, reader: &mut Reader<'a>) -> Option<()> {
        let mut labels_bytes = 0;
        loop {
            // Nothing comes before the question, so it cannot be compressed.
            match *reader.rest.get(labels_bytes)? {
                ROOT => break,
                length @ ..=LONGEST_LABEL => labels_bytes += 1 + usize::from(length),
                _ => return None,
            }
        }
        // The root's byte counts too.
        let name_bytes = labels_bytes + 1;
        if name_bytes > LONGEST_NAME {
            return None;
        }
        self.question = reader.take(name_bytes + TYPE_AND_CLASS_BYTES)?;
        let mut after_name = Reader {
            rest: &self.question[name_bytes..],
        };
        self.kind = after_name.u16()?;
        self.class = after_name.u16()?;
        Some(())
    }

    /// Keeps an OPT record, and passes over any other.
    #[inline]
    fn read_record(&mut self, reader: &mut Reader<'a>, is_additional: bool) -> Option<()> {
        let is_root = reader.rest.first() == Some(&ROOT);
        reader.skip_name()?;
        let kind = reader.u16()?;
        let class = reader.u16()?;
        let ttl = reader.take(size_of::<u32>())?;
        let data = reader.length_prefixed()?;
        if kind != record_type::OPT {
            return Some(());
        }
        let is_misplaced = !is_root || !is_additional || self.edns.is_some();
        // An OPT record uses the class and the TTL for fields of its own. Even a misplaced one is
        // kept, so that the error reply has an OPT record too.
        let edns = self.edns.insert(Edns {
            payload: class,
            version: ttl[1],
            dnssec_ok: ttl[2] & DNSSEC_OK != 0,
            subnet: None,
            cookie: None,
        });
        if is_misplaced {
            return None;
        }
        // A later version may lay its options out differently.
        if edns.version == EDNS_VERSION {
            edns.read_options(Reader { rest: data })?;
        }
        Some(())
    }
}

impl<'a> Edns<'a> {
    #[inline]
    fn read_options(&mut self, mut reader: Reader<'a>) -> Option<()> {
        while !reader.rest.is_empty() {
            let code = reader.u16()?;
            let data = reader.length_prefixed()?;
            if code == option::CLIENT_SUBNET {
                if self.subnet.is_some() {
                    return None;
                }
                self.subnet = Some(Subnet::read(data)?);
            } else if code == option::COOKIE && self.cookie.is_none() {
                let has_valid_length = data.len() == option::CLIENT_COOKIE_BYTES
                    || option::FULL_COOKIE_BYTES.contains(&data.len());
                if !has_valid_length {
                    return None;
                }
                self.cookie = Some(data);
            }
        }
        Some(())
    }
}

impl<'a> Subnet<'a> {
    #[inline]
    fn read(raw: &'a [u8]) -> Option<Self> {
        // The family has two bytes, of which the first is zero in all that are known.
        let &[0, family, length, _scope, ref bytes @ ..] = raw else {
            return None;
        };
        if bytes.len() != usize::from(length).div_ceil(8) {
            return None;
        }
        let prefix = match (family, length) {
            (subnet::IPV4, _) | (subnet::NO_FAMILY, 0) => {
                let bits = padded_address(bytes, length, Ipv4Addr::BITS)?;
                Prefix::around(Ipv4Addr::from_bits(bits as u32).into(), length)
            }
            (subnet::IPV6, _) => {
                let bits = padded_address(bytes, length, Ipv6Addr::BITS)?;
                Prefix::around(Ipv6Addr::from_bits(bits).into(), length)
            }
            _ => return None,
        };
        Some(Self { raw, prefix })
    }

    /// Turns a scope in the prefix's family into one in the option's, for IPv4-mapped subnets.
    pub(crate) fn scope_as_sent(&self, scope: u8) -> u8 {
        if scope > 0 {
            let mapping_bits = self.raw[subnet::LENGTH_AT] - self.prefix.length();
            scope + mapping_bits
        } else {
            0
        }
    }
}

/// An address of `width` bits that starts with these bytes, unless a bit is set past `length`.
/// Shifts keep it in registers, where a copy into an array stalls the next read.
#[inline]
fn padded_address(bytes: &[u8], length: u8, width: u32) -> Option<u128> {
    let leading = bytes
        .iter()
        .fold(0, |value: u128, byte| value << 8 | u128::from(*byte));
    let padding_bits = width.checked_sub(8 * bytes.len() as u32)?;
    let address = leading.checked_shl(padding_bits).unwrap_or(0);
    let ends_within_length = address.trailing_zeros() + u32::from(length) >= width;
    ends_within_length.then_some(address)
}

/// Takes fields off the front of a message. Each method returns `None` if the message ends first.
struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    #[inline]
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..count)
    }

    #[inline]
    fn u16(&mut self) -> Option<u16> {
        let bytes = self.take(2)?;
        Some(u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    /// Takes a length of two bytes, and then that many bytes.
    #[inline]
    fn length_prefixed(&mut self) -> Option<&'a [u8]> {
        let length = self.u16()?;
        self.take(length.into())
    }

    #[inline]
    fn skip_name(&mut self) -> Option<()> {
        loop {
            let first_byte = self.take(1)?[0];
            match first_byte {
                ROOT => return Some(()),
                length @ ..=LONGEST_LABEL => {
                    self.take(length.into())?;
                }
                POINTER.. => {
                    // A pointer has a second byte, and ends the name.
                    self.take(1)?;
                    return Some(());
                }
                _ => return None,
            }
        }
    }
}
