//! Recognises a node's other listeners, for a user who has named the wrong port.

use donar_core::limits::DATAGRAM_BYTES;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

/// How long a listener has to show what it is.
const PATIENCE: Duration = Duration::from_millis(500);
/// The bit in a DNS message's third byte that marks a reply.
const DNS_REPLY_BIT: u8 = 0x80;
/// A query with no question. Its id is what an update starts with, so both get the same reply.
const DNS_PROBE: &[u8] = b"DU\0\0\0\0\0\0\0\0\0\0";
/// A long header with a version that is reserved to be refused (RFC 9000, section 15), and two
/// connection ids of eight bytes.
const QUIC_PROBE_HEADER: &[u8] = b"\xc0\x0a\x0a\x0a\x0a\x08DONAR-to\x08DONAR-by";
const HTTP_PROBE: &[u8] = b"HEAD / HTTP/1.0\r\n\r\n";
/// The first bytes of a TLS alert.
const TLS_ALERT: &[u8] = &[21, 3];

/// What answers at an address that should take updates.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum OtherListener {
    #[error("DNS")]
    Dns,
    #[error("the mesh")]
    Mesh,
    #[error("HTTP")]
    Http,
}

impl OtherListener {
    /// The listener that has sent this datagram in reply to an update or a probe.
    pub fn of_datagram(reply: &[u8]) -> Option<Self> {
        match reply {
            [b'D', b'U', flags, ..] if flags & DNS_REPLY_BIT != 0 => Some(Self::Dns),
            // A long header of version zero lists the versions that a QUIC server has.
            [0x80..=0xff, 0, 0, 0, 0, ..] => Some(Self::Mesh),
            _ => None,
        }
    }

    /// Asks what listens at an address where an update has failed.
    pub fn at(address: SocketAddr) -> Option<Self> {
        let by_udp = Self::by_udp(address).ok().flatten();
        by_udp.or_else(|| Self::by_tcp(address).ok().flatten())
    }

    fn by_udp(address: SocketAddr) -> io::Result<Option<Self>> {
        let socket = connect_udp(address)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.send(DNS_PROBE)?;
        socket.send(&quic_probe())?;
        let mut reply = [0; DATAGRAM_BYTES];
        // A DNS server may answer both, in either order.
        for _ in 0..2 {
            let length = socket.recv(&mut reply)?;
            if let Some(listener) = Self::of_datagram(&reply[..length]) {
                return Ok(Some(listener));
            }
        }
        Ok(None)
    }

    fn by_tcp(address: SocketAddr) -> io::Result<Option<Self>> {
        let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(HTTP_PROBE)?;
        let mut start = [0; 4];
        stream.read_exact(&mut start)?;
        let is_http = start == *b"HTTP" || start.starts_with(TLS_ALERT);
        Ok(is_http.then_some(Self::Http))
    }

    /// What to tell the user.
    pub fn hint(self) -> String {
        format!(
            "that port serves {self}, not updates; --node takes the address of listen.update, \
             by default port 5301"
        )
    }
}

/// A datagram that a QUIC server answers, and an update listener ignores.
pub fn quic_probe() -> Vec<u8> {
    let mut probe = QUIC_PROBE_HEADER.to_vec();
    probe.resize(DATAGRAM_BYTES, 0);
    probe
}

/// A socket that exchanges datagrams with that address alone.
pub fn connect_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = if address.is_ipv4() {
        UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?
    } else {
        UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?
    };
    socket.connect(address)?;
    Ok(socket)
}
