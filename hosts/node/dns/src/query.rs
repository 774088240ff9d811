//! Reads a query without allocating.

use donar_core::net::Prefix;
use std::net::{Ipv4Addr, Ipv6Addr};

pub const HEADER_BYTES: usize = 12;
pub(crate) const OPT: u16 = 41;
pub(crate) const CLIENT_SUBNET: u16 = 8;
pub(crate) const COOKIE: u16 = 10;
const LONGEST_NAME: usize = 255;

#[derive(Clone, Copy, Debug, Default)]
pub struct Query<'a> {
    pub id: u16,
    pub flags: u16,
    /// The question as sent: name, type and class. Empty if there is no readable one.
    pub question: &'a [u8],
    pub kind: u16,
    pub class: u16,
    pub edns: Option<Edns<'a>>,
    /// Whatever is set above was read before the fault.
    pub malformed: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Edns<'a> {
    pub payload: u16,
    pub version: u8,
    pub dnssec_ok: bool,
    pub subnet: Option<Subnet<'a>>,
    /// The client's eight bytes, and perhaps a server's.
    pub cookie: Option<&'a [u8]>,
}

/// The client-subnet option of RFC 7871.
#[derive(Clone, Copy, Debug)]
pub struct Subnet<'a> {
    /// The option's data, to be echoed.
    pub raw: &'a [u8],
    pub prefix: Prefix,
}

impl<'a> Query<'a> {
    /// `None` for what must not be answered: a response, or less than a header.
    #[inline]
    pub fn read(message: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(message);
        let (id, flags) = (reader.u16()?, reader.u16()?);
        let counts = [reader.u16()?, reader.u16()?, reader.u16()?, reader.u16()?];
        if flags & 0x8000 != 0 {
            return None;
        }
        let mut query = Self {
            id,
            flags,
            ..Self::default()
        };
        query.malformed = query.read_sections(reader, counts).is_none();
        Some(query)
    }

    pub fn opcode(&self) -> u16 {
        self.flags >> 11 & 0xf
    }

    /// The question's name in wire form, as sent.
    pub fn name(&self) -> &'a [u8] {
        &self.question[..self.question.len().saturating_sub(4)]
    }

    /// Writes the name in lower case, which leaves its length bytes alone since all are below 64.
    #[inline]
    pub fn key<'b>(&self, buffer: &'b mut [u8; LONGEST_NAME]) -> &'b [u8] {
        let key = &mut buffer[..self.name().len()];
        key.copy_from_slice(self.name());
        key.make_ascii_lowercase();
        key
    }

    pub fn subnet(&self) -> Option<Subnet<'a>> {
        self.edns?.subnet
    }

    #[inline]
    fn read_sections(
        &mut self,
        mut reader: Reader<'a>,
        [questions, answers, authorities, additionals]: [u16; 4],
    ) -> Option<()> {
        match questions {
            0 => {}
            1 => self.read_question(&mut reader)?,
            _ => return None,
        }
        let before_additionals = u32::from(answers) + u32::from(authorities);
        for index in 0..before_additionals + u32::from(additionals) {
            let is_root = reader.0.first() == Some(&0);
            reader.skip_name()?;
            let (kind, class, ttl) = (reader.u16()?, reader.u16()?, reader.take(4)?);
            let data = reader.counted()?;
            if kind == OPT {
                let misplaced = !is_root || index < before_additionals || self.edns.is_some();
                let edns = self.edns.insert(Edns {
                    payload: class,
                    version: ttl[1],
                    dnssec_ok: ttl[2] >= 0x80,
                    subnet: None,
                    cookie: None,
                });
                if misplaced {
                    return None;
                }
                // A later version may lay its options out differently.
                if edns.version == 0 {
                    edns.read_options(Reader(data))?;
                }
            }
        }
        reader.0.is_empty().then_some(())
    }

    #[inline]
    fn read_question(&mut self, reader: &mut Reader<'a>) -> Option<()> {
        let mut length = 0;
        loop {
            // Nothing comes before the question, so it cannot be compressed.
            match *reader.0.get(length)? {
                0 => break,
                label @ ..64 => length += 1 + usize::from(label),
                _ => return None,
            }
        }
        if length >= LONGEST_NAME {
            return None;
        }
        self.question = reader.take(length + 5)?;
        let mut end = Reader(&self.question[length + 1..]);
        (self.kind, self.class) = (end.u16()?, end.u16()?);
        Some(())
    }
}

impl<'a> Edns<'a> {
    #[inline]
    fn read_options(&mut self, mut reader: Reader<'a>) -> Option<()> {
        while !reader.0.is_empty() {
            let (code, data) = (reader.u16()?, reader.counted()?);
            if code == CLIENT_SUBNET {
                if self.subnet.is_some() {
                    return None;
                }
                self.subnet = Some(Subnet::read(data)?);
            } else if code == COOKIE && self.cookie.is_none() {
                self.cookie = Some(matches!(data.len(), 8 | 16..=40).then_some(data)?);
            }
        }
        Some(())
    }
}

impl<'a> Subnet<'a> {
    #[inline]
    fn read(raw: &'a [u8]) -> Option<Self> {
        let [0, family, length, _scope, bytes @ ..] = raw else {
            return None;
        };
        if bytes.len() != usize::from(*length).div_ceil(8) {
            return None;
        }
        let prefix = match (family, length) {
            // dig sends family 0 for "no subnet".
            (1, _) | (0, 0) => Prefix::around(
                Ipv4Addr::from_bits(leading(bytes, *length, 32)? as u32).into(),
                *length,
            ),
            (2, _) => Prefix::around(
                Ipv6Addr::from_bits(leading(bytes, *length, 128)?).into(),
                *length,
            ),
            _ => return None,
        };
        Some(Self { raw, prefix })
    }

    /// Turns a scope in the prefix's family into one in the option's, for IPv4-mapped subnets.
    pub(crate) fn scope_as_sent(&self, scope: u8) -> u8 {
        if scope > 0 {
            scope + (self.raw[2] - self.prefix.length())
        } else {
            0
        }
    }
}

/// An address of `width` bits that starts with these bytes, unless a bit is set past `length`.
/// Shifts keep it in registers, where a copy into an array stalls the next read.
#[inline]
fn leading(bytes: &[u8], length: u8, width: u32) -> Option<u128> {
    let value = bytes
        .iter()
        .fold(0, |value: u128, byte| value << 8 | u128::from(*byte));
    let address = value
        .checked_shl(width.checked_sub(8 * bytes.len() as u32)?)
        .unwrap_or(0);
    (address.trailing_zeros() + u32::from(length) >= width).then_some(address)
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    #[inline]
    fn u16(&mut self) -> Option<u16> {
        self.take(2)
            .map(|bytes| u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    #[inline]
    fn counted(&mut self) -> Option<&'a [u8]> {
        let length = self.u16()?;
        self.take(length.into())
    }

    #[inline]
    fn skip_name(&mut self) -> Option<()> {
        loop {
            match self.take(1)?[0] {
                0 => return Some(()),
                label @ ..64 => self.take(label.into())?,
                192.. => return self.take(1).map(drop),
                _ => return None,
            };
        }
    }
}
