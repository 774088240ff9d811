//! Inputs in bulk, for a host that simulates many nodes and all of their clients.
//!
//! They reach the same planner as picks and gossip do, and save only the work of making each one.

use super::{Engine, Now};
use crate::gossip::Gossip;
use crate::id::{NodeId, ServiceId};
use crate::plan::{CheckedSketch, Split};
use alloc::{collections::BTreeSet, vec::Vec};
use core::time::Duration;

impl Engine {
    /// Counts many requests as [`record`](Self::record) counts one, each group with the split that
    /// answered it.
    pub fn record_many(&mut self, service: &ServiceId, requests: &[(Split, f64)], now: Duration) {
        self.services
            .with_planner(service, |planner| planner.record_many(requests, now));
    }

    /// Has a service planned for these requests a second, in place of an estimate from its picks.
    pub fn set_exact_demand(&mut self, service: &ServiceId, rates: &[(Split, f64)], now: Duration) {
        self.services
            .with_planner(service, |planner| planner.set_exact_demand(rates, now));
    }

    /// Takes several peers' [`Event::Gossip`](super::Event::Gossip), and plans once after them all.
    pub fn hear_many(&mut self, now: Now, messages: Vec<(NodeId, Vec<(Duration, Gossip)>)>) {
        self.now = now;
        let mut changed = BTreeSet::new();
        for (peer, news) in messages {
            changed.extend(self.take_news(peer, news));
        }
        for service in &changed {
            self.replan(service);
        }
    }

    /// Takes part of a peer's sketch that the host has checked, so that all the engines which hear
    /// it share one copy.
    pub fn hear_checked(
        &mut self,
        service: &ServiceId,
        peer: NodeId,
        part: CheckedSketch,
        made: Duration,
        now: Duration,
    ) {
        self.services.with_planner(service, |planner| {
            planner.hear_checked(peer, part, made, now)
        });
    }
}
