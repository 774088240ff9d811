//! This node's own connection to each peer, on which it sends pings and gossip.

use super::outbox::{Item, Kind, Outbox};
use super::{CLOSED, Link, Links, Outbound};
use crate::Event;
use crate::messages::Ping;
use crate::wire::{self, Message};
use anyhow::Result;
use donar_core::gossip::Gossip;
use donar_core::id::NodeId;
use donar_core::presence::PING;
use donar_core::wire::Version;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::task::JoinSet;

/// The pause before a peer is dialled again.
const REDIAL: Duration = Duration::from_millis(250);
/// Of each kind of gossip, this many congestion windows may be unacknowledged. One would leave the
/// link idle after each loss, and more would only queue up and grow stale.
const WINDOWS_IN_FLIGHT: u64 = 2;
/// How many frames of each kind may be unacknowledged. Each takes one of the peer's streams.
const FRAMES_IN_FLIGHT: usize = 64;

impl Links {
    /// Sends to one peer, or to all.
    pub fn gossip(&self, to: Option<NodeId>, news: Vec<Gossip>) {
        let peers = self.peers();
        let chosen = peers
            .outbound
            .iter()
            .filter(|(id, _)| to.is_none_or(|to| to == **id));
        let receivers: Vec<Outbound> = chosen.map(|(_, outbound)| outbound.clone()).collect();
        drop(peers);

        let now = self.now();
        let items: Vec<Arc<Item>> = news
            .into_iter()
            .flat_map(|gossip| Item::split(gossip, now))
            .collect();
        for Outbound { link, outbox } in receivers {
            outbox.add(&items);
            // The peer gets all that still matters when it is back.
            if outbox.is_overflowing() {
                let address = link.connection.remote_address();
                self.warn(format!(
                    "gossip for {address} is piling up, so its link starts anew"
                ));
                link.connection.close(CLOSED, b"gossip is piling up");
            }
        }
    }

    /// Keeps a connection to a peer, for as long as this future lives.
    pub async fn keep_dialling(self: Arc<Self>, peer: NodeId, address: SocketAddr) {
        loop {
            match self.dial(address).await {
                Ok((link, hello)) if hello.id == peer => {
                    tracing::info!(peer = hello.name, %address, "connected to a peer");
                    let Err(cause) = self.speak(peer, link).await;
                    tracing::info!(peer = hello.name, %address, %cause, "lost a peer");
                }
                Ok((_, hello)) => self.warn(format!(
                    "the node at {address}, {}, is not the member expected there",
                    hello.name
                )),
                Err(error) => self.warn(format!(
                    "cannot connect to the peer at {address}: {error:#}"
                )),
            }
            tokio::time::sleep(REDIAL).await;
        }
    }

    /// Sends pings and gossip on a link, until it fails.
    async fn speak(self: &Arc<Self>, peer: NodeId, link: Link) -> Result<Infallible> {
        let outbox = Arc::new(Outbox::default());
        let outbound = Outbound {
            link: link.clone(),
            outbox: outbox.clone(),
        };
        self.peers().outbound.insert(peer, outbound);
        let _registration = Registration {
            links: self,
            peer,
            link: &link,
        };
        (self.listener)(Event::Connected(peer));

        let mut senders = JoinSet::new();
        for kind in Kind::ALL {
            let sender = Sender {
                links: self.clone(),
                link: link.clone(),
                outbox: outbox.clone(),
                kind,
            };
            senders.spawn(sender.run());
        }
        tokio::select! {
            ended = self.keep_pinging(&link) => ended,
            Some(ended) = senders.join_next() => ended?,
            cause = link.connection.closed() => Err(cause.into()),
        }
    }

    async fn keep_pinging(&self, link: &Link) -> Result<Infallible> {
        loop {
            let ping = Ping {
                sent: self.now(),
                ..self.ping().clone()
            };
            link.connection
                .send_datagram(ping.encode(link.version)?.into())?;
            tokio::time::sleep(PING).await;
        }
    }
}

/// Takes a link out of use when its task ends, however that happens.
struct Registration<'a> {
    links: &'a Links,
    peer: NodeId,
    link: &'a Link,
}

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        let outbound = &mut self.links.peers().outbound;
        let is_own = |current: &Outbound| {
            current.link.connection.stable_id() == self.link.connection.stable_id()
        };
        if outbound.get(&self.peer).is_some_and(is_own) {
            outbound.remove(&self.peer);
        }
    }
}

/// Sends one kind of gossip to one peer.
///
/// QUIC cannot take back what it has been handed. So all but urgent gossip stays in the outbox,
/// where newer news can replace it, until the link has room.
struct Sender {
    links: Arc<Links>,
    link: Link,
    outbox: Arc<Outbox>,
    kind: Kind,
}

impl Sender {
    async fn run(self) -> Result<Infallible> {
        // Release 1 closes the connection when a stream of gossip ends.
        if self.kind == Kind::Urgent || self.link.version == Version::V1 {
            self.send_on_one_stream().await
        } else {
            self.send_on_many_streams().await
        }
    }

    async fn send_on_one_stream(&self) -> Result<Infallible> {
        let mut stream = self.open_stream().await?;
        loop {
            let frame = self.next_frame().await;
            stream.write_all(&frame).await?;
            if self.kind != Kind::Urgent {
                // An open stream does not tell what has arrived, so this goes by the link's rate.
                let windows = frame.len() as f64 / self.window_bytes() as f64;
                tokio::time::sleep(self.link.round_trip().mul_f64(windows)).await;
            }
        }
    }

    /// With a stream for each frame, a lost packet holds up no other frame.
    async fn send_on_many_streams(&self) -> Result<Infallible> {
        let mut in_flight: JoinSet<u64> = JoinSet::new();
        let mut bytes_in_flight = 0;
        loop {
            while bytes_in_flight >= WINDOWS_IN_FLIGHT * self.window_bytes()
                || in_flight.len() >= FRAMES_IN_FLIGHT
            {
                let Some(arrived) = in_flight.join_next().await else {
                    break;
                };
                bytes_in_flight -= arrived?;
            }
            let frame = self.next_frame().await;
            let mut stream = self.open_stream().await?;
            stream.write_all(&frame).await?;
            stream.finish()?;
            let bytes = frame.len() as u64;
            bytes_in_flight += bytes;
            in_flight.spawn(async move {
                let _acknowledged = stream.stopped().await;
                bytes
            });
        }
    }

    async fn open_stream(&self) -> Result<quinn::SendStream> {
        let stream = self.link.connection.open_uni().await?;
        stream.set_priority(self.kind.priority() as i32)?;
        Ok(stream)
    }

    async fn next_frame(&self) -> Vec<u8> {
        let version = self.link.version;
        let items = self.outbox.take(self.kind, version).await;
        let messages: Vec<&[u8]> = items
            .iter()
            .filter_map(|item| item.bytes(version))
            .collect();
        let frame = wire::gossip::frame(version, &messages);
        self.links
            .counters
            .gossip_bytes_sent
            .fetch_add(frame.len() as u64, Relaxed);
        frame
    }

    fn window_bytes(&self) -> u64 {
        self.link.connection.stats().path.cwnd.max(1)
    }
}
