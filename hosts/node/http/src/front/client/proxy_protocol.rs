//! HAProxy's PROXY protocol, by which a proxy names its client at the start of a connection.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::Duration;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

/// How version 1 starts. No HTTP request or TLS greeting is shorter, so waiting for this many bytes
/// is safe.
const TEXT_SIGNATURE: &[u8; 6] = b"PROXY ";
/// The protocol's limit for version 1, with the line's end.
const LONGEST_TEXT_HEADER: usize = 107;

/// How version 2 starts.
const BINARY_SIGNATURE: &[u8; 12] = b"\r\n\r\n\0\r\nQUIT\n";
/// The signature, a byte of version and command, and a byte of address family and transport.
const BINARY_HEAD_BYTES: usize = BINARY_SIGNATURE.len() + 2;
/// Version 2, for a connection of the proxy's own.
const COMMAND_LOCAL: u8 = 0x20;
/// Version 2, for a client's connection.
const COMMAND_PROXY: u8 = 0x21;
const FAMILY_IPV4: u8 = 1;
const FAMILY_IPV6: u8 = 2;

/// The pause between peeks, which return at once while any byte is there.
const PEEK_INTERVAL: Duration = Duration::from_millis(5);

/// Takes a PROXY protocol header, version 1 or 2, off the stream if it starts with one, and returns
/// the client that it names.
pub async fn read_proxy_header(stream: &mut TcpStream) -> io::Result<Option<IpAddr>> {
    let start = peek_start(stream).await?;
    let parsed = if start == *TEXT_SIGNATURE {
        parse_text(&read_line(stream).await?)
    } else if BINARY_SIGNATURE.starts_with(&start) {
        let mut head = [0; BINARY_HEAD_BYTES];
        stream.read_exact(&mut head).await?;
        let length = stream.read_u16().await?;
        let mut body = vec![0; length.into()];
        stream.read_exact(&mut body).await?;
        parse_binary(head, &body)
    } else {
        return Ok(None);
    };
    parsed.ok_or(ErrorKind::InvalidData.into())
}

/// The stream's first bytes, which stay on it. Zeros if it is closed before any come.
async fn peek_start(stream: &TcpStream) -> io::Result<[u8; TEXT_SIGNATURE.len()]> {
    let mut start = [0; TEXT_SIGNATURE.len()];
    loop {
        let length = stream.peek(&mut start).await?;
        if length == 0 || length == start.len() {
            return Ok(start);
        }
        tokio::time::sleep(PEEK_INTERVAL).await;
    }
}

/// Reads byte by byte, so that what follows the line stays on the stream.
async fn read_line(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    while !line.ends_with(b"\r\n") && line.len() < LONGEST_TEXT_HEADER {
        line.push(stream.read_u8().await?);
    }
    Ok(line)
}

/// Reads the client from a header of version 1. `None` if it is malformed, and `Some(None)` for a
/// proxy's own connection, such as its health check.
pub fn parse_text(line: &[u8]) -> Option<Option<IpAddr>> {
    let text = str::from_utf8(line).ok()?.strip_suffix("\r\n")?;
    let fields: Vec<&str> = text.split(' ').collect();
    match fields[..] {
        [_, "UNKNOWN", ..] => Some(None),
        [_, "TCP4" | "TCP6", source, _, _, _] => source.parse().ok().map(Some),
        _ => None,
    }
}

/// Reads the client from a header of version 2, with the same results as [`parse_text`].
pub fn parse_binary(head: [u8; BINARY_HEAD_BYTES], body: &[u8]) -> Option<Option<IpAddr>> {
    let [signature @ .., command, family_and_transport] = head;
    if signature != *BINARY_SIGNATURE {
        return None;
    }
    let family = family_and_transport >> 4;
    let client = match (command, family) {
        (COMMAND_PROXY, FAMILY_IPV4) => Some(IpAddr::from(*body.first_chunk::<4>()?)),
        (COMMAND_PROXY, FAMILY_IPV6) => Some(IpAddr::from(*body.first_chunk::<16>()?)),
        (COMMAND_PROXY | COMMAND_LOCAL, _) => None,
        _ => return None,
    };
    Some(client)
}

#[cfg(test)]
mod tests {
    use super::*;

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
