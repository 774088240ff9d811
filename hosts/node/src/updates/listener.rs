//! Carries updates over UDP, and over TCP with a four-byte length before each message.

use super::UpdateHandler;
use crate::shared::Shared;
use donar_core::limits;
use donar_core::update::{Refusal, Reply, Update};
use donar_dns::Listener;
use foldhash::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};

/// How many updates from one UDP socket may wait for their reply. Further ones are dropped.
const MOST_PENDING_DATAGRAMS: usize = 4096;
/// With the largest update, this bounds what strangers can make the node buffer.
const MOST_CONNECTIONS: usize = 64;
/// How long a small update may take to arrive, and its reply to leave. The mesh sets the time in
/// between.
const TRANSFER_TIME: Duration = Duration::from_secs(30);

/// Adds the tasks that take updates on these listeners to `tasks`.
pub fn serve(
    listeners: Vec<Listener>,
    shared: &Arc<Shared>,
    tasks: &mut JoinSet<()>,
) -> io::Result<()> {
    let handler = Arc::new(UpdateHandler::new(shared.clone()));
    tasks.spawn(handler.clone().keep_expiring_exports());
    for Listener { tcp, udp } in listeners {
        for socket in udp {
            socket.set_nonblocking(true)?;
            let socket = Arc::new(UdpSocket::from_std(socket)?);
            tasks.spawn(serve_udp(socket, handler.clone()));
        }
        let tcp = TcpListener::from_std(tcp)?;
        let handler = handler.clone();
        let serve = move |stream, _| serve_tcp(stream, handler.clone());
        tasks.spawn(donar_serving::accept(tcp, MOST_CONNECTIONS, serve));
    }
    Ok(())
}

async fn serve_udp(socket: Arc<UdpSocket>, handler: Arc<UpdateHandler>) {
    let mut buffer = vec![0; 2 * limits::DATAGRAM_BYTES];
    // Each task returns its message, which is then no longer pending.
    let mut tasks: JoinSet<Arc<[u8]>> = JoinSet::new();
    let mut pending: HashSet<Arc<[u8]>> = HashSet::default();
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut buffer).await else {
            continue;
        };
        while let Some(ended) = tasks.try_join_next() {
            if let Ok(message) = ended {
                pending.remove(&message);
            }
        }
        let message: Arc<[u8]> = buffer[..length].into();
        if tasks.len() >= MOST_PENDING_DATAGRAMS || !Update::is_attempted(&message) {
            continue;
        }
        let is_new = pending.insert(message.clone());
        if !is_new {
            // A retry of a pending update would only add to the wait that caused it.
            continue;
        }
        let socket = socket.clone();
        let handler = handler.clone();
        tasks.spawn(async move {
            let reply = handler.handle(&message).await;
            if let Some(datagram) = reply.and_then(|reply| reply.datagram_for(&message)) {
                let _ = socket.send_to(&datagram, peer).await;
            }
            message
        });
    }
}

/// Answers one update after another, until the connection ends or fails.
async fn serve_tcp(mut stream: TcpStream, handler: Arc<UpdateHandler>) {
    while exchange(&mut stream, &handler).await.is_ok() {}
}

async fn exchange(stream: &mut TcpStream, handler: &UpdateHandler) -> io::Result<()> {
    let message = receive(stream, TRANSFER_TIME).await?;
    let reply = handler
        .handle(&message)
        .await
        .ok_or(io::ErrorKind::ConnectionAborted)?;
    timeout(TRANSFER_TIME, send(stream, &reply, &message)).await?
}

/// Reads one message. Each byte that arrives adds to `patience`, so a slow client gets its time and
/// a silent one does not.
async fn receive(stream: &mut TcpStream, patience: Duration) -> io::Result<Vec<u8>> {
    let deadline = Instant::now() + patience;
    let length = timeout_at(deadline, stream.read_u32()).await?? as usize;
    let mut message = Vec::new();
    if length > limits::UPDATE_BYTES {
        let cause = format!("an update may have at most {} bytes", limits::UPDATE_BYTES);
        let refusal = Reply::Refused(Refusal::Invalid(cause));
        timeout_at(deadline, send(stream, &refusal, &message)).await??;
        return Err(io::ErrorKind::InvalidData.into());
    }
    // Grows with what really arrives, not with what is announced.
    let mut body = stream.take(length as u64);
    loop {
        let extended = deadline + limits::transfer_time(message.len());
        let bytes_read = timeout_at(extended, body.read_buf(&mut message)).await??;
        if bytes_read == 0 {
            return Ok(message);
        }
    }
}

async fn send(stream: &mut TcpStream, reply: &Reply, message: &[u8]) -> io::Result<()> {
    let reply = reply.encode(message);
    let length = (reply.len() as u32).to_be_bytes();
    stream.write_all(&[&length[..], &reply].concat()).await
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Duration = Duration::from_secs(1);
    const LENGTH: usize = 1 << 20;

    /// The client stops after `sent` bytes of its update, until the node's first patience has run
    /// out.
    async fn receive_with_pause(sent: usize) -> io::Result<Vec<u8>> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let mut client = TcpStream::connect(listener.local_addr()?).await?;
        let (mut stream, _) = listener.accept().await?;
        client.write_u32(LENGTH as u32).await?;
        tokio::spawn(async move {
            client.write_all(&vec![0; sent]).await?;
            tokio::time::sleep(2 * PATIENCE).await;
            client.write_all(&vec![0; LENGTH - sent]).await
        });
        receive(&mut stream, PATIENCE).await
    }

    #[tokio::test]
    async fn a_client_earns_time_by_sending() {
        assert_eq!(receive_with_pause(LENGTH / 2).await.unwrap().len(), LENGTH);
        assert_eq!(
            receive_with_pause(0).await.unwrap_err().kind(),
            io::ErrorKind::TimedOut
        );
    }
}
