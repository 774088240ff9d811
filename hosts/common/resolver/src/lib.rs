//! Asks one DNS server one question, with hickory's client.
//!
//! The caller names the server and gets the whole reply, whatever its response code. There is no
//! cache, no hosts file and no default server.

mod connected;

use connected::ConnectedRuntime;
use hickory_net::runtime::TokioRuntimeProvider;
use hickory_net::tcp::TcpClientStream;
use hickory_net::udp::UdpClientStream;
use hickory_net::xfer::{DnsRequestSender, FirstAnswer};
use hickory_net::{DnsHandle, NetError};
use hickory_proto::op::{DnsRequest, DnsRequestOptions, Message, Query};
use hickory_proto::rr::{Name, RecordType};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::time::timeout;

/// How many times the query is sent over UDP.
const TRIES: u8 = 2;
/// The wait before the second try. It is short, since the usual cause is a lost datagram.
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// The wait after the second try, which gives a resolver time to recurse.
const SECOND_WAIT: Duration = Duration::from_secs(3);
/// For connecting, asking and reading the reply over TCP.
const TCP_WAIT: Duration = Duration::from_secs(3);
/// The UDP size that DNS Flag Day 2020 settled on, since it avoids fragments nearly everywhere.
const EDNS_PAYLOAD_BYTES: u16 = 1232;

/// Asks a recursive resolver about a name, which is taken as fully qualified.
pub async fn ask(server: SocketAddr, name: &str, kind: RecordType) -> io::Result<Message> {
    let qualified = format!("{}.", name.trim_end_matches('.'));
    let name = Name::from_ascii(qualified).map_err(io::Error::other)?;
    send(server, name, kind, true).await
}

/// Asks any server. `recurses` sets the "recursion desired" flag.
///
/// The query leaves from a random port with a random id, and only a reply with that port, id and
/// question counts. A truncated reply is fetched again over TCP.
pub async fn send(
    server: SocketAddr,
    name: Name,
    kind: RecordType,
    recurses: bool,
) -> io::Result<Message> {
    let mut options = DnsRequestOptions::default();
    options.recursion_desired = recurses;
    options.edns_payload_len = EDNS_PAYLOAD_BYTES;
    options.retry_interval = FIRST_WAIT;
    let request = DnsRequest::from_query(Query::query(name, kind), options);

    let reply = over_udp(server, request.clone()).await?;
    if reply.metadata.truncation {
        return timeout(TCP_WAIT, over_tcp(server, request)).await?;
    }
    Ok(reply)
}

async fn over_udp(server: SocketAddr, request: DnsRequest) -> io::Result<Message> {
    let mut client = UdpClientStream::builder(server, ConnectedRuntime::default())
        // hickory counts the first try among the retries.
        .with_max_retries(TRIES)
        .with_timeout(Some(FIRST_WAIT + SECOND_WAIT))
        // hickory's own choice could be a port that a server here is about to listen on.
        .with_os_port_selection(true)
        .build();
    let response = client.send_message(request).first_answer().await;
    Ok(response.map_err(io_error)?.into_message())
}

async fn over_tcp(server: SocketAddr, request: DnsRequest) -> io::Result<Message> {
    // It owns the connection's task, so it must outlive the exchange.
    let runtime = TokioRuntimeProvider::new();
    let client = TcpClientStream::exchange(server, None, TCP_WAIT, None, runtime.clone())
        .await
        .map_err(io_error)?;
    let response = client.send(request.clone()).first_answer().await;
    let reply = response.map_err(io_error)?.into_message();
    // Over TCP, hickory compares only the id.
    if reply.queries != request.queries {
        return Err(ErrorKind::InvalidData.into());
    }
    Ok(reply)
}

fn io_error(error: NetError) -> io::Error {
    match error {
        NetError::Timeout => ErrorKind::TimedOut.into(),
        NetError::Io(cause) => io::Error::new(cause.kind(), cause),
        other => io::Error::other(other),
    }
}

#[cfg(test)]
mod tests;
