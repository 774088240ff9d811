//! Network prefixes, and which addresses are reachable from the Internet.

use crate::{Invalid, invalid, require};
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use core::{fmt, str::FromStr};
use serde::{Deserialize, Serialize};

/// The leading bits that mark an IPv6 address as a mapped IPv4 one.
const MAPPED_BITS: u8 = 96;

/// A network such as `198.51.100.0/24`. No bit is set past its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "(IpAddr, u8)")]
pub struct Prefix(IpAddr, u8);

impl Prefix {
    /// The network of that length around an address. IPv4-mapped networks become IPv4 ones.
    #[inline]
    pub fn around(address: IpAddr, length: u8) -> Self {
        match (address, address.to_canonical()) {
            (IpAddr::V4(v4), _) => {
                let host_bits = u32::MAX.checked_shr(length.into()).unwrap_or(0);
                Self(
                    Ipv4Addr::from_bits(v4.to_bits() & !host_bits).into(),
                    length.min(32),
                )
            }
            (_, v4 @ IpAddr::V4(_)) if length >= MAPPED_BITS => {
                Self::around(v4, length - MAPPED_BITS)
            }
            (IpAddr::V6(v6), _) => {
                let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
                Self(
                    Ipv6Addr::from_bits(v6.to_bits() & !host_bits).into(),
                    length.min(128),
                )
            }
        }
    }

    /// The network's first address.
    pub fn first(self) -> IpAddr {
        self.0
    }

    /// How many leading bits its addresses share.
    pub fn length(self) -> u8 {
        self.1
    }

    /// Whether the address lies in this network.
    pub fn contains(self, address: IpAddr) -> bool {
        Self::around(address.to_canonical(), self.1) == self
    }
}

impl TryFrom<(IpAddr, u8)> for Prefix {
    type Error = Invalid;

    fn try_from((address, length): (IpAddr, u8)) -> Result<Self, Invalid> {
        require!(
            length <= bits(address),
            "{address}/{length} is longer than {} bits",
            bits(address)
        );
        let prefix = Self::around(address, length);
        require!(
            prefix.0.to_canonical() == address.to_canonical(),
            "{address}/{length} has bits set past its length; the network is {prefix}"
        );
        Ok(prefix)
    }
}

/// Reads `address/length`, or a lone address.
impl FromStr for Prefix {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let unreadable = || invalid!("{text:?} is not a network such as 198.51.100.0/24");
        let (address, length) = match text.split_once('/') {
            Some((address, length)) => (address, Some(length)),
            None => (text, None),
        };
        let address: IpAddr = address.parse().map_err(|_| unreadable())?;
        let length = length
            .map_or(Ok(bits(address)), str::parse)
            .map_err(|_| unreadable())?;
        (address, length).try_into()
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.0, self.1)
    }
}

fn bits(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

/// Whether the address means something only inside one host or site.
pub fn is_unroutable(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => {
            let is_this_network = matches!(v4.octets(), [0, ..]);
            let is_carrier_nat = matches!(v4.octets(), [100, 64..=127, ..]);
            let is_multicast_or_reserved = matches!(v4.octets(), [224..=255, ..]);
            v4.is_loopback()
                || v4.is_private()
                || v4.is_link_local()
                || is_carrier_nat
                || is_this_network
                || is_multicast_or_reserved
        }
        IpAddr::V6(v6) => {
            let is_global_unicast = matches!(v6.segments(), [0x2000..=0x3fff, ..]);
            !is_global_unicast
        }
    }
}

/// Whether a customer may make a node connect to this address.
pub fn is_public(address: IpAddr) -> bool {
    !is_unroutable(address)
        && match address.to_canonical() {
            // Protocol assignments and benchmarking; some clouds put metadata services in the former.
            IpAddr::V4(v4) => !matches!(v4.octets(), [192, 0, 0, _] | [198, 18 | 19, _, _]),
            // Teredo and 6to4 can wrap a private IPv4 address.
            IpAddr::V6(v6) => !matches!(v6.segments(), [0x2001, 0, ..] | [0x2002, ..]),
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_networks_and_lone_addresses() {
        for (text, shown) in [
            ("198.51.100.0/24", "198.51.100.0/24"),
            ("192.0.2.1", "192.0.2.1/32"),
            ("0.0.0.0/0", "0.0.0.0/0"),
            ("2001:DB8::/32", "2001:db8::/32"),
            ("::ffff:192.0.2.0/120", "192.0.2.0/24"),
        ] {
            assert_eq!(text.parse::<Prefix>().unwrap().to_string(), shown);
        }
        for bad in ["192.0.2.1/24", "192.0.2.0/33", "::1/129", "192.0.2.0/", "x"] {
            assert!(bad.parse::<Prefix>().is_err(), "{bad}");
        }
    }

    #[test]
    fn only_global_addresses_are_public() {
        let private = "127.0.0.1 10.1.2.3 172.16.0.1 192.168.0.1 169.254.1.1 100.64.0.1 0.0.0.0 224.0.0.1 \
            255.255.255.255 192.0.0.1 198.18.0.1 :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1 \
            64:ff9b::a00:1 2002:a00:1::1 2001::1";
        for address in private.split_whitespace() {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in [
            "192.0.2.1",
            "172.32.0.1",
            "100.128.0.1",
            "2001:db8::1",
            "::ffff:192.0.2.1",
        ] {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }
}
