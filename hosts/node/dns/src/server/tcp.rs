//! DNS over TCP (RFC 7766). Each connection is a task, and all share one responder.

use crate::{QueryChannel, Responder, Transport};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// Each query must arrive, and its reply leave, within this time.
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection that has had a reply is still served when the server closes. Its rules are
/// growing stale, and such a client expects to have to connect again.
const CLOSING_TIME: Duration = Duration::from_secs(1);
/// How many connections one listener keeps open. Beyond that it closes the oldest.
const MOST_CONNECTIONS: usize = 512;

/// Accepts connections until `closing` turns true, and returns when all have ended.
pub async fn serve(
    closing: watch::Receiver<bool>,
    listener: TcpListener,
    channel: Arc<QueryChannel>,
    responder: Arc<Mutex<Responder>>,
) {
    let serve_connection = |stream: TcpStream, peer: SocketAddr| {
        let connection = Connection {
            stream: BufReader::new(stream),
            source: peer.ip().to_canonical(),
            channel: channel.clone(),
            responder: responder.clone(),
        };
        connection.serve(closing.clone())
    };
    let stop = until_closing(closing.clone());
    donar_serving::accept_until(stop, listener, MOST_CONNECTIONS, serve_connection).await;
}

async fn until_closing(mut closing: watch::Receiver<bool>) {
    // An error means that the server is gone, which is as good as closing.
    let _ = closing.wait_for(|is_closing| *is_closing).await;
}

/// One client's connection, with all that is needed to answer it.
struct Connection {
    stream: BufReader<TcpStream>,
    source: IpAddr,
    channel: Arc<QueryChannel>,
    responder: Arc<Mutex<Responder>>,
}

impl Connection {
    async fn serve(mut self, closing: watch::Receiver<bool>) {
        // Closing does not cut the first query short, since its client would take that for a failure.
        let first = self.exchange_in_time().await;
        if first.is_err() {
            return;
        }
        let closed = async {
            until_closing(closing).await;
            sleep(CLOSING_TIME).await;
        };
        tokio::select! {
            _ = self.exchange_until_error() => {}
            () = closed => {}
        }
    }

    async fn exchange_until_error(&mut self) -> io::Result<()> {
        loop {
            self.exchange_in_time().await?;
        }
    }

    async fn exchange_in_time(&mut self) -> io::Result<()> {
        timeout(EXCHANGE_TIMEOUT, self.exchange()).await?
    }

    /// Reads one query and writes its reply. Each has its length in front, in two bytes.
    async fn exchange(&mut self) -> io::Result<()> {
        let length = self.stream.read_u16().await?;
        let mut message = vec![0; length.into()];
        self.stream.read_exact(&mut message).await?;
        let reply = self.reply_to(&message);
        if reply.is_empty() {
            return Err(io::ErrorKind::InvalidData.into());
        }
        // One write keeps the length and the reply in one segment.
        let framed = [&(reply.len() as u16).to_be_bytes()[..], &reply].concat();
        self.stream.write_all(&framed).await
    }

    fn reply_to(&self, message: &[u8]) -> Vec<u8> {
        let mut reply = Vec::new();
        let mut responder = self
            .responder
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let snapshot = self.channel.snapshot();
        responder.respond(&snapshot, message, self.source, Transport::Tcp, &mut reply);
        reply
    }
}
