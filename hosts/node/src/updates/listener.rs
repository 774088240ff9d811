//! Carries updates over UDP, and over TCP with a four-byte length before each message.

use super::Desk;
use crate::Shared;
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
use tokio::time::timeout;

const MOST_DATAGRAMS_IN_HAND: usize = 4096;
/// With the largest update, this bounds what strangers can make the node buffer.
const MOST_CONNECTIONS: usize = 64;
/// For an update to arrive, and for its reply to leave. The mesh sets the time in between.
const TRANSFER_TIME: Duration = Duration::from_secs(30);

pub fn serve(listeners: Vec<Listener>, shared: &Arc<Shared>, tasks: &mut JoinSet<()>) -> io::Result<()> {
    let desk = Arc::new(Desk::new(shared.clone()));
    for Listener { tcp, udp } in listeners {
        for socket in udp {
            socket.set_nonblocking(true)?;
            tasks.spawn(serve_udp(Arc::new(UdpSocket::from_std(socket)?), desk.clone()));
        }
        let desk = desk.clone();
        tasks.spawn(donar_dns::accept(TcpListener::from_std(tcp)?, MOST_CONNECTIONS, move |mut stream, _| {
            let desk = desk.clone();
            async move { while exchange(&mut stream, &desk).await.is_ok() {} }
        }));
    }
    Ok(())
}

async fn serve_udp(socket: Arc<UdpSocket>, desk: Arc<Desk>) {
    let mut buffer = vec![0; 2 * limits::DATAGRAM_BYTES];
    let mut tasks = JoinSet::new();
    let mut in_hand: HashSet<Arc<[u8]>> = HashSet::default();
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut buffer).await else { continue };
        while let Some(done) = tasks.try_join_next() {
            done.map(|message: Arc<[u8]>| in_hand.remove(&message)).ok();
        }
        // A retry of something in hand would only add to the wait that caused it.
        let message: Arc<[u8]> = buffer[..length].into();
        if tasks.len() >= MOST_DATAGRAMS_IN_HAND || !Update::is_attempted(&message) || !in_hand.insert(message.clone())
        {
            continue;
        }
        let (socket, desk) = (socket.clone(), desk.clone());
        tasks.spawn(async move {
            if let Some(datagram) = desk.handle(&message).await.and_then(|reply| reply.datagram_for(&message)) {
                let _ = socket.send_to(&datagram, peer).await;
            }
            message
        });
    }
}

async fn exchange(stream: &mut TcpStream, desk: &Desk) -> io::Result<()> {
    let message = timeout(TRANSFER_TIME, receive(stream)).await??;
    let reply = desk.handle(&message).await.ok_or(io::ErrorKind::ConnectionAborted)?;
    timeout(TRANSFER_TIME, send(stream, &reply, &message)).await?
}

async fn receive(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let length = stream.read_u32().await? as usize;
    let mut message = Vec::new();
    if length > limits::UPDATE_BYTES {
        let cause = format!("an update may have at most {} bytes", limits::UPDATE_BYTES);
        send(stream, &Reply::Refused(Refusal::Invalid(cause)), &message).await?;
        return Err(io::ErrorKind::InvalidData.into());
    }
    // Grows with what really arrives, not with what is announced.
    stream.take(length as u64).read_to_end(&mut message).await?;
    Ok(message)
}

async fn send(stream: &mut TcpStream, reply: &Reply, message: &[u8]) -> io::Result<()> {
    let reply = reply.encode(message);
    stream.write_all(&[&(reply.len() as u32).to_be_bytes()[..], &reply].concat()).await
}
