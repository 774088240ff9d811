//! The fields that hold addresses and networks.

use super::basic::{Name, Number};
use super::{Field, Outcome, Parser, Printer, ensure};
use crate::record::words::number;
use data_encoding::HEXLOWER;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// An IPv4 address.
pub struct Ipv4;

impl Field for Ipv4 {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let address: Ipv4Addr = word
            .parse()
            .map_err(|_| format!("{word:?} is not an IPv4 address"))?;
        parser.put(address.octets())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let address = Ipv4Addr::from(printer.array::<4>()?);
        printer.put(address)
    }
}

/// An IPv6 address.
pub struct Ipv6;

impl Field for Ipv6 {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let address = parse_ipv6(parser.word()?)?;
        parser.put(address.octets())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let address = Ipv6Addr::from(printer.array::<16>()?);
        printer.put(address)
    }
}

pub(super) fn parse_ipv6(word: &str) -> Result<Ipv6Addr, String> {
    word.parse()
        .map_err(|_| format!("{word:?} is not an IPv6 address"))
}

/// An address in groups of hexadecimal digits, whose leading zeros may be left out.
pub struct HexGroups {
    count: usize,
    group_bytes: usize,
    separator: &'static str,
}

impl HexGroups {
    /// As in `00-00-5e-00-53-2a` (RFC 7043).
    pub const EUI48: Self = Self::new(6, 1, "-");
    pub const EUI64: Self = Self::new(8, 1, "-");
    /// As in `0014:4fff:ff20:ee64` (RFC 6742).
    pub const LOCATOR: Self = Self::new(4, 2, ":");

    const fn new(count: usize, group_bytes: usize, separator: &'static str) -> Self {
        Self {
            count,
            group_bytes,
            separator,
        }
    }
}

impl Field for HexGroups {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let fault = || {
            format!(
                "{word:?} is not {} groups of hexadecimal digits",
                self.count
            )
        };
        if word.split(self.separator).count() != self.count {
            return Err(fault());
        }
        for group in word.split(self.separator) {
            let value = u16::from_str_radix(group, 16).ok();
            let value = value.filter(|_| group.len() <= 2 * self.group_bytes);
            let bytes = value.ok_or_else(fault)?.to_be_bytes();
            parser.put(&bytes[bytes.len() - self.group_bytes..])?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let bytes = printer.take(self.count * self.group_bytes)?;
        let groups = bytes.chunks(self.group_bytes);
        let groups: Vec<String> = groups.map(|group| HEXLOWER.encode(group)).collect();
        printer.put(groups.join(self.separator))
    }
}

/// An item of an APL record, such as `!1:192.0.2.0/24` (RFC 3123).
pub struct AddressPrefix;

impl AddressPrefix {
    const IPV4: u16 = 1;
    const IPV6: u16 = 2;
    /// The bit for `!`, in the byte that counts the address's bytes.
    const NEGATED: u8 = 0x80;
}

impl Field for AddressPrefix {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let fault = || format!("{word:?} is not a network such as 1:192.0.2.0/24");
        let (negation, item) = match word.strip_prefix('!') {
            Some(item) => (Self::NEGATED, item),
            None => (0, word),
        };
        let (family, network) = item.split_once(':').ok_or_else(fault)?;
        let (address, length) = network.split_once('/').ok_or_else(fault)?;
        let family: u16 = number(family)?;
        let mut bytes = match (family, address.parse()) {
            (Self::IPV4, Ok(IpAddr::V4(address))) => address.octets().to_vec(),
            (Self::IPV6, Ok(IpAddr::V6(address))) => address.octets().to_vec(),
            _ => return Err(fault()),
        };
        while bytes.last() == Some(&0) {
            bytes.pop();
        }
        parser.put(family.to_be_bytes())?;
        parser.put([number(length)?, negation | bytes.len() as u8])?;
        parser.put(bytes)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let family = printer.u16()?;
        let [length, count] = printer.array()?;
        let negation = if count & Self::NEGATED == 0 { "" } else { "!" };
        let bytes = printer.take((count & !Self::NEGATED).into())?;
        let padded = |index: usize| bytes.get(index).copied().unwrap_or(0);
        let (address, size) = match family {
            Self::IPV4 => (IpAddr::from(std::array::from_fn::<u8, 4, _>(padded)), 4),
            Self::IPV6 => (IpAddr::from(std::array::from_fn::<u8, 16, _>(padded)), 16),
            // This does not read back, so the record is written in the generic form.
            _ => return printer.put(family),
        };
        let fits = bytes.len() <= size && usize::from(length) <= 8 * size;
        ensure(fits, "a network is longer than its family's addresses")?;
        ensure(bytes.last() != Some(&0), "an address ends with a zero byte")?;
        printer.put(format_args!("{negation}{family}:{address}/{length}"))
    }
}

/// The field for a gateway or relay of a type: none, IPv4, IPv6 or a name.
fn gateway(kind: u8) -> Result<&'static dyn Field, String> {
    match kind {
        0 => Ok(&NoGateway),
        1 => Ok(&Ipv4),
        2 => Ok(&Ipv6),
        3 => Ok(&Name),
        _ => Err(format!("{kind} is not a type of gateway")),
    }
}

struct NoGateway;

impl Field for NoGateway {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        ensure(
            parser.word()? == ".",
            "a gateway of type 0 is written \".\"",
        )
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        printer.put(".")
    }
}

/// In an IPSECKEY record: the gateway's type, the key's algorithm, and the gateway (RFC 4025).
pub struct IpsecGateway;

impl Field for IpsecGateway {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let kind: u8 = number(parser.word()?)?;
        parser.put([kind])?;
        Number::plain(1).parse(parser)?;
        gateway(kind)?.parse(parser)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let [kind, algorithm] = printer.array()?;
        printer.put(format_args!("{kind} {algorithm}"))?;
        gateway(kind)?.print(printer)
    }
}

/// In an AMTRELAY record: whether discovery is optional, the relay's type, and the relay (RFC 8777).
pub struct MulticastRelay;

impl MulticastRelay {
    /// The bit for optional discovery, in the byte of the type.
    const OPTIONAL: u8 = 0x80;
}

impl Field for MulticastRelay {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let flag = match parser.word()? {
            "0" => 0,
            "1" => Self::OPTIONAL,
            other => return Err(format!("{other:?} is not 0 or 1")),
        };
        let kind: u8 = number(parser.word()?)?;
        parser.put([flag | kind])?;
        gateway(kind)?.parse(parser)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let byte = printer.byte()?;
        let kind = byte & !Self::OPTIONAL;
        printer.put(format_args!("{} {kind}", byte / Self::OPTIONAL))?;
        match gateway(kind) {
            Ok(relay) => relay.print(printer),
            // A type of the future, which has only the generic form.
            Err(_) => printer.all(0).map(drop),
        }
    }
}
