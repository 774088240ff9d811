//! Reads addresses as logs write them.

use donar_core::net::is_unroutable;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// Stands for a client that is logged by name.
pub const NAMED: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

/// What a line says of its client. A broken line has neither address.
#[derive(Default)]
pub struct Addresses {
    /// The address that connected.
    pub connection: Option<IpAddr>,
    /// The address in the field that was chosen instead.
    pub chosen: Option<IpAddr>,
}

/// The address in a field, without any brackets, port, zone or further forwarders.
pub fn first_in(field: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(field).ok()?.split([',', '%']).next()?;
    text.trim_matches(['[', ']'])
        .parse()
        .or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()))
        .ok()
}

/// The address in a field that always ends with a port, even after IPv6 without brackets.
pub fn before_port(field: &[u8]) -> Option<IpAddr> {
    first_in(&field[..memchr::memrchr(b':', field)?])
}

/// The client in a list of forwarders, as in `X-Forwarded-For` or `Forwarded`. That is its first
/// public address, since an office's own proxy may put a private one in front.
pub fn client_among(list: &[u8]) -> Option<IpAddr> {
    let items = list.split(|byte| b",;".contains(byte));
    let mut addresses = items.filter_map(|item| {
        let item = item.trim_ascii();
        let item = item.strip_prefix(b"for=").unwrap_or(item);
        let bare = std::str::from_utf8(item).ok()?.trim_matches(['"', '\\']);
        first_in(bare.as_bytes())
    });
    let first = addresses.clone().next();
    addresses.find(|address| !is_unroutable(*address)).or(first)
}
