//! What is really so, kept apart from the engines, for the checks to compare them with.

use donar_core::drain::Drain;
use donar_core::id::ReplicaId;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

#[derive(Default)]
pub struct Truth {
    /// The replicas that fail their probes, and send no heartbeats.
    dead: BTreeSet<ReplicaId>,
    /// When each replica last died or came back.
    changed: BTreeMap<ReplicaId, Duration>,
    /// For each node, the latest drains that it has acknowledged or been sent, in any process.
    drains_told: BTreeMap<(usize, ReplicaId), Drain>,
    /// When a link last came up or was cut.
    pub links_changed: Duration,
    /// When two nodes that could not reach each other last had a peer in common.
    pub last_partly_connected: Duration,
    /// When a node last started or crashed, which moves clients.
    pub nodes_changed: Duration,
    /// When a customer last changed anything, or a replica did.
    pub services_changed: Duration,
}

impl Truth {
    pub fn is_dead(&self, replica: &ReplicaId) -> bool {
        self.dead.contains(replica)
    }

    pub fn has_ever_died(&self, replica: &ReplicaId) -> bool {
        self.changed.contains_key(replica)
    }

    /// Since when the replica has been dead, or alive.
    pub fn unchanged_since(&self, replica: &ReplicaId) -> Duration {
        self.changed.get(replica).copied().unwrap_or_default()
    }

    pub fn set_dead(&mut self, replica: ReplicaId, is_dead: bool, now: Duration) {
        self.changed.insert(replica.clone(), now);
        self.services_changed = now;
        if is_dead {
            self.dead.insert(replica);
        } else {
            self.dead.remove(&replica);
        }
    }

    pub fn tell_drain(&mut self, node: usize, replica: ReplicaId, drain: Drain) {
        let known = self.drains_told.entry((node, replica)).or_insert(drain);
        *known = drain.max(*known);
    }

    pub fn drain_told(&self, node: usize, replica: &ReplicaId) -> Option<Drain> {
        self.drains_told.get(&(node, replica.clone())).copied()
    }

    /// Holds every node to every drain, once gossip has had the time to spread them all.
    pub fn spread_drains(&mut self, nodes: usize) {
        for ((_, replica), drain) in self.drains_told.clone() {
            for node in 0..nodes {
                self.tell_drain(node, replica.clone(), drain);
            }
        }
    }
}
