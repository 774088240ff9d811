//! Reads the addresses of servers from arguments.

use anyhow::{Context, Result};
use std::net::{AddrParseError, IpAddr, SocketAddr, ToSocketAddrs};

const DNS_PORT: u16 = 53;

/// Reads a DNS server's address, whose port may be left out.
pub fn dns_address(text: &str) -> Result<SocketAddr, AddrParseError> {
    match text.parse::<IpAddr>() {
        Ok(address) => Ok(SocketAddr::new(address, DNS_PORT)),
        Err(_) => text.parse(),
    }
}

/// Looks up a host and port. It prefers IPv4, where nodes listen by default.
pub fn resolve(address: &str) -> Result<SocketAddr> {
    let ascii: String = donar_files::idn::parse(address).map_err(anyhow::Error::msg)?;
    let found = ascii
        .to_socket_addrs()
        .with_context(|| format!("{address:?} is not a known host and port"))?;
    found
        .min_by_key(SocketAddr::is_ipv6)
        .with_context(|| format!("{address} has no address"))
}
