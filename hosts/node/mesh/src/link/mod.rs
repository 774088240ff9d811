//! Connections to peers, and who has been heard on them.
//!
//! Two nodes have two QUIC connections, since each speaks on the one that it has dialled.
//! `handshake` opens them over `tls`. `outbound` sends pings and the gossip in each `outbox`, and
//! `calls` sends calls. `inbound` receives all three.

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
pub use inbound::Handler;
pub use tls::endpoint;

use crate::messages::{Ping, Release};
use crate::{Listener, lock};
use donar_core::id::NodeId;
use donar_core::presence::Presence;
use donar_core::wire::Version;
use quinn::{Connection, Endpoint, VarInt};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};
use tokio::sync::{Notify, RwLock, watch};

/// A fault that repeats is logged this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(30);
/// How many different warnings are logged in that time.
const MOST_WARNINGS: usize = 100;
/// How long a node that stops waits for its goodbyes to leave.
const CLOSING_TIME: Duration = Duration::from_millis(250);

// QUIC's codes for closing a connection. Peers go by the reason that comes with the code.
const CLOSED: VarInt = VarInt::from_u32(0);
const REFUSED: VarInt = VarInt::from_u32(1);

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

/// All of a node's connections.
pub struct Links {
    started: Instant,
    /// `None` for a lone node, and once closed.
    endpoint: Mutex<Option<Endpoint>>,
    identity: Mutex<Identity>,
    /// What this node's pings say.
    ping: Mutex<Ping>,
    peers: Mutex<Peers>,
    held: Mutex<ahead::Held>,
    listener: Listener,
    /// Each incoming handshake holds this for reading.
    handshakes: RwLock<()>,
    /// Tells every incoming connection to close.
    hang_up: Notify,
    /// When each recent warning was logged.
    warnings: Mutex<BTreeMap<String, Instant>>,
    /// Set once this node's cluster has to give way to another.
    pub rival: watch::Sender<Option<Rival>>,
    pub counters: Counters,
}

/// Totals since the start, for the node's metrics.
#[derive(Default)]
pub struct Counters {
    pub gossip_bytes_sent: AtomicU64,
    /// Messages from peers that could not be decoded.
    pub unreadable: AtomicU64,
    /// Incoming connections that failed the handshake.
    pub refused: AtomicU64,
    /// Times that this node has replaced its catalog by a peer's.
    pub repairs: AtomicU64,
}

/// What this node knows of the others.
#[derive(Default)]
pub struct Peers {
    pub presence: Presence,
    /// Only these count as present.
    members: BTreeSet<NodeId>,
    /// The address of the latest node of a cluster that dialled this one.
    pub latest_address: Option<SocketAddr>,
    /// Every node that has dialled this one.
    pub callers: BTreeMap<NodeId, Caller>,
    outbound: BTreeMap<NodeId, Outbound>,
}

/// This node's own connection to a peer, and the gossip that waits for it.
#[derive(Clone)]
struct Outbound {
    link: Link,
    outbox: Arc<outbox::Outbox>,
}

/// What a node has said of itself on its own connection.
pub struct Caller {
    boot: u64,
    pub release: Release,
    /// Where to dial it. This beats the log, which a moved node cannot change until it is reached.
    pub address: Option<SocketAddr>,
    /// Its latest ping.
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

    /// Notes a node that has dialled this one. If it has restarted, what was heard of it is
    /// forgotten.
    fn add_caller(&mut self, id: NodeId, caller: Caller) {
        self.latest_address = caller.address.or(self.latest_address);
        match self.callers.get_mut(&id) {
            Some(known) if known.boot == caller.boot => known.address = caller.address,
            _ => {
                self.presence.forget(id);
                self.callers.insert(id, caller);
            }
        }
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
            .map(|outbound| outbound.link.clone())
            .collect()
    }

    /// The round trip to the farthest peer that is connected. Timeouts grow with it.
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
        warnings.retain(|_, logged| logged.elapsed() < WARNING_INTERVAL);
        if warnings.len() < MOST_WARNINGS && !warnings.contains_key(&text) {
            tracing::warn!("{}", text.replace(char::is_control, " "));
            warnings.insert(text, Instant::now());
        }
    }

    /// Closes every connection, and stops reading the socket, which a successor may share.
    pub async fn close(&self) {
        let endpoint = lock(&self.endpoint).take();
        if let Some(endpoint) = endpoint {
            endpoint.close(CLOSED, b"shutting down");
            let _ = tokio::time::timeout(CLOSING_TIME, endpoint.wait_idle()).await;
        }
    }
}

#[cfg(test)]
mod tests;
