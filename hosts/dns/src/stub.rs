//! Asks a resolver one question.

use hickory_proto::op::{Edns, Message, MessageType, Query};
use hickory_proto::rr::{Name, RecordType};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

const WAITS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(3)];

/// The reply has the query's random port and id, and its question.
pub async fn ask(server: SocketAddr, name: &str, kind: RecordType) -> io::Result<Message> {
    let name = Name::from_ascii(format!("{}.", name.trim_end_matches('.'))).map_err(io::Error::other)?;
    let mut query = Message::query();
    query.metadata.recursion_desired = true;
    let mut edns = Edns::new();
    edns.set_max_payload(crate::wire::LARGEST_DATAGRAM as u16);
    let bytes = query.add_query(Query::query(name, kind)).set_edns(edns).to_vec().map_err(io::Error::other)?;
    let read = |bytes: &[u8]| {
        let answers = |reply: &Message| {
            reply.metadata.message_type == MessageType::Response && reply.metadata.id == query.metadata.id
        };
        Message::from_vec(bytes).ok().filter(|reply| answers(reply) && reply.queries == query.queries)
    };
    let local: SocketAddr =
        if server.is_ipv4() { (Ipv4Addr::UNSPECIFIED, 0).into() } else { (Ipv6Addr::UNSPECIFIED, 0).into() };
    let socket = UdpSocket::bind(local).await?;
    socket.connect(server).await?;
    let over_udp = async || -> io::Result<Message> {
        socket.send(&bytes).await?;
        let mut buffer = vec![0; 4096];
        loop {
            let length = socket.recv(&mut buffer).await?;
            if let Some(reply) = read(&buffer[..length]) {
                return Ok(reply);
            }
        }
    };
    let over_tcp = async {
        let mut stream = TcpStream::connect(server).await?;
        stream.write_all(&[&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat()).await?;
        let mut reply = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut reply).await?;
        read(&reply).ok_or(ErrorKind::InvalidData.into())
    };
    for wait in WAITS {
        if let Ok(reply) = timeout(wait, over_udp()).await {
            return match reply? {
                reply if reply.metadata.truncation => timeout(WAITS[1], over_tcp).await?,
                reply => Ok(reply),
            };
        }
    }
    Err(ErrorKind::TimedOut.into())
}
