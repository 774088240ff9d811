//! Asks a server one question.

use donar_dns::query::{HEADER_BYTES, Query};
use hickory_proto::op::{self, Edns, Message};
use hickory_proto::rr::{Name, RecordType};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

const WAITS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(3)];

/// Asks a resolver.
pub async fn ask(server: SocketAddr, name: &str, kind: RecordType) -> io::Result<Message> {
    let name =
        Name::from_ascii(format!("{}.", name.trim_end_matches('.'))).map_err(io::Error::other)?;
    send(server, name, kind, true).await
}

pub async fn send(
    server: SocketAddr,
    name: Name,
    kind: RecordType,
    recurses: bool,
) -> io::Result<Message> {
    let (mut query, mut edns) = (Message::query(), Edns::new());
    query.metadata.recursion_desired = recurses;
    edns.set_max_payload(donar_dns::wire::LARGEST_DATAGRAM as u16);
    let bytes = query
        .add_query(op::Query::query(name, kind))
        .set_edns(edns)
        .to_vec()
        .map_err(io::Error::other)?;
    Message::from_vec(&exchange(server, bytes, WAITS).await?).map_err(io::Error::other)
}

/// Sends the query from a random port with a random id, and again after the first wait. Only a
/// reply with that port, id and question counts. A truncated one is fetched over TCP.
pub async fn exchange(
    server: SocketAddr,
    mut bytes: Vec<u8>,
    waits: [Duration; 2],
) -> io::Result<Vec<u8>> {
    getrandom::fill(&mut bytes[..2]).map_err(|error| io::Error::other(error.to_string()))?;
    let query = Query::read(&bytes).ok_or(ErrorKind::InvalidInput)?;
    let is_reply = |reply: &[u8]| {
        let echoed = reply
            .get(HEADER_BYTES..HEADER_BYTES + query.question.len())
            .map(|echoed| echoed.split_at(query.name().len()));
        echoed.is_some_and(|(name, rest)| {
            name.eq_ignore_ascii_case(query.name()) && query.question.ends_with(rest)
        }) && reply[..2] == bytes[..2]
            && reply[2] & 0xf8 == 0x80
            && reply[4..6] == [0, 1]
    };
    // A server that knows no EDNS may say so with a bare header, which carries no data to forge.
    let is_bare_formerr = |reply: &[u8]| {
        reply.len() == HEADER_BYTES
            && reply[..2] == bytes[..2]
            && reply[2] >= 0x80
            && reply[3] & 0x0f == 1
    };
    let local: SocketAddr = if server.is_ipv4() {
        (Ipv4Addr::UNSPECIFIED, 0).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, 0).into()
    };
    let socket = UdpSocket::bind(local).await?;
    socket.connect(server).await?;
    let over_tcp = async {
        let mut stream = TcpStream::connect(server).await?;
        stream
            .write_all(&[&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat())
            .await?;
        let mut reply = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut reply).await?;
        if is_reply(&reply) {
            Ok(reply)
        } else {
            Err(ErrorKind::InvalidData.into())
        }
    };
    for wait in waits {
        socket.send(&bytes).await?;
        let over_udp = async {
            let mut buffer = vec![0; 4096];
            loop {
                let length = socket.recv(&mut buffer).await?;
                if is_reply(&buffer[..length]) || is_bare_formerr(&buffer[..length]) {
                    return io::Result::Ok(buffer[..length].to_vec());
                }
            }
        };
        if let Ok(reply) = timeout(wait, over_udp).await {
            return match reply? {
                reply if reply[2] & 0x02 != 0 => timeout(waits[1], over_tcp).await?,
                reply => Ok(reply),
            };
        }
    }
    Err(ErrorKind::TimedOut.into())
}
