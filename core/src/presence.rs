//! Which peers a node hears, and how long each has been silent.

use crate::id::NodeId;
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

/// How often a node shows each peer that it is there.
pub const PING: Duration = Duration::from_millis(250);
/// A peer that has been silent for this long, six pings, is out of reach.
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
    /// Notes that a message came from the peer.
    pub fn hear(&mut self, peer: NodeId, now: Duration) {
        let heard = self.0.entry(peer).or_insert(Heard {
            first: now,
            last: now,
        });
        heard.last = now;
    }

    /// Forgets a peer that has left or started anew, so that what it said before no longer holds.
    pub fn forget(&mut self, peer: NodeId) {
        self.0.remove(&peer);
    }

    /// The time since the peer was last heard, or `None` if it is unknown or has left.
    pub fn silence(&self, peer: NodeId, now: Duration) -> Option<Duration> {
        self.0
            .get(&peer)
            .map(|heard| now.saturating_sub(heard.last))
    }

    /// Whether what the peer said at that time still stands.
    pub(crate) fn vouches_for(&self, peer: NodeId, said: Duration) -> bool {
        self.0.get(&peer).is_some_and(|heard| heard.first <= said)
    }

    /// Whether the peer has been heard lately.
    pub fn reaches(&self, peer: NodeId, now: Duration) -> bool {
        self.silence(peer, now)
            .is_some_and(|silence| silence < SILENT)
    }

    /// Every peer that has been heard and not forgotten, however long it has been silent.
    pub fn peers(&self) -> Vec<NodeId> {
        self.0.keys().copied().collect()
    }
}
