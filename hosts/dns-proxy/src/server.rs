//! The proxy's sockets. Warm answers never leave the thread that received the query.

use crate::Proxy;
use anyhow::{Context, Result};
use donar_dns::{Batch, Transport};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, Semaphore};

const MOST_WAITING: usize = 10_000;
const MOST_CONNECTIONS: usize = 512;
const QUERIES_PER_CONNECTION: u32 = 32;
const IDLE: Duration = Duration::from_secs(10);

impl Proxy {
    pub(crate) fn listen(self: &Arc<Self>) -> Result<()> {
        for address in &self.settings.listen {
            let listener = donar_dns::bind_pair(*address, 1, &self.settings.listen)
                .with_context(|| format!("cannot listen on {address}"))?;
            tracing::info!(address = %listener.tcp.local_addr()?, "serving");
            for socket in listener.udp {
                let (proxy, batch, runtime) =
                    (self.clone(), Batch::new(socket)?, Handle::current());
                std::thread::Builder::new()
                    .name("dns".into())
                    .spawn(move || proxy.serve_udp(batch, &runtime))?;
            }
            let proxy = self.clone();
            let converse = move |stream: TcpStream, peer: SocketAddr| {
                let proxy = proxy.clone();
                async move { drop(proxy.converse(stream, peer.ip().to_canonical()).await) }
            };
            tokio::spawn(donar_serving::accept(
                TcpListener::from_std(listener.tcp)?,
                MOST_CONNECTIONS,
                converse,
            ));
        }
        Ok(())
    }

    fn serve_udp(self: Arc<Self>, mut batch: Batch, runtime: &Handle) {
        let (waiting, mut answered) = (Arc::new(Semaphore::new(MOST_WAITING)), Vec::new());
        loop {
            batch.receive();
            batch.answer(|message, source, out| {
                answered.push(self.respond_at_once(message, source, Transport::Udp, out))
            });
            for (index, _) in answered
                .drain(..)
                .enumerate()
                .filter(|(_, is_answered)| !is_answered)
            {
                let Ok(permit) = waiting.clone().try_acquire_owned() else {
                    continue;
                };
                let (proxy, deferred) = (self.clone(), batch.defer(index));
                runtime.spawn(async move {
                    let reply = proxy.respond_later(deferred.query(), Transport::Udp).await;
                    deferred.send(reply);
                    drop(permit);
                });
            }
        }
    }

    /// Replies leave as they are ready, so a slow name holds up no other (RFC 7766).
    async fn converse(self: Arc<Self>, stream: TcpStream, source: IpAddr) -> io::Result<()> {
        let (mut reader, writer) = stream.into_split();
        let (writer, turns) = (
            Arc::new(Mutex::new(writer)),
            Arc::new(Semaphore::new(QUERIES_PER_CONNECTION as usize)),
        );
        loop {
            let read = async {
                let turn = turns.clone().acquire_owned().await;
                let mut message = vec![0; reader.read_u16().await?.into()];
                reader
                    .read_exact(&mut message)
                    .await
                    .map(|_| (message, turn))
            };
            let ((message, turn), proxy, writer) = (
                tokio::time::timeout(IDLE, read).await??,
                self.clone(),
                writer.clone(),
            );
            tokio::spawn(async move {
                let (_turn, mut reply) = (turn, Vec::new());
                if !proxy.respond_at_once(&message, source, Transport::Tcp, &mut reply) {
                    reply = proxy.respond_later(&message, Transport::Tcp).await;
                }
                let framed = [&(reply.len() as u16).to_be_bytes()[..], &reply].concat();
                if !reply.is_empty() {
                    let _ = tokio::time::timeout(IDLE, async {
                        writer.lock().await.write_all(&framed).await
                    })
                    .await;
                }
            });
        }
    }
}
