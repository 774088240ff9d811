//! Which peers a node hears, and how long each has been silent.

use crate::id::NodeId;
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

/// How often a node shows each peer that it is there.
pub const PING: Duration = Duration::from_millis(250);
/// A peer that has missed this many pings is out of reach.
pub const SILENT: Duration = PING.saturating_mul(6);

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
        self.0
            .entry(peer)
            .or_insert(Heard {
                first: now,
                last: now,
            })
            .last = now;
    }

    /// For a peer that has left or started anew: what it said before no longer holds.
    pub fn forget(&mut self, peer: NodeId) {
        self.0.remove(&peer);
    }

    /// `None` for a peer that is unknown or has left.
    pub fn silence(&self, peer: NodeId, now: Duration) -> Option<Duration> {
        self.0
            .get(&peer)
            .map(|heard| now.saturating_sub(heard.last))
    }

    /// Whether what the peer said at that time still stands.
    pub(crate) fn vouches_for(&self, peer: NodeId, said: Duration) -> bool {
        self.0.get(&peer).is_some_and(|heard| heard.first <= said)
    }

    pub fn reaches(&self, peer: NodeId, now: Duration) -> bool {
        self.silence(peer, now)
            .is_some_and(|silence| silence < SILENT)
    }

    pub fn peers(&self) -> Vec<NodeId> {
        self.0.keys().copied().collect()
    }
}
