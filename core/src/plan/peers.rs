//! The latest sketch of each peer, and how far it is still believed.

use super::{ROUND, Received};
use crate::id::NodeId;
use crate::presence::{PING, Presence};
use alloc::{collections::BTreeMap, sync::Arc};
use core::time::Duration;

/// An unchanged sketch is sent again this often, in case it was lost.
pub(super) const REFRESH: Duration = ROUND.saturating_mul(2);
/// A peer that is heard, but whose latest sketch is this old, has gone idle.
const STALE: Duration = REFRESH.saturating_mul(12);
/// A silent peer's sketch fades between these times. Each side of a partition then holds the weights
/// by itself, and so the whole does too.
const FADE: core::ops::Range<Duration> = PING.saturating_mul(10)..PING.saturating_mul(16);
/// A silent peer may be cut off and still answering, so its part of each cap stays reserved. The
/// reserve shrinks as its clients turn up here, and lapses over this time.
const RESERVE: Duration = Duration::from_secs(600);

#[derive(Clone, Debug, Default)]
pub(super) struct Peers {
    latest: BTreeMap<NodeId, Peer>,
    /// The rate of this node and of the peers that it believes.
    seen_rate: f64,
    unseen_rate: f64,
}

#[derive(Clone, Debug)]
struct Peer {
    received: Arc<Received>,
    /// When the peer made the sketch, on this node's clock. It ages from then, however late it came.
    made: Duration,
    arrived: Duration,
    trust: f64,
    /// The total rate when this sketch came, and so before any of its clients could move away.
    total_then: f64,
}

impl Peers {
    pub fn hear(&mut self, peer: NodeId, received: Arc<Received>, made: Duration, now: Duration) {
        if received.sketch.rate > 0.0 {
            self.latest.insert(
                peer,
                Peer {
                    received,
                    made,
                    arrived: now,
                    trust: 1.0,
                    total_then: self.seen_rate,
                },
            );
        } else {
            self.latest.remove(&peer);
        }
    }

    pub fn sketch_of(&self, peer: NodeId) -> Option<&super::Sketch> {
        Some(&self.latest.get(&peer)?.received.sketch)
    }

    pub fn age(&mut self, presence: &Presence, own_rate: f64, now: Duration) {
        let (mut seen, mut whole, mut reserved) = (own_rate, 0.0, 0.0);
        self.latest.retain(|id, peer| {
            let Some(silence) = presence
                .silence(*id, now)
                .filter(|_| presence.vouches_for(*id, peer.arrived))
            else {
                return false;
            };
            if silence >= RESERVE || now.saturating_sub(silence) > peer.made + STALE {
                return false;
            }
            peer.trust = (1.0
                - silence
                    .saturating_sub(FADE.start)
                    .div_duration_f64(FADE.end - FADE.start))
            .max(0.0);
            let rate = f64::from(peer.received.sketch.rate);
            seen += peer.trust * rate;
            if peer.trust < 1.0 {
                whole = peer.total_then.max(whole);
            }
            reserved += (1.0 - peer.trust) * rate * (1.0 - silence.div_duration_f64(RESERVE));
            true
        });
        self.seen_rate = seen;
        self.unseen_rate = (whole - seen).clamp(0.0, reserved);
    }

    /// Each sketch that still counts, with the rate that it counts for.
    pub fn believed(&self) -> impl Iterator<Item = (NodeId, f64, &Received)> + Clone {
        let believed = self.latest.iter().filter(|(_, peer)| peer.trust > 0.0);
        believed.map(|(id, peer)| {
            (
                *id,
                peer.trust * f64::from(peer.received.sketch.rate),
                &*peer.received,
            )
        })
    }

    pub fn rate(&self) -> f64 {
        self.believed().map(|(_, rate, _)| rate).sum()
    }

    /// The load that silent peers may still be putting on the replicas.
    pub fn unseen_rate(&self) -> f64 {
        self.unseen_rate
    }

    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }
}
