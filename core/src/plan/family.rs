//! Address families, which are planned apart when their replicas differ.

use core::net::IpAddr;

/// The kind of address that a query asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// IPv4, as in an A record.
    V4,
    /// IPv6, as in an AAAA record.
    V6,
}

impl Family {
    /// Both families, in the order of their indexes.
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];
    /// The one to pick for by HTTP. Any replica can take such a request, so both are alike.
    pub const OF_HTTP: Self = Self::V4;

    /// The family of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::V4
        } else {
            Self::V6
        }
    }
}
