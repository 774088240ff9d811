//! Connections to peers, and who has been heard on them.

mod detour;
mod handshake;
mod tls;

pub use handshake::Identity;
pub use tls::endpoint;

use crate::messages::{Call, LARGEST_BYTES, Ping, Response};
use crate::{Event, Listener};
use anyhow::{Context, Result, ensure};
use donar_core::mesh::{Gossip, NodeId, PING, Presence};
use donar_core::{decode, encode};
use quinn::{Connection, Endpoint, RecvStream};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

const REDIAL: Duration = Duration::from_millis(250);
/// A peer this far behind is disconnected. It gets all that still matters when it is back.
const QUEUED_GOSSIP: usize = 512;
/// A fault that repeats is logged this often.
const QUIET: Duration = Duration::from_secs(30);

type Frame = Arc<[u8]>;

pub struct Links {
    pub started: Instant,
    endpoint: Mutex<Option<Endpoint>>,
    identity: Mutex<Identity>,
    peers: Mutex<Peers>,
    listener: Listener,
    /// What this node's pings say.
    pub leading: AtomicBool,
    pub counters: Counters,
}

#[derive(Default)]
pub struct Counters {
    pub gossip_bytes_sent: AtomicU64,
    pub unreadable: AtomicU64,
    pub refused: AtomicU64,
}

#[derive(Default)]
pub struct Peers {
    pub presence: Presence,
    /// Only these count as present.
    pub members: BTreeSet<NodeId>,
    /// Those whose latest ping claims the lead.
    pub leaders: BTreeSet<NodeId>,
    /// The latest node of a cluster that dialled this one.
    pub caller: Option<SocketAddr>,
    /// Where each caller says that it is. This beats the log, which a moved node cannot change
    /// until it is reached.
    pub addresses: BTreeMap<NodeId, SocketAddr>,
    outbound: BTreeMap<NodeId, (Connection, mpsc::Sender<Frame>)>,
    boots: BTreeMap<NodeId, u64>,
    logged: BTreeMap<String, Instant>,
}

impl Links {
    pub fn new(endpoint: Option<Endpoint>, identity: Identity, listener: Listener) -> Self {
        let identity = Mutex::new(identity);
        Self {
            started: Instant::now(),
            endpoint: Mutex::new(endpoint),
            identity,
            peers: Mutex::default(),
            listener,
            leading: false.into(),
            counters: Counters::default(),
        }
    }

    pub fn identity(&self) -> MutexGuard<'_, Identity> {
        self.identity.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn endpoint(&self) -> MutexGuard<'_, Option<Endpoint>> {
        self.endpoint.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn peers(&self) -> MutexGuard<'_, Peers> {
        self.peers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn connection(&self, peer: NodeId) -> Result<Connection> {
        self.peers()
            .outbound
            .get(&peer)
            .map(|(connection, _)| connection.clone())
            .context("there is no connection to it")
    }

    pub fn connected(&self) -> Vec<NodeId> {
        self.peers().outbound.keys().copied().collect()
    }

    /// Sends to one peer, or to all.
    pub fn gossip(&self, to: Option<NodeId>, news: &[Gossip]) {
        let receivers: Vec<(Connection, mpsc::Sender<Frame>)> = self
            .peers()
            .outbound
            .iter()
            .filter(|(id, _)| to.is_none_or(|to| to == **id))
            .map(|(_, link)| link.clone())
            .collect();
        for frame in if receivers.is_empty() { Vec::new() } else { frames(news) } {
            for (connection, queue) in &receivers {
                self.counters.gossip_bytes_sent.fetch_add(frame.len() as u64, Relaxed);
                if let Err(mpsc::error::TrySendError::Full(_)) = queue.try_send(frame.clone()) {
                    self.warn(format!(
                        "gossip for {} is piling up, so its link starts anew",
                        connection.remote_address()
                    ));
                    connection.close(0u8.into(), b"gossip is piling up");
                }
            }
        }
    }

    /// Logs a warning, unless the same one was logged a moment ago.
    pub fn warn(&self, text: String) {
        let logged = &mut self.peers().logged;
        logged.retain(|_, at| at.elapsed() < QUIET);
        if logged.len() < 100 && !logged.contains_key(&text) {
            tracing::warn!("{}", text.replace(char::is_control, " "));
            logged.insert(text, Instant::now());
        }
    }

    /// Keeps a connection to a peer, for as long as this future lives.
    pub async fn keep_dialling(self: Arc<Self>, peer: NodeId, address: SocketAddr) {
        loop {
            match self.dial(address).await {
                Ok((connection, hello)) if hello.id == peer => {
                    tracing::info!(peer = hello.name, %address, "connected to a peer");
                    let ended = self.speak(peer, connection).await;
                    tracing::info!(peer = hello.name, %address, cause = ended.err().map(|cause| cause.to_string()), "lost a peer");
                }
                Ok((_, hello)) => {
                    self.warn(format!("the node at {address}, {}, is not the member expected there", hello.name))
                }
                Err(error) => self.warn(format!("cannot connect to the peer at {address}: {error:#}")),
            }
            tokio::time::sleep(REDIAL).await;
        }
    }

    async fn speak(&self, peer: NodeId, connection: Connection) -> Result<()> {
        struct Registered<'a>(&'a Links, NodeId, usize);
        impl Drop for Registered<'_> {
            fn drop(&mut self) {
                self.0.peers().outbound.retain(|id, (connection, _)| (*id, connection.stable_id()) != (self.1, self.2));
            }
        }
        let (queue, mut frames) = mpsc::channel(QUEUED_GOSSIP);
        let mut stream = connection.open_uni().await?;
        self.peers().outbound.insert(peer, (connection.clone(), queue));
        let _registered = Registered(self, peer, connection.stable_id());
        (self.listener)(Event::Connected(peer));
        let gossip = async {
            while let Some(frame) = frames.recv().await {
                stream.write_all(&frame).await?;
            }
            Ok(())
        };
        let pings = async {
            loop {
                connection.send_datagram(encode(&Ping { leading: self.leading.load(Relaxed) }).into())?;
                tokio::time::sleep(PING).await;
            }
        };
        tokio::select! {
            ended = gossip => ended,
            ended = pings => ended,
        }
    }

    /// Takes peers' connections, and hands their calls to `answer`.
    pub async fn listen<F>(self: Arc<Self>, answer: impl Fn(Call) -> F + Clone + Send + Sync + 'static)
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let Some(endpoint) = self.endpoint().clone() else { return std::future::pending().await };
        let mut connections = JoinSet::new();
        while let Some(incoming) = endpoint.accept().await {
            while connections.try_join_next().is_some() {}
            let (links, answer) = (self.clone(), answer.clone());
            connections.spawn(async move {
                let address = incoming.remote_address();
                match links.admit(incoming).await {
                    Ok((connection, peer)) => drop(links.hear(peer, connection, answer).await),
                    Err(error) if handshake::was_abandoned(&error) => {}
                    Err(error) => {
                        links.counters.refused.fetch_add(1, Relaxed);
                        links.warn(format!("refused a peer at {address}: {error:#}"));
                    }
                }
            });
        }
    }

    async fn hear<F>(
        self: &Arc<Self>,
        peer: NodeId,
        connection: Connection,
        answer: impl Fn(Call) -> F + Clone + Send + 'static,
    ) -> Result<()>
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let mut streams: JoinSet<Result<()>> = JoinSet::new();
        loop {
            let (links, answer) = (self.clone(), answer.clone());
            tokio::select! {
                ping = connection.read_datagram() => self.note(peer, self.read(&ping?).ok()),
                stream = connection.accept_uni() => {
                    let (stream, connection) = (stream?, connection.clone());
                    // The sender must learn that its gossip is no longer read.
                    streams.spawn(async move { links.hear_gossip(peer, stream).await.inspect_err(|_| connection.close(0u8.into(), b"bad gossip")) });
                }
                stream = connection.accept_bi() => {
                    let (mut send, mut receive) = stream?;
                    streams.spawn(async move {
                        let call = links.read(&receive.read_to_end(LARGEST_BYTES).await?)?;
                        // A change of membership must not be dropped halfway with its connection.
                        let response = tokio::spawn(answer(call)).await?;
                        Ok(send.write_all(&encode(&response)).await?)
                    });
                }
                Some(_) = streams.join_next() => {}
            }
        }
    }

    async fn hear_gossip(&self, peer: NodeId, mut stream: RecvStream) -> Result<()> {
        loop {
            let length = stream.read_u32().await? as usize;
            self.counters.unreadable.fetch_add(u64::from(length > LARGEST_BYTES), Relaxed);
            ensure!(length <= LARGEST_BYTES, "the message is too large");
            let mut frame = vec![0; length];
            stream.read_exact(&mut frame).await?;
            self.note(peer, None);
            if let Ok(news) = self.read(&frame) {
                (self.listener)(Event::Gossip(peer, news));
            }
        }
    }

    fn read<T: serde::de::DeserializeOwned>(&self, bytes: &[u8]) -> Result<T> {
        decode(bytes).context("the message cannot be read").inspect_err(|_| {
            self.counters.unreadable.fetch_add(1, Relaxed);
        })
    }

    fn note(&self, peer: NodeId, ping: Option<Ping>) {
        let peers = &mut *self.peers();
        if peers.members.contains(&peer) {
            peers.presence.hear(peer, self.started.elapsed());
        }
        match ping {
            Some(Ping { leading: true }) => peers.leaders.insert(peer),
            Some(Ping { leading: false }) => peers.leaders.remove(&peer),
            None => false,
        };
    }

    /// Also stops reading the socket, which a successor may share.
    pub async fn close(&self) {
        let endpoint = self.endpoint().take();
        if let Some(endpoint) = endpoint {
            endpoint.close(0u8.into(), b"shutting down");
            let _ = tokio::time::timeout(REDIAL, endpoint.wait_idle()).await;
        }
    }
}

/// Frames of many small items keep the queue short, and even the largest sketches fit in frames of a few.
fn frames(news: &[Gossip]) -> Vec<Frame> {
    const MANY: usize = 1024;
    const FEW: usize = 32;
    let frame = |news: &[Gossip]| {
        let bytes = encode(news);
        Frame::from([&(bytes.len() as u32).to_be_bytes()[..], &bytes].concat())
    };
    let is_small = |item: &Gossip| matches!(item, Gossip::Drain(..) | Gossip::Heartbeat(..) | Gossip::Verdict(..));
    let parts = news.chunks(MANY).flat_map(|part| part.chunks(if part.iter().all(is_small) { MANY } else { FEW }));
    parts.map(frame).collect()
}

pub async fn call(connection: &Connection, call: &Call) -> Result<Response> {
    decode(&exchange(connection, &encode(call)).await?).context("its response cannot be read")
}

async fn exchange(connection: &Connection, call: &[u8]) -> Result<Vec<u8>> {
    let (mut send, mut receive) = connection.open_bi().await?;
    send.write_all(call).await?;
    send.finish()?;
    Ok(receive.read_to_end(LARGEST_BYTES).await?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use donar_core::catalog::ServiceId;
    use donar_core::soft::ReplicaId;
    use donar_core::update::SecretKey;

    #[test]
    fn a_long_hand_over_fits_the_queue_whole() {
        let account = SecretKey::from_seed([1; 32]).public().account();
        let replica =
            ReplicaId { service: ServiceId { account, name: "a".parse().unwrap() }, name: "b".parse().unwrap() };
        let mut news = vec![Gossip::Verdict(replica, true); 100_000];
        news.push(Gossip::AllDown(Vec::new()));
        let frames = frames(&news);
        assert!(frames.len() < QUEUED_GOSSIP);
        assert!(frames.iter().flat_map(|frame| decode::<Vec<Gossip>>(&frame[4..]).unwrap()).eq(news));
    }
}
