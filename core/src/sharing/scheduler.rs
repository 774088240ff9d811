//! Chooses a server and a TTL for each address request.

use super::{Algorithm, Selector, TtlRange, Ttls, mean};
use crate::random::Random;
use alloc::{boxed::Box, collections::VecDeque, sync::Arc, vec, vec::Vec};
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Server {
    /// In any unit.
    pub capacity: f64,
    /// Whether it may be chosen: it is up, and not overloaded unless all are.
    pub is_open: bool,
    pub is_strained: bool,
    pub is_overloaded: bool,
}

impl Server {
    fn is_present(&self) -> bool {
        self.is_open || self.is_overloaded
    }
}

/// Keeps what outlasts one [`Schedule`].
pub struct Scheduler {
    tally: Arc<Tally>,
    /// For MRL: each server's assignments that still bring hits, oldest first.
    live: Vec<VecDeque<Assignment>>,
    /// For DAL: all that each server was ever assigned.
    bins: Vec<f64>,
    planned_at: f64,
}

/// What queries change. Two threads that race may pick alike, which does no harm.
#[derive(Debug)]
struct Tally {
    /// For normal and for hot domains.
    cursors: [AtomicUsize; 2],
    draws: AtomicU64,
    /// Each server's load since the last plan, and how much of that fades each second.
    recent: Box<[[Sum; 2]]>,
}

#[derive(Debug, Default)]
struct Sum(AtomicU64);

#[derive(Clone)]
struct Assignment {
    at: f64,
    load: f64,
    fading: f64,
}

/// The study's mean session: 20 pages, 15 seconds apart.
const SESSION_SECONDS: f64 = 300.0;
/// Restricted-RR2 gives hot domains only to servers of this relative capacity.
const TOP_CAPACITY: f64 = 0.8;
const MOST_ASSIGNMENTS: usize = 2048;

impl Scheduler {
    pub fn new(servers: usize, seed: u64) -> Self {
        let recent = (0..servers).map(|_| Default::default()).collect();
        let cursors = [0, 1].map(|_| AtomicUsize::new(seed as usize % servers.max(1)));
        let tally = Arc::new(Tally {
            cursors,
            draws: AtomicU64::new(Random::new(seed).bits()),
            recent,
        });
        Self {
            tally,
            live: vec![VecDeque::new(); servers],
            bins: vec![0.0; servers],
            planned_at: 0.0,
        }
    }

    /// `servers` are as many as at the start, `domains` are rates in ascending order, and `now` is in seconds.
    pub fn plan(
        &mut self,
        algorithm: Algorithm,
        range: TtlRange,
        servers: &[Server],
        domains: &[f64],
        now: f64,
    ) -> Schedule {
        let largest = servers
            .iter()
            .map(|server| server.capacity)
            .fold(f64::MIN_POSITIVE, f64::max);
        let capacities: Vec<f64> = servers
            .iter()
            .map(|server| server.capacity / largest)
            .collect();
        let perceived = |(server, capacity): (&Server, &f64)| match server {
            Server { is_open: false, .. } => 0.0,
            Server {
                is_strained: true,
                is_overloaded: false,
                ..
            } if algorithm.two_alarms => capacity / 2.0,
            _ => *capacity,
        };
        let perceived: Vec<f64> = servers.iter().zip(&capacities).map(perceived).collect();
        let overloaded = servers.iter().filter(|server| server.is_overloaded).count();
        let in_use: Vec<f64> = capacities
            .iter()
            .zip(servers)
            .filter(|(_, server)| server.is_present())
            .map(|(capacity, _)| *capacity)
            .collect();
        self.take_recent(servers, now);
        let residual =
            |live: &VecDeque<Assignment>| live.iter().map(|assignment| assignment.left(now)).sum();
        Schedule {
            selector: algorithm.selector,
            ttls: Ttls::new(algorithm.ttl, range, domains, &in_use, overloaded),
            hot_above: if domains.is_empty() {
                f64::INFINITY
            } else {
                mean(domains)
            },
            levels: if algorithm.selector == Selector::Mrl {
                self.live.iter().map(residual).collect()
            } else {
                self.bins.clone()
            },
            capacities,
            perceived,
            tally: self.tally.clone(),
        }
    }

    fn take_recent(&mut self, servers: &[Server], now: f64) {
        let at = core::mem::replace(&mut self.planned_at, now);
        for ((recent, live), bin) in self
            .tally
            .recent
            .iter()
            .zip(&mut self.live)
            .zip(&mut self.bins)
        {
            let [load, fading] = recent.each_ref().map(Sum::take);
            *bin += load;
            live.retain(|assignment| assignment.left(now) > 0.0);
            let is_full = live.len() >= MOST_ASSIGNMENTS;
            match live.back_mut().filter(|_| is_full) {
                Some(last) => {
                    *last = Assignment {
                        at,
                        load: last.left(at) + load,
                        fading: last.fading + fading,
                    }
                }
                None => live.extend((load > 0.0).then_some(Assignment { at, load, fading })),
            }
        }
        // A server that was down must not get every request until its bin has caught up.
        let present = self
            .bins
            .iter()
            .zip(servers)
            .filter(|(_, server)| server.is_present());
        let least = present.map(|(bin, _)| *bin).reduce(f64::min).unwrap_or(0.0);
        self.bins
            .iter_mut()
            .for_each(|bin| *bin = (*bin - least).max(0.0));
    }
}

impl Assignment {
    fn left(&self, now: f64) -> f64 {
        (self.load - self.fading * (now - self.at)).max(0.0)
    }
}

/// Serves requests until the next plan, without locking or allocating.
#[derive(Clone, Debug)]
pub struct Schedule {
    selector: Selector,
    ttls: Ttls,
    hot_above: f64,
    capacities: Vec<f64>,
    /// Zero for a server that may not be chosen.
    perceived: Vec<f64>,
    levels: Vec<f64>,
    tally: Arc<Tally>,
}

impl Schedule {
    pub fn ttl(&self, rate: f64, server: usize) -> u32 {
        self.ttls.of(rate, self.capacities[server])
    }

    /// Roughly: its share of the time that answers are cached.
    pub fn expected_share(&self, server: usize) -> f64 {
        let is_even = matches!(
            self.selector,
            Selector::Random | Selector::Drr | Selector::Drr2
        );
        let weight = |server: usize| {
            let chance = if is_even {
                libm::ceil(self.perceived[server])
            } else {
                self.perceived[server]
            };
            chance * f64::from(self.ttl(self.hot_above.min(f64::MAX), server).max(1))
        };
        weight(server)
            / (0..self.perceived.len())
                .map(weight)
                .sum::<f64>()
                .max(f64::MIN_POSITIVE)
    }

    /// A server for a domain with this hit rate, among those that `allowed` lets through.
    pub fn assign(&self, rate: f64, allowed: impl Fn(usize) -> bool) -> Option<usize> {
        let open = (0..self.perceived.len())
            .filter(|server| self.perceived[*server] > 0.0 && allowed(*server));
        let largest = open
            .clone()
            .map(|server| self.perceived[server])
            .reduce(f64::max)?;
        let (is_hot, tally) = (rate > self.hot_above, &self.tally);
        let random = || Random::new(tally.draws.fetch_add(1, Relaxed));
        let rotate = |tier: bool, takes: &mut dyn FnMut(usize) -> bool| {
            let last = tally.cursors[usize::from(tier)].load(Relaxed);
            let turn = open
                .clone()
                .filter(|server| *server > last)
                .chain(open.clone().filter(|server| *server <= last));
            let server = turn.into_iter().find(|server| takes(*server))?;
            tally.cursors[usize::from(tier)].store(server, Relaxed);
            Some(server)
        };
        // Measured against the largest open server, the odds are the study's and one turn is enough.
        let by_chance = |server: usize| random().chance(self.perceived[server] / largest);
        let is_top = |server: usize| {
            self.capacities[server] >= TOP_CAPACITY || self.perceived[server] == largest
        };
        match self.selector {
            Selector::Random => open.clone().nth(random().below(open.clone().count())),
            Selector::Drr => rotate(false, &mut |_| true),
            Selector::Drr2 => rotate(is_hot, &mut |_| true),
            Selector::Prr => rotate(false, &mut &by_chance),
            Selector::Prr2 => rotate(is_hot, &mut &by_chance),
            Selector::RestrictedRr2 => rotate(is_hot, &mut |server| {
                (!is_hot || is_top(server)) && by_chance(server)
            }),
            Selector::Dal | Selector::Mrl => self.least_loaded(rate, open.clone()),
        }
    }

    fn least_loaded(&self, rate: f64, open: impl Iterator<Item = usize>) -> Option<usize> {
        let ttl = |server: usize| f64::from(self.ttl(rate, server).max(1));
        let load = |server: usize| rate * ttl(server) / self.perceived[server];
        // DAL compares the levels after the assignment, and MRL those before it.
        let level = |server: usize| {
            let own = if self.selector == Selector::Dal {
                load(server)
            } else {
                0.0
            };
            self.levels[server] + self.tally.recent[server][0].get() + own
        };
        let server = open.min_by(|a, b| level(*a).total_cmp(&level(*b)))?;
        let [total, fading] = &self.tally.recent[server];
        total.add(load(server));
        fading.add(load(server) / (ttl(server) + SESSION_SECONDS));
        Some(server)
    }
}

impl Sum {
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    fn add(&self, amount: f64) {
        self.0.store((self.get() + amount).to_bits(), Relaxed);
    }

    fn take(&self) -> f64 {
        f64::from_bits(self.0.swap(0, Relaxed))
    }
}
