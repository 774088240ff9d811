//! The proxy's sockets. Warm answers never leave the thread that received the query.

use crate::Proxy;
use crate::exchange::framed;
use anyhow::{Context, Result};
use donar_dns::{Batch, Transport};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::OwnedWriteHalf;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::timeout;

/// How many UDP queries of one socket may wait for lookups. More are dropped.
const MOST_WAITING: usize = 10_000;
/// How many TCP connections one listener keeps open.
const MOST_CONNECTIONS: usize = 512;
/// How many queries of one connection may be unanswered before no more are read.
const QUERIES_PER_CONNECTION: usize = 32;
/// How long a TCP client may take to send its next query, or to take a reply.
const IDLE_TIME: Duration = Duration::from_secs(10);

impl Proxy {
    /// Opens the sockets, with a thread for each UDP socket and a task for each TCP listener.
    pub(crate) fn listen(self: &Arc<Self>) -> Result<()> {
        for address in &self.settings.listen {
            let listener = donar_dns::bind_pair(*address, 1, &self.settings.listen)
                .with_context(|| format!("cannot listen on {address}"))?;
            tracing::info!(address = %listener.tcp.local_addr()?, "serving");
            for socket in listener.udp {
                let proxy = self.clone();
                let batch = Batch::new(socket)?;
                let runtime = Handle::current();
                std::thread::Builder::new()
                    .name("dns".into())
                    .spawn(move || proxy.serve_udp(batch, &runtime))?;
            }
            self.accept_tcp(TcpListener::from_std(listener.tcp)?);
        }
        Ok(())
    }

    fn serve_udp(self: Arc<Self>, mut batch: Batch, runtime: &Handle) {
        let waiting = Arc::new(Semaphore::new(MOST_WAITING));
        let mut answered = Vec::new();
        loop {
            batch.receive();
            batch.answer(|message, source, out| {
                let is_answered = self.respond_at_once(message, source, Transport::Udp, out);
                answered.push(is_answered);
            });
            for (index, is_answered) in answered.drain(..).enumerate() {
                if is_answered {
                    continue;
                }
                let Ok(permit) = waiting.clone().try_acquire_owned() else {
                    continue;
                };
                let proxy = self.clone();
                let deferred = batch.defer(index);
                runtime.spawn(async move {
                    let reply = proxy.respond_later(deferred.query(), Transport::Udp).await;
                    deferred.send(reply);
                    drop(permit);
                });
            }
        }
    }

    fn accept_tcp(self: &Arc<Self>, listener: TcpListener) {
        let proxy = self.clone();
        let serve = move |stream: TcpStream, peer: SocketAddr| {
            let proxy = proxy.clone();
            async move {
                // Every connection ends with an error: the client hangs up or falls silent.
                let _ = proxy.serve_tcp(stream, peer.ip().to_canonical()).await;
            }
        };
        tokio::spawn(donar_serving::accept(listener, MOST_CONNECTIONS, serve));
    }

    /// Replies leave as they are ready, so a slow name holds up no other (RFC 7766).
    async fn serve_tcp(self: Arc<Self>, stream: TcpStream, source: IpAddr) -> io::Result<()> {
        let (mut reader, writer) = stream.into_split();
        let writer = Arc::new(Mutex::new(writer));
        let unanswered = Arc::new(Semaphore::new(QUERIES_PER_CONNECTION));
        loop {
            let read = async {
                let permit = unanswered.clone().acquire_owned().await;
                let length = reader.read_u16().await?;
                let mut message = vec![0; length.into()];
                reader.read_exact(&mut message).await?;
                io::Result::Ok((message, permit))
            };
            let (message, permit) = timeout(IDLE_TIME, read).await??;
            let proxy = self.clone();
            let writer = writer.clone();
            tokio::spawn(async move {
                proxy.answer_over_tcp(&message, source, &writer).await;
                drop(permit);
            });
        }
    }

    async fn answer_over_tcp(
        self: &Arc<Self>,
        message: &[u8],
        source: IpAddr,
        writer: &Mutex<OwnedWriteHalf>,
    ) {
        let mut reply = Vec::new();
        let is_answered = self.respond_at_once(message, source, Transport::Tcp, &mut reply);
        if !is_answered {
            reply = self.respond_later(message, Transport::Tcp).await;
        }
        if reply.is_empty() {
            return;
        }
        let bytes = framed(&reply);
        let write = async { writer.lock().await.write_all(&bytes).await };
        // A client that has gone or does not read loses its reply.
        let _ = timeout(IDLE_TIME, write).await;
    }
}
