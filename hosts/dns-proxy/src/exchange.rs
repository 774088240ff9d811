//! Sends a query to an upstream and returns the reply, both as bytes.
//!
//! A DNS client library would parse the reply and drop what it cannot read. A proxy must pass it
//! on.

use crate::{cookie, header};
use donar_dns::query::{HEADER_BYTES, Query};
use donar_dns::wire;
use hickory_proto::op::ResponseCode;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

/// More than is asked for, since some servers overstep the size in a query.
const RECEIVE_BUFFER_BYTES: usize = 4096;

/// Sends the query from a random port with a random id, and again after the first wait. Only a
/// reply with that port, id, question and cookie counts. A truncated one is fetched over TCP,
/// within the second wait.
pub async fn exchange(
    server: SocketAddr,
    mut bytes: Vec<u8>,
    waits: [Duration; 2],
) -> io::Result<Vec<u8>> {
    choose_id(&mut bytes)?;
    let query = Query::read(&bytes).ok_or(ErrorKind::InvalidInput)?;
    let socket = connect_udp(server).await?;
    for wait in waits {
        socket.send(&bytes).await?;
        let Ok(received) = timeout(wait, receive_reply(&socket, &query)).await else {
            continue;
        };
        let reply = received?;
        if header::flags(&reply) & wire::TRUNCATED != 0 {
            return timeout(waits[1], over_tcp(server, &bytes, &query)).await?;
        }
        return Ok(reply);
    }
    Err(ErrorKind::TimedOut.into())
}

/// Sends the query over TCP from the start.
pub async fn exchange_over_tcp(
    server: SocketAddr,
    mut bytes: Vec<u8>,
    wait: Duration,
) -> io::Result<Vec<u8>> {
    choose_id(&mut bytes)?;
    let query = Query::read(&bytes).ok_or(ErrorKind::InvalidInput)?;
    timeout(wait, over_tcp(server, &bytes, &query)).await?
}

fn choose_id(query: &mut [u8]) -> io::Result<()> {
    getrandom::fill(&mut query[header::ID]).map_err(|error| io::Error::other(error.to_string()))
}

/// Puts the length before a message, as DNS over TCP does.
pub fn framed(message: &[u8]) -> Vec<u8> {
    let length = (message.len() as u16).to_be_bytes();
    [&length, message].concat()
}

async fn connect_udp(server: SocketAddr) -> io::Result<UdpSocket> {
    let local: SocketAddr = if server.is_ipv4() {
        (Ipv4Addr::UNSPECIFIED, 0).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, 0).into()
    };
    let socket = UdpSocket::bind(local).await?;
    socket.connect(server).await?;
    Ok(socket)
}

async fn receive_reply(socket: &UdpSocket, query: &Query<'_>) -> io::Result<Vec<u8>> {
    let mut buffer = vec![0; RECEIVE_BUFFER_BYTES];
    loop {
        let length = socket.recv(&mut buffer).await?;
        let message = &buffer[..length];
        if is_reply(message, query) || is_bare_error(message, query) {
            return Ok(message.to_vec());
        }
    }
}

async fn over_tcp(server: SocketAddr, bytes: &[u8], query: &Query<'_>) -> io::Result<Vec<u8>> {
    let mut stream = TcpStream::connect(server).await?;
    stream.write_all(&framed(bytes)).await?;
    let length = stream.read_u16().await?;
    let mut message = vec![0; length.into()];
    stream.read_exact(&mut message).await?;
    if !is_reply(&message, query) {
        return Err(ErrorKind::InvalidData.into());
    }
    Ok(message)
}

fn is_reply(message: &[u8], query: &Query<'_>) -> bool {
    let Some(question) = message.get(HEADER_BYTES..HEADER_BYTES + query.question.len()) else {
        return false;
    };
    let (name, type_and_class) = question.split_at(query.name().len());
    name.eq_ignore_ascii_case(query.name())
        && query.question.ends_with(type_and_class)
        && message[header::ID] == query.id.to_be_bytes()
        && header::is_response(message)
        && header::has_query_opcode(message)
        && header::count(message, header::QUESTION_COUNT) == 1
        && !cookie::is_forged(message, query)
}

/// A server that does not understand a query may say so with a bare header, which carries no data
/// to forge.
fn is_bare_error(message: &[u8], query: &Query<'_>) -> bool {
    message.len() == HEADER_BYTES
        && message[header::ID] == query.id.to_be_bytes()
        && header::is_response(message)
        && matches!(
            header::response_code(message),
            ResponseCode::FormErr | ResponseCode::NotImp
        )
}
