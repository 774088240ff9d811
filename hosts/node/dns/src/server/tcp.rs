//! DNS over TCP (RFC 7766).

use crate::{Directory, Responder, Transport};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// Each query must arrive, and its reply leave, within this time.
const IDLE: Duration = Duration::from_secs(10);
/// How long a connection that has had a reply is still served when the server closes. Its rules are
/// growing stale, and such a client expects to have to connect again.
const CLOSING_TIME: Duration = Duration::from_secs(1);
const MOST_CONNECTIONS: usize = 512;

pub async fn serve(
    closing: watch::Receiver<bool>,
    listener: TcpListener,
    directory: Arc<Directory>,
    responder: Arc<Mutex<Responder>>,
) {
    let serve = |stream: TcpStream, peer: SocketAddr| {
        let source = peer.ip().to_canonical();
        converse(
            stream,
            source,
            directory.clone(),
            responder.clone(),
            closing.clone(),
        )
    };
    donar_serving::accept_until(begins(closing.clone()), listener, MOST_CONNECTIONS, serve).await;
}

async fn begins(mut closing: watch::Receiver<bool>) {
    let _ = closing.wait_for(|is_closing| *is_closing).await;
}

async fn converse(
    stream: TcpStream,
    source: IpAddr,
    directory: Arc<Directory>,
    responder: Arc<Mutex<Responder>>,
    closing: watch::Receiver<bool>,
) {
    let mut stream = BufReader::new(stream);
    // Closing does not cut the first query short, since its client would take that for a failure.
    let first = timeout(IDLE, exchange(&mut stream, source, &directory, &responder)).await;
    if !matches!(first, Ok(Ok(()))) {
        return;
    }
    let later_queries = async {
        while let Ok(Ok(())) =
            timeout(IDLE, exchange(&mut stream, source, &directory, &responder)).await
        {}
    };
    let closed = async {
        begins(closing).await;
        sleep(CLOSING_TIME).await;
    };
    tokio::select! {
        () = later_queries => {}
        () = closed => {}
    }
}

async fn exchange(
    stream: &mut BufReader<TcpStream>,
    source: IpAddr,
    directory: &Directory,
    responder: &Mutex<Responder>,
) -> io::Result<()> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await?;
    let mut reply = Vec::new();
    responder
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .respond(
            &directory.snapshot(),
            &message,
            source,
            Transport::Tcp,
            &mut reply,
        );
    if reply.is_empty() {
        return Err(io::ErrorKind::InvalidData.into());
    }
    stream
        .write_all(&[&(reply.len() as u16).to_be_bytes()[..], &reply].concat())
        .await
}
