//! DNS over TCP (RFC 7766).

use crate::{Directory, Responder, Transport};
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

/// Each query must arrive, and its reply leave, within this time.
const IDLE: Duration = Duration::from_secs(10);
const MOST_CONNECTIONS: usize = 512;

pub async fn serve(
    mut stop: tokio::sync::watch::Receiver<bool>,
    listener: TcpListener,
    directory: Arc<Directory>,
    responder: Arc<Mutex<Responder>>,
) {
    let converse = |stream: TcpStream, peer: std::net::SocketAddr| {
        let (directory, responder) = (directory.clone(), responder.clone());
        async move {
            let mut stream = BufReader::new(stream);
            let source = peer.ip().to_canonical();
            while let Ok(Ok(())) =
                tokio::time::timeout(IDLE, exchange(&mut stream, source, &directory, &responder)).await
            {}
        }
    };
    super::accept_until(async { drop(stop.wait_for(|stop| *stop).await) }, listener, MOST_CONNECTIONS, converse).await;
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
    responder.lock().unwrap_or_else(PoisonError::into_inner).respond(
        &directory.snapshot(),
        &message,
        source,
        Transport::Tcp,
        &mut reply,
    );
    if reply.is_empty() {
        return Err(io::ErrorKind::InvalidData.into());
    }
    stream.write_all(&[&(reply.len() as u16).to_be_bytes()[..], &reply].concat()).await
}
