//! Chooses a server and a TTL for each query, by the selectors of "Schedulers" in `docs/ttl.md`.

use super::tally::Tally;
use super::{Selector, Ttls};
use alloc::{sync::Arc, vec::Vec};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The study's mean session: 20 pages, 15 seconds apart.
const SESSION_SECONDS: f64 = 300.0;
/// Restricted-RR2 gives hot domains only to servers of this relative capacity.
const TOP_CAPACITY: f64 = 0.8;

/// One plan of a [`Scheduler`](super::Scheduler). It serves queries until the next, without locking
/// or allocating.
#[derive(Clone, Debug)]
pub struct Schedule {
    pub(super) selector: Selector,
    pub(super) ttls: Ttls,
    /// The rate above which a domain is hot.
    pub(super) hot_above: f64,
    /// Each server's capacity, relative to the largest.
    pub(super) capacities: Vec<f64>,
    /// The same as the selector sees it, after alarms. Zero for a server that may not be chosen.
    pub(super) perceived: Vec<f64>,
    /// For DAL and MRL: each server's load for its capacity, when the plan was made.
    pub(super) levels: Vec<f64>,
    pub(super) tally: Arc<Tally>,
}

impl Schedule {
    /// The TTL in seconds for sending a domain with this hit rate to this server.
    pub fn ttl(&self, rate: f64, server: usize) -> u32 {
        self.ttls.of(rate, self.capacities[server])
    }

    /// A rough figure for a server's share of the hits: its share of the time that answers are
    /// cached.
    pub fn expected_share(&self, server: usize) -> f64 {
        let typical_rate = self.hot_above.min(f64::MAX);
        let weight = |server: usize| {
            let chance = if self.selector.ignores_capacity() {
                // 1 for an open server, and 0 for any other.
                libm::ceil(self.perceived[server])
            } else {
                self.perceived[server]
            };
            chance * self.cached_seconds(typical_rate, server)
        };
        let total: f64 = (0..self.perceived.len()).map(weight).sum();
        weight(server) / total.max(f64::MIN_POSITIVE)
    }

    /// Assigns a domain with this hit rate to a server, among those that `allowed` lets through.
    pub fn assign(&self, rate: f64, allowed: impl Fn(usize) -> bool) -> Option<usize> {
        let open = (0..self.perceived.len())
            .filter(|server| self.perceived[*server] > 0.0 && allowed(*server));
        let largest = open
            .clone()
            .map(|server| self.perceived[server])
            .reduce(f64::max)?;
        let is_hot = rate > self.hot_above;
        let common_turn = &self.tally.last_turn;
        let turn_by_rate = if is_hot {
            &self.tally.last_hot_turn
        } else {
            common_turn
        };
        // Measured against the largest open server, the odds are the study's and one turn is
        // enough.
        let draw_by_capacity = |server: usize| {
            let chance = self.perceived[server] / largest;
            self.tally.next_random().chance(chance)
        };
        let is_top = |server: usize| {
            self.capacities[server] >= TOP_CAPACITY || self.perceived[server] == largest
        };
        match self.selector {
            Selector::Random => {
                let drawn = self.tally.next_random().below(open.clone().count());
                open.clone().nth(drawn)
            }
            Selector::Drr => round_robin(common_turn, open, |_| true),
            Selector::Drr2 => round_robin(turn_by_rate, open, |_| true),
            Selector::Prr => round_robin(common_turn, open, draw_by_capacity),
            Selector::Prr2 => round_robin(turn_by_rate, open, draw_by_capacity),
            Selector::RestrictedRr2 => {
                let eligible = open.filter(|server| !is_hot || is_top(*server));
                round_robin(turn_by_rate, eligible, draw_by_capacity)
            }
            Selector::Dal | Selector::Mrl => self.assign_least_loaded(rate, open),
        }
    }

    fn assign_least_loaded(&self, rate: f64, open: impl Iterator<Item = usize>) -> Option<usize> {
        let new_load =
            |server: usize| rate * self.cached_seconds(rate, server) / self.perceived[server];
        // DAL compares the levels after the assignment, and MRL those before it.
        let level = |server: usize| {
            let added = if self.selector == Selector::Dal {
                new_load(server)
            } else {
                0.0
            };
            self.levels[server] + self.tally.recent[server].load.get() + added
        };
        let server = open.min_by(|a, b| level(*a).total_cmp(&level(*b)))?;
        let load = new_load(server);
        // A session that starts as the answer expires still goes to this server.
        let lifetime = self.cached_seconds(rate, server) + SESSION_SECONDS;
        let recent = &self.tally.recent[server];
        recent.load.add(load);
        recent.fading.add(load / lifetime);
        Some(server)
    }

    /// The TTL, but at least a second, since even an answer that is not cached brings hits.
    fn cached_seconds(&self, rate: f64, server: usize) -> f64 {
        f64::from(self.ttl(rate, server).max(1))
    }
}

/// Offers the turn to each server after `last_turn`, once around, and gives it to the first that
/// takes it.
fn round_robin(
    last_turn: &AtomicUsize,
    servers: impl Iterator<Item = usize> + Clone,
    takes_turn: impl Fn(usize) -> bool,
) -> Option<usize> {
    let last = last_turn.load(Relaxed);
    let later = servers.clone().filter(|server| *server > last);
    let earlier = servers.filter(|server| *server <= last);
    for server in later.chain(earlier) {
        if takes_turn(server) {
            last_turn.store(server, Relaxed);
            return Some(server);
        }
    }
    None
}
