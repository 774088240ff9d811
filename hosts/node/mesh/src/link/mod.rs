//! Connections to peers, and who has been heard on them.

mod ahead;
mod calls;
mod congestion;
mod handshake;
mod inbound;
mod inbox;
mod outbound;
mod outbox;
mod tls;

pub use ahead::LARGE_BYTES;
pub use handshake::{Identity, Rival};
pub use tls::endpoint;

use crate::messages::{Ping, Release};
use crate::{Listener, lock};
use donar_core::id::NodeId;
use donar_core::presence::Presence;
use donar_core::wire::Version;
use quinn::{Connection, Endpoint};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};
use tokio::sync::{Notify, RwLock, watch};

/// A fault that repeats is logged this often.
const QUIET: Duration = Duration::from_secs(30);
const MOST_WARNINGS: usize = 100;
/// How long a node that stops waits for its goodbyes to leave.
const CLOSING_TIME: Duration = Duration::from_millis(250);

/// Which of a connection's streams QUIC sends first.
#[derive(Clone, Copy)]
enum Priority {
    Bulk = 0,
    Normal = 1,
    Urgent = 2,
}

/// A connection whose greeting is done.
#[derive(Clone, Debug)]
pub struct Link {
    connection: Connection,
    version: Version,
}

impl Link {
    pub fn round_trip(&self) -> Duration {
        self.connection.rtt()
    }
}

pub struct Links {
    started: Instant,
    endpoint: Mutex<Option<Endpoint>>,
    identity: Mutex<Identity>,
    /// What this node's pings say.
    ping: Mutex<Ping>,
    peers: Mutex<Peers>,
    held: Mutex<ahead::Held>,
    listener: Listener,
    /// Each incoming handshake holds this for reading.
    handshakes: RwLock<()>,
    hang_up: Notify,
    /// When each recent warning was logged.
    warnings: Mutex<BTreeMap<String, Instant>>,
    pub rival: watch::Sender<Option<Rival>>,
    pub counters: Counters,
}

#[derive(Default)]
pub struct Counters {
    pub gossip_bytes_sent: AtomicU64,
    pub unreadable: AtomicU64,
    pub refused: AtomicU64,
    pub repairs: AtomicU64,
}

#[derive(Default)]
pub struct Peers {
    pub presence: Presence,
    /// Only these count as present.
    members: BTreeSet<NodeId>,
    /// Of the latest node of a cluster that dialled this one.
    pub latest_address: Option<SocketAddr>,
    /// Every node that has dialled this one.
    pub callers: BTreeMap<NodeId, Caller>,
    outbound: BTreeMap<NodeId, (Link, Arc<outbox::Outbox>)>,
}

/// What a node has said of itself on its own connection.
pub struct Caller {
    boot: u64,
    pub release: Release,
    /// This beats the log, which a moved node cannot change until it is reached.
    pub address: Option<SocketAddr>,
    /// The latest.
    pub ping: Ping,
}

impl Peers {
    pub fn set_members(&mut self, members: BTreeSet<NodeId>) {
        for gone in self.members.difference(&members) {
            self.presence.forget(*gone);
        }
        self.members = members;
    }

    /// The latest ping of each member that is in reach.
    pub fn pings(&self, now: Duration) -> impl Iterator<Item = (NodeId, &Ping)> {
        let reached = self
            .callers
            .iter()
            .filter(move |(id, _)| self.presence.reaches(**id, now));
        reached.map(|(id, caller)| (*id, &caller.ping))
    }

    fn hear(&mut self, peer: NodeId, now: Duration) {
        if self.members.contains(&peer) {
            self.presence.hear(peer, now);
        }
    }
}

impl Links {
    pub fn new(endpoint: Option<Endpoint>, identity: Identity, listener: Listener) -> Self {
        Self {
            started: Instant::now(),
            endpoint: Mutex::new(endpoint),
            identity: Mutex::new(identity),
            ping: Mutex::default(),
            peers: Mutex::default(),
            held: Mutex::default(),
            listener,
            handshakes: RwLock::default(),
            hang_up: Notify::new(),
            warnings: Mutex::default(),
            rival: watch::Sender::new(None),
            counters: Counters::default(),
        }
    }

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn identity(&self) -> MutexGuard<'_, Identity> {
        lock(&self.identity)
    }

    pub fn ping(&self) -> MutexGuard<'_, Ping> {
        lock(&self.ping)
    }

    pub fn peers(&self) -> MutexGuard<'_, Peers> {
        lock(&self.peers)
    }

    /// This node's own connections.
    pub fn connected(&self) -> Vec<Link> {
        self.peers()
            .outbound
            .values()
            .map(|(link, _)| link.clone())
            .collect()
    }

    /// To the farthest peer that is connected. Timeouts grow with it.
    pub fn longest_round_trip(&self) -> Duration {
        self.connected()
            .iter()
            .map(Link::round_trip)
            .max()
            .unwrap_or_default()
    }

    /// Logs a warning, unless the same one was logged a moment ago.
    pub fn warn(&self, text: String) {
        let mut warnings = lock(&self.warnings);
        warnings.retain(|_, logged| logged.elapsed() < QUIET);
        if warnings.len() < MOST_WARNINGS && !warnings.contains_key(&text) {
            tracing::warn!("{}", text.replace(char::is_control, " "));
            warnings.insert(text, Instant::now());
        }
    }

    /// Also stops reading the socket, which a successor may share.
    pub async fn close(&self) {
        let endpoint = lock(&self.endpoint).take();
        if let Some(endpoint) = endpoint {
            endpoint.close(0u8.into(), b"shutting down");
            let _ = tokio::time::timeout(CLOSING_TIME, endpoint.wait_idle()).await;
        }
    }
}

#[cfg(test)]
mod tests;
