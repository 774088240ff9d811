//! One stream of a service's requests: its demand, its prices, and what was answered.

use super::drift::Drift;
use super::sharing::Sharing;
use super::sketch::is_share;
use super::{Balancer, Demand, Received, ReplicaKey, Sketch};
use crate::cost::Costs;
use crate::id::NodeId;
use crate::sharing::Scheduler;
use crate::{Invalid, limits, require};
use alloc::{collections::BTreeMap, sync::Arc, vec::Vec};
use core::time::Duration;

/// What one node tells its peers about one service: a part for each pool that has news.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceSketch(pub Vec<PoolSketch>);

#[derive(Clone, Debug, PartialEq)]
pub struct PoolSketch {
    pub pool: u8,
    pub sketch: Sketch,
    /// Each replica's share of the sender's recent answers.
    pub answered: Vec<(ReplicaKey, f32)>,
}

pub(super) struct Pool {
    pub demand: Demand,
    pub balancer: Balancer,
    /// Recent answers by replica, with older ones fading.
    pub answered: Vec<f64>,
    answered_by_peers: BTreeMap<NodeId, Vec<(ReplicaKey, f32)>>,
    /// While demand is in hits: their rate over all nodes.
    pub hit_rate: Option<f64>,
    /// The part of the mix that is new since the last round.
    pub turnover: f64,
    pub drift: Drift,
    pub sharing: Sharing,
    /// It knows replicas by index, so it goes when they change.
    pub scheduler: Option<Scheduler>,
    seed: u64,
}

const QUIET_RATE: f64 = 50.0;
const SLIGHT_TURNOVER: f64 = 0.04;
const ANSWER_MEMORY_SECONDS: f64 = 5.0;

impl Pool {
    pub fn new(seed: u64) -> Self {
        Self {
            demand: Demand::default(),
            balancer: Balancer::new(seed),
            answered: Vec::new(),
            answered_by_peers: BTreeMap::new(),
            hit_rate: None,
            turnover: 0.0,
            drift: Drift::default(),
            sharing: Sharing::None,
            scheduler: None,
            seed,
        }
    }

    pub fn scheduler(&mut self, servers: usize) -> &mut Scheduler {
        self.scheduler
            .get_or_insert_with(|| Scheduler::new(servers, self.seed))
    }

    pub fn advance(&mut self, seconds: f64, costs: &Costs) {
        self.turnover += self.demand.advance(seconds, costs);
        let keep = libm::exp(-seconds / ANSWER_MEMORY_SECONDS);
        self.answered.iter_mut().for_each(|count| *count *= keep);
        if !self.balancer.has_peers() {
            self.answered_by_peers.clear();
        }
    }

    pub fn is_at_rest(&self) -> bool {
        self.demand.rate() < QUIET_RATE
            && self.turnover < SLIGHT_TURNOVER
            && self.balancer.is_at_rest(self.demand.rate())
    }

    pub fn is_busy(&self) -> bool {
        self.demand.rate() > 0.0 || self.balancer.is_loaded()
    }

    /// Over all nodes.
    pub fn rate(&self) -> f64 {
        self.hit_rate.unwrap_or_else(|| {
            self.demand.rate()
                + self
                    .balancer
                    .peer_rates()
                    .map(|(_, rate)| rate)
                    .sum::<f64>()
        })
    }

    /// A replica's share of the recent answers of all nodes.
    pub fn answered_share(&self, replica: usize, key: ReplicaKey) -> f64 {
        let of_peer = |(peer, rate): (NodeId, f64)| {
            let (_, share) = self
                .answered_by_peers
                .get(&peer)?
                .iter()
                .find(|(other, _)| *other == key)?;
            Some(rate * f64::from(*share))
        };
        match (self.own_share(replica), self.rate()) {
            (own, 0.0) => own,
            (own, rate) => {
                (own * self.demand.rate()
                    + self.balancer.peer_rates().filter_map(of_peer).sum::<f64>())
                    / rate
            }
        }
    }

    pub fn hear(
        &mut self,
        peer: NodeId,
        part: PoolSketch,
        made: Duration,
        now: Duration,
    ) -> Result<(), Invalid> {
        require!(
            part.answered.len() <= limits::REPLICAS_PER_SERVICE
                && part.answered.iter().all(|(_, share)| is_share(*share)),
            "an answered share is not a number in range"
        );
        self.balancer
            .hear(peer, Arc::new(Received::try_from(part.sketch)?), made, now);
        self.answered_by_peers.insert(peer, part.answered);
        Ok(())
    }

    pub fn poll_sketch(
        &mut self,
        pool: u8,
        keys: &[ReplicaKey],
        now: Duration,
    ) -> Option<PoolSketch> {
        let sketch = self.balancer.poll_sketch(now)?.clone();
        let shares = keys
            .iter()
            .enumerate()
            .map(|(replica, key)| (*key, self.own_share(replica) as f32));
        Some(PoolSketch {
            pool,
            sketch,
            answered: shares.filter(|(_, share)| *share > 1e-6).collect(),
        })
    }

    fn own_share(&self, replica: usize) -> f64 {
        self.answered[replica] / self.answered.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }
}
