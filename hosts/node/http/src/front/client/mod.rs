//! Who the client is, behind any proxies that the operator trusts.

mod proxy_protocol;

pub use proxy_protocol::{parse_binary, parse_text, read_proxy_header};

use donar_core::net::Prefix;
use hyper::HeaderMap;
use std::net::{IpAddr, SocketAddr};

/// The header to which each proxy adds the address of its own peer.
pub const FORWARDED_FOR: &str = "x-forwarded-for";

/// Whether the address is that of a trusted proxy.
pub fn is_trusted(address: IpAddr, proxies: &[Prefix]) -> bool {
    proxies.iter().any(|proxy| proxy.contains(address))
}

/// The client's address: the first untrusted one, going back from the peer along [`FORWARDED_FOR`].
///
/// Each trusted proxy vouches for the address before it. Whatever a client wrote lies further left.
pub fn address(headers: &HeaderMap, peer: IpAddr, proxies: &[Prefix]) -> IpAddr {
    if !is_trusted(peer, proxies) {
        return peer;
    }
    let hops_backwards = headers
        .get_all(FORWARDED_FOR)
        .iter()
        .rev()
        .flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    let mut client = peer;
    for hop in hops_backwards.map_while(parse_hop) {
        client = hop.to_canonical();
        if !is_trusted(client, proxies) {
            break;
        }
    }
    client
}

/// Reads an address, with or without a port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let with_port: SocketAddr = text.parse().ok()?;
    Some(with_port.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_trusted_proxies_are_believed() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, header, client) in [
            ("11.0.0.1", "12.0.0.1", "11.0.0.1"),
            ("10.0.0.1", "13.0.0.1, 12.0.0.1:80, 10.0.0.2", "12.0.0.1"),
            ("10.0.0.1", "12.0.0.1, unknown", "10.0.0.1"),
        ] {
            let headers =
                HeaderMap::from_iter([(FORWARDED_FOR.parse().unwrap(), header.parse().unwrap())]);
            assert_eq!(
                address(&headers, peer.parse().unwrap(), &proxies).to_string(),
                client
            );
        }
    }
}
