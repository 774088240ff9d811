//! The fields of types that have fallen out of use, but that old zones still hold.

use super::addresses::parse_ipv6;
use super::basic::{Name, Number, Text};
use super::dnssec::Kind;
use super::{Field, Outcome, Parser, Printer, bits_in, ensure, set_bit};
use crate::record::codes::{IP_PROTOCOLS, SERVICES, look_up};
use crate::record::words::{hex, number, quoted};
use data_encoding::HEXLOWER;
use std::net::Ipv6Addr;

/// In a WKS record: a protocol, and a bitmap of its ports (RFC 1035).
pub struct Services;

impl Services {
    const MOST_BITMAP_BYTES: usize = (1 << 16) / 8;
}

impl Field for Services {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        Number::named(1, IP_PROTOCOLS).parse(parser)?;
        let mut bitmap = Vec::new();
        for word in parser.rest() {
            let named = look_up(SERVICES, word).map(|port| port as u16);
            let port = named.or_else(|| word.parse().ok()).ok_or_else(|| {
                format!("{word:?} is not a service known here; write its port's number")
            })?;
            set_bit(&mut bitmap, port.into());
        }
        parser.put(bitmap)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        Number::plain(1).print(printer)?;
        let bitmap = printer.all(0)?;
        let is_sound = bitmap.len() <= Self::MOST_BITMAP_BYTES && bitmap.last() != Some(&0);
        ensure(is_sound, "its bitmap is unsound")?;
        bits_in(bitmap).try_for_each(|port| printer.put(port))
    }
}

/// The set of types in an NXT record (RFC 2535).
pub struct OldKindBitmap(pub Kind);

impl OldKindBitmap {
    const MOST_BYTES: usize = 16;
}

impl Field for OldKindBitmap {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let mut bitmap = Vec::new();
        for word in parser.rest() {
            set_bit(&mut bitmap, self.0.number_of(word)?.into());
        }
        parser.put(bitmap)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let Self(Kind(_, name_of)) = self;
        let bitmap = printer.all(0)?;
        let has_type_zero = bits_in(bitmap).next() == Some(0);
        let is_sound = bitmap.len() <= Self::MOST_BYTES && bitmap.last() != Some(&0);
        ensure(is_sound && !has_type_zero, "its bitmap is unsound")?;
        bits_in(bitmap).try_for_each(|kind| printer.put(name_of(kind as u16)))
    }

    fn is_optional(&self) -> bool {
        true
    }
}

/// An address in an X.25 network (RFC 1183).
pub struct X25Address;

impl X25Address {
    const FEWEST_DIGITS: usize = 4;
}

impl Field for X25Address {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        Text.parse(parser)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let digits = printer.string()?;
        let is_sound = digits.len() >= Self::FEWEST_DIGITS && digits.iter().all(u8::is_ascii_digit);
        ensure(is_sound, "an address has four digits or more")?;
        printer.put(quoted(digits))
    }
}

/// An OSI address, such as `0x47.0005.80` (RFC 1706).
pub struct NsapAddress;

impl Field for NsapAddress {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?.to_ascii_lowercase();
        let digits = word.strip_prefix("0x").ok_or("an address starts with 0x")?;
        parser.put(hex(&digits.replace('.', ""))?)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let digits = HEXLOWER.encode(printer.all(1)?);
        printer.put(format_args!("0x{digits}"))
    }
}

/// An ATM address: hexadecimal digits, or `+` and a telephone number.
pub struct AtmAddress;

impl AtmAddress {
    const HEXADECIMAL: u8 = 0;
    const TELEPHONE: u8 = 1;
}

impl Field for AtmAddress {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?.replace('.', "");
        let (format, address) = match word.strip_prefix('+') {
            Some(digits) => (Self::TELEPHONE, digits.into()),
            None => (Self::HEXADECIMAL, hex(&word)?),
        };
        parser.put([format])?;
        parser.put(address)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let format = printer.byte()?;
        let address = printer.all(1)?;
        if format != Self::TELEPHONE {
            return printer.put(HEXLOWER.encode(address));
        }
        let is_number = address.iter().all(u8::is_ascii_digit);
        ensure(is_number, "a telephone number has only digits")?;
        printer.put(format_args!("+{}", String::from_utf8_lossy(address)))
    }
}

/// An A6 record: a prefix's length, the address's bits after it, and the prefix's name (RFC 2874).
pub struct ChainedAddress;

impl ChainedAddress {
    const BITS: u8 = 128;

    /// How many bytes the bits after a prefix take, and a mask for those bits.
    fn suffix(prefix_bits: u8) -> Result<(usize, u128), String> {
        let bits = Self::BITS.checked_sub(prefix_bits);
        let bits = bits.ok_or("a prefix has at most 128 bits")?;
        let mask = u128::MAX.checked_shr(prefix_bits.into()).unwrap_or(0);
        Ok((bits.div_ceil(8).into(), mask))
    }
}

impl Field for ChainedAddress {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let prefix_bits: u8 = number(parser.word()?)?;
        let (length, mask) = Self::suffix(prefix_bits)?;
        parser.put([prefix_bits])?;
        if length > 0 {
            let bytes = (parse_ipv6(parser.word()?)?.to_bits() & mask).to_be_bytes();
            parser.put(&bytes[bytes.len() - length..])?;
        }
        if prefix_bits > 0 {
            Name.parse(parser)?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let prefix_bits = printer.byte()?;
        let (length, mask) = Self::suffix(prefix_bits)?;
        printer.put(prefix_bits)?;
        if length > 0 {
            let bytes = printer.take(length)?.iter();
            let bits = bytes.fold(0, |bits, byte| (bits << 8) | u128::from(*byte));
            ensure(bits & mask == bits, "the address has bits of the prefix")?;
            printer.put(Ipv6Addr::from_bits(bits))?;
        }
        if prefix_bits > 0 {
            Name.print(printer)?;
        }
        Ok(())
    }
}
