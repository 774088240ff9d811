//! Peers' connections to this node, on which it hears their pings, gossip and calls.

use super::inbox::Inbox;
use super::{CLOSED, Link, Links, Priority, handshake};
use crate::messages::{Call, Dated, LARGEST_BYTES, Ping, Response};
use crate::wire::{self, Message};
use crate::{Event, lock};
use anyhow::{Result, bail};
use donar_core::Invalid;
use donar_core::id::NodeId;
use donar_core::wire::Version;
use quinn::{ReadExactError, RecvStream, SendStream};
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::task::JoinSet;

/// Answers the calls that are not about the links themselves.
pub type Handler =
    Arc<dyn Fn(Call) -> Pin<Box<dyn Future<Output = Response> + Send>> + Send + Sync>;

impl Links {
    /// Takes peers' connections for as long as this future lives.
    pub async fn listen(self: Arc<Self>, handler: Handler) {
        let Some(endpoint) = lock(&self.endpoint).clone() else {
            return std::future::pending().await;
        };
        let mut connections = JoinSet::new();
        while let Some(incoming) = endpoint.accept().await {
            while connections.try_join_next().is_some() {}
            connections.spawn(self.clone().serve(incoming, handler.clone()));
        }
    }

    /// Makes every peer dial again, and so repeat its drains and verdicts.
    pub fn hang_up(&self) {
        self.hang_up.notify_waiters();
    }

    async fn serve(self: Arc<Self>, incoming: quinn::Incoming, handler: Handler) {
        let address = incoming.remote_address();
        match self.admit(incoming).await {
            Ok((link, peer)) => {
                let inbound = Inbound {
                    links: self,
                    link,
                    peer,
                    handler,
                    inbox: Mutex::default(),
                };
                let _closed = Arc::new(inbound).run().await;
            }
            Err(error) if handshake::was_abandoned(&error) => {}
            Err(error) => {
                self.counters.refused.fetch_add(1, Relaxed);
                self.warn(format!("refused a peer at {address}: {error:#}"));
            }
        }
    }
}

/// One peer's connection to this node.
struct Inbound {
    links: Arc<Links>,
    link: Link,
    peer: NodeId,
    handler: Handler,
    inbox: Mutex<Inbox>,
}

impl Inbound {
    async fn run(self: Arc<Self>) -> Result<()> {
        let connection = &self.link.connection;
        let mut streams: JoinSet<Result<()>> = JoinSet::new();
        let mut hang_up = pin!(self.links.hang_up.notified());
        loop {
            tokio::select! {
                datagram = connection.read_datagram() => self.hear_ping(&datagram?),
                stream = connection.accept_uni() => {
                    streams.spawn(self.clone().hear_gossip(stream?));
                }
                stream = connection.accept_bi() => {
                    streams.spawn(self.clone().serve_call(stream?));
                }
                Some(_) = streams.join_next() => {}
                () = &mut hang_up => connection.close(CLOSED, b"it wants to hear everything again"),
            }
            if connection.close_reason().is_some() {
                return Ok(());
            }
        }
    }

    fn hear_ping(&self, bytes: &[u8]) {
        let now = self.links.now();
        self.links.peers().hear(self.peer, now);
        let Ok(ping) = self.count_if_unreadable(Ping::decode(self.link.version, bytes)) else {
            return;
        };
        lock(&self.inbox).hear_time(ping.sent, now);
        if let Some(caller) = self.links.peers().callers.get_mut(&self.peer) {
            caller.ping = ping;
        }
    }

    async fn hear_gossip(self: Arc<Self>, mut stream: RecvStream) -> Result<()> {
        loop {
            match self.read_frame(&mut stream).await {
                Ok(Some(frame)) => self.hear_frame(&frame),
                Ok(None) => return Ok(()),
                Err(error) => {
                    // The sender must learn that its gossip is no longer read.
                    self.link.connection.close(CLOSED, b"bad gossip");
                    return Err(error);
                }
            }
        }
    }

    /// `None` at the stream's end.
    async fn read_frame(&self, stream: &mut RecvStream) -> Result<Option<Vec<u8>>> {
        let mut length = [0; 4];
        match stream.read_exact(&mut length).await {
            Err(ReadExactError::FinishedEarly(0)) => return Ok(None),
            result => result?,
        }
        let length = u32::from_be_bytes(length) as usize;
        if length > LARGEST_BYTES {
            self.links.counters.unreadable.fetch_add(1, Relaxed);
            bail!("the frame is too large");
        }
        let mut frame = vec![0; length];
        stream.read_exact(&mut frame).await?;
        Ok(Some(frame))
    }

    fn hear_frame(&self, frame: &[u8]) {
        let now = self.links.now();
        self.links.peers().hear(self.peer, now);
        let Ok(messages) = self.count_if_unreadable(wire::gossip::decode(self.link.version, frame))
        else {
            return;
        };
        let trip = self.link.round_trip() / 2;
        let mut dated = Vec::new();
        for message in messages {
            if let Ok(news) = self.count_if_unreadable(message) {
                dated.extend(self.date(news, trip, now));
            }
        }
        (self.links.listener)(Event::Gossip(self.peer, dated));
    }

    /// Dates news on this node's clock. `None` if newer news has overtaken it.
    fn date(&self, news: Dated, trip: Duration, now: Duration) -> Option<Dated> {
        match self.link.version {
            // Release 1 does not say when, so the best guess is just before it was sent.
            Version::V1 => Some(Dated {
                made: now.saturating_sub(trip),
                ..news
            }),
            _ => lock(&self.inbox).receive(news, trip, now),
        }
    }

    async fn serve_call(
        self: Arc<Self>,
        (mut send, mut receive): (SendStream, RecvStream),
    ) -> Result<()> {
        let request = receive.read_to_end(LARGEST_BYTES).await?;
        // A change of membership must not be dropped halfway when its caller gives up.
        let answering = tokio::spawn(self.clone().answer(request));
        let response = tokio::select! {
            response = answering => response?.encode(self.link.version)?,
            _ = send.stopped() => return Ok(()),
        };
        send.set_priority(Priority::of_call(&response) as i32)?;
        Ok(send.write_all(&response).await?)
    }

    async fn answer(self: Arc<Self>, request: Vec<u8>) -> Response {
        let mut call = Call::decode(self.link.version, &request);
        if let Ok(Call::Abridged(pieces)) = &call {
            let Some(whole) = self.links.held().expand(pieces) else {
                return Response::Missing;
            };
            call = Call::decode(self.link.version, &whole);
        }
        match self.count_if_unreadable(call) {
            Ok(Call::Reaches(node)) => Response::Reaches(self.links.live_link(node).is_some()),
            Ok(Call::Pass { to, call }) => self.links.pass(to, &call).await,
            Ok(Call::Hold(bytes)) => {
                self.links.held().keep(bytes);
                Response::Held
            }
            Ok(call) => (self.handler)(call).await,
            Err(cause) => Response::Failed(format!("it cannot read the call: {cause}")),
        }
    }

    fn count_if_unreadable<T>(&self, message: Result<T, Invalid>) -> Result<T, Invalid> {
        if message.is_err() {
            self.links.counters.unreadable.fetch_add(1, Relaxed);
        }
        message
    }
}
