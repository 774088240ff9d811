//! What nodes tell each other outside the log, and who has been heard from.

use crate::catalog::ServiceId;
use crate::observed::Observation;
use crate::plan::ServiceSketch;
use crate::soft::{Drain, ReplicaId};
use crate::time::Timestamp;
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

/// Drawn at random when a node first makes its store, so a node that lost its disk is a new one.
pub type NodeId = u64;

/// How often a node shows each peer that it is there.
pub const PING: Duration = Duration::from_millis(250);
/// A peer that has missed this many pings is out of reach.
pub const SILENT: Duration = PING.saturating_mul(6);

/// Soft state, which needs no quorum.
#[derive(Clone, Debug, PartialEq)]
pub enum Gossip {
    Sketch(ServiceId, ServiceSketch),
    Drain(ReplicaId, Drain),
    Heartbeat(ReplicaId, Timestamp),
    /// Whether the sender's check finds the replica down.
    Verdict(ReplicaId, bool),
    /// Every replica that the sender finds down. It starts each connection.
    AllDown(Vec<ReplicaId>),
    Observed(ServiceId, Vec<Observation>),
}

/// When each peer was last heard.
#[derive(Clone, Debug, Default)]
pub struct Presence(BTreeMap<NodeId, Heard>);

#[derive(Clone, Copy, Debug)]
struct Heard {
    /// Since the peer's latest start.
    first: Duration,
    last: Duration,
}

impl Presence {
    pub fn hear(&mut self, peer: NodeId, now: Duration) {
        self.0.entry(peer).or_insert(Heard { first: now, last: now }).last = now;
    }

    /// For a peer that has left or started anew: what it said before no longer holds.
    pub fn forget(&mut self, peer: NodeId) {
        self.0.remove(&peer);
    }

    /// `None` for a peer that is unknown or has left.
    pub fn silence(&self, peer: NodeId, now: Duration) -> Option<Duration> {
        self.0.get(&peer).map(|heard| now.saturating_sub(heard.last))
    }

    /// Whether what the peer said at that time still stands.
    pub(crate) fn vouches_for(&self, peer: NodeId, said: Duration) -> bool {
        self.0.get(&peer).is_some_and(|heard| heard.first <= said)
    }

    pub fn reaches(&self, peer: NodeId, now: Duration) -> bool {
        self.silence(peer, now).is_some_and(|silence| silence < SILENT)
    }

    pub fn peers(&self) -> Vec<NodeId> {
        self.0.keys().copied().collect()
    }
}
