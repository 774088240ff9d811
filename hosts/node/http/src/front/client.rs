//! Who the client is, behind any proxies that the operator trusts.

use donar_core::net::Prefix;
use hyper::HeaderMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

pub const FORWARDED_FOR: &str = "x-forwarded-for";
const BINARY_SIGNATURE: &[u8; 12] = b"\r\n\r\n\0\r\nQUIT\n";
const LONGEST_TEXT_HEADER: usize = 107;

pub fn is_trusted(address: IpAddr, proxies: &[Prefix]) -> bool {
    proxies.iter().any(|proxy| proxy.contains(address))
}

/// Each trusted proxy vouches for the address before it. Whatever a client wrote lies further left.
pub fn address(headers: &HeaderMap, peer: IpAddr, proxies: &[Prefix]) -> IpAddr {
    let mut client = peer;
    let lines = || {
        headers
            .get_all(FORWARDED_FOR)
            .iter()
            .rev()
            .map(|line| line.as_bytes())
    };
    let hops = is_trusted(peer, proxies)
        .then(lines)
        .into_iter()
        .flatten()
        .flat_map(|line| line.rsplit(|byte| *byte == b','));
    for hop in hops.map(|hop| str::from_utf8(hop).unwrap_or("?").trim()) {
        match hop
            .parse()
            .or_else(|_| hop.parse::<SocketAddr>().map(|with_port| with_port.ip()))
        {
            Ok(address) if is_trusted(client, proxies) => client = IpAddr::to_canonical(&address),
            _ => break,
        }
    }
    client
}

/// Takes a PROXY protocol header, version 1 or 2, off the stream if it starts with one.
pub async fn read_proxy_header(stream: &mut TcpStream) -> io::Result<Option<IpAddr>> {
    let mut start = [0; 6];
    // No HTTP request or TLS greeting is shorter, so waiting for these bytes is safe.
    while (1..start.len()).contains(&stream.peek(&mut start).await?) {
        tokio::time::sleep(std::time::Duration::from_millis(5)).await;
    }
    if start == *b"PROXY " {
        let mut line = Vec::new();
        while !line.ends_with(b"\r\n") && line.len() < LONGEST_TEXT_HEADER {
            line.push(stream.read_u8().await?);
        }
        return parse_text(&line).ok_or(ErrorKind::InvalidData.into());
    }
    if start != BINARY_SIGNATURE[..start.len()] {
        return Ok(None);
    }
    let mut head = [0; 14];
    stream.read_exact(&mut head).await?;
    let mut body = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut body).await?;
    parse_binary(head, &body).ok_or(ErrorKind::InvalidData.into())
}

/// The inner `None` is for a proxy's own connection, such as its health check.
pub fn parse_text(line: &[u8]) -> Option<Option<IpAddr>> {
    match std::str::from_utf8(line)
        .ok()?
        .strip_suffix("\r\n")?
        .split(' ')
        .collect::<Vec<&str>>()[..]
    {
        [_, "UNKNOWN", ..] => Some(None),
        [_, "TCP4" | "TCP6", source, _, _, _] => source.parse().ok().map(Some),
        _ => None,
    }
}

pub fn parse_binary(head: [u8; 14], body: &[u8]) -> Option<Option<IpAddr>> {
    match (head.strip_prefix(BINARY_SIGNATURE)?, head[13] >> 4) {
        ([0x21, _], 1) => Some(Some((*body.first_chunk::<4>()?).into())),
        ([0x21, _], 2) => Some(Some((*body.first_chunk::<16>()?).into())),
        ([0x20 | 0x21, _], _) => Some(None),
        _ => None,
    }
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

    #[test]
    fn both_forms_of_the_proxy_header_are_read() {
        let binary = |command: u8, body: &[u8]| {
            parse_binary(
                [&BINARY_SIGNATURE[..], &[command, 0x11]]
                    .concat()
                    .try_into()
                    .unwrap(),
                body,
            )
        };
        let client = Some(Some([11, 0, 0, 1].into()));
        assert_eq!(
            [
                parse_text(b"PROXY TCP4 11.0.0.1 12.0.0.1 1 2\r\n"),
                binary(0x21, &[11, 0, 0, 1, 0, 0])
            ],
            [client; 2]
        );
        assert_eq!(
            [parse_text(b"PROXY UNKNOWN\r\n"), binary(0x20, &[])],
            [Some(None); 2]
        );
        assert_eq!(
            [
                parse_text(b"PROXY TCP4 x y 1 2\r\n"),
                binary(0x21, &[1]),
                binary(0x31, &[])
            ],
            [None; 3]
        );
    }
}
