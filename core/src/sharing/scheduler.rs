//! Makes a [`Schedule`] each round, and remembers the load that earlier ones assigned.

use super::tally::Tally;
use super::{Algorithm, Schedule, Selector, TtlRange, Ttls, mean};
use alloc::{collections::VecDeque, sync::Arc, vec, vec::Vec};

/// What a scheduler is told about one server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Server {
    /// How much it can serve, in any unit that all the servers share.
    pub capacity: f64,
    /// Whether it may be chosen: it is up, and not overloaded unless all are.
    pub is_open: bool,
    /// Whether it has raised the first alarm.
    pub is_strained: bool,
    /// Whether it has raised the second alarm.
    pub is_overloaded: bool,
}

impl Server {
    /// Whether it is serving clients, even if it gets no new ones.
    fn is_in_use(&self) -> bool {
        self.is_open || self.is_overloaded
    }

    /// What its relative capacity counts for, given its alarms.
    fn perceived(&self, capacity: f64, two_alarms: bool) -> f64 {
        if !self.is_open {
            0.0
        } else if two_alarms && self.is_strained && !self.is_overloaded {
            capacity / 2.0
        } else {
            capacity
        }
    }
}

/// Plans by one of the study's algorithms, and keeps what outlasts one [`Schedule`].
pub struct Scheduler {
    tally: Arc<Tally>,
    /// For MRL: each server's assignments that still bring hits, oldest first.
    live: Vec<VecDeque<Assignment>>,
    /// For DAL: all the load that each server was ever assigned, less that of the least loaded.
    accumulated: Vec<f64>,
    /// The time of the last plan, in seconds.
    planned_at: f64,
}

/// The load that one schedule assigned to one server. It fades evenly to nothing.
#[derive(Clone)]
struct Assignment {
    /// When the schedule was made, in seconds.
    at: f64,
    load: f64,
    /// How much of the load fades each second.
    fading: f64,
}

/// A server's further assignments merge into its latest, which bounds the memory with long TTLs.
const MOST_ASSIGNMENTS: usize = 2048;

impl Scheduler {
    /// A scheduler for this many servers, with nothing assigned yet.
    pub fn new(servers: usize, seed: u64) -> Self {
        Self {
            tally: Arc::new(Tally::new(servers, seed)),
            live: vec![VecDeque::new(); servers],
            accumulated: vec![0.0; servers],
            planned_at: 0.0,
        }
    }

    /// Makes the schedule to follow from `now`, which is in seconds.
    ///
    /// `servers` are as many as at the start, and `domains` are rates in ascending order.
    pub fn plan(
        &mut self,
        algorithm: Algorithm,
        range: TtlRange,
        servers: &[Server],
        domains: &[f64],
        now: f64,
    ) -> Schedule {
        self.take_recent_load(now);
        self.rebase_accumulated(servers);

        let capacities = relative_capacities(servers);
        let with_capacities = || servers.iter().zip(capacities.iter().copied());
        let perceived = with_capacities()
            .map(|(server, capacity)| server.perceived(capacity, algorithm.two_alarms))
            .collect();
        let capacities_in_use: Vec<f64> = with_capacities()
            .filter(|(server, _)| server.is_in_use())
            .map(|(_, capacity)| capacity)
            .collect();
        let overloaded = servers.iter().filter(|server| server.is_overloaded).count();
        let hot_above = if domains.is_empty() {
            f64::INFINITY
        } else {
            mean(domains)
        };
        Schedule {
            selector: algorithm.selector,
            ttls: Ttls::new(
                algorithm.ttl,
                range,
                domains,
                &capacities_in_use,
                overloaded,
            ),
            hot_above,
            capacities,
            perceived,
            levels: self.levels(algorithm.selector, now),
            tally: self.tally.clone(),
        }
    }

    /// Moves what was assigned since the last plan from the tally into the scheduler's records.
    fn take_recent_load(&mut self, now: f64) {
        for (server, recent) in self.tally.recent.iter().enumerate() {
            let load = recent.load.take();
            let fading = recent.fading.take();
            let at = self.planned_at;
            self.accumulated[server] += load;

            let live = &mut self.live[server];
            live.retain(|assignment| assignment.residual(now) > 0.0);
            if live.len() >= MOST_ASSIGNMENTS
                && let Some(latest) = live.back_mut()
            {
                *latest = Assignment {
                    at,
                    load: latest.residual(at) + load,
                    fading: latest.fading + fading,
                };
            } else if load > 0.0 {
                live.push_back(Assignment { at, load, fading });
            }
        }
        self.planned_at = now;
    }

    /// Counts loads from the least one in use. Otherwise a server that was down would get every
    /// request until it had caught up.
    fn rebase_accumulated(&mut self, servers: &[Server]) {
        let least = self
            .accumulated
            .iter()
            .zip(servers)
            .filter(|(_, server)| server.is_in_use())
            .map(|(load, _)| *load)
            .reduce(f64::min)
            .unwrap_or(0.0);
        for load in &mut self.accumulated {
            *load = (*load - least).max(0.0);
        }
    }

    /// Each server's load, as this selector counts it.
    fn levels(&self, selector: Selector, now: f64) -> Vec<f64> {
        if selector != Selector::Mrl {
            return self.accumulated.clone();
        }
        let residual = |live: &VecDeque<Assignment>| {
            live.iter().map(|assignment| assignment.residual(now)).sum()
        };
        self.live.iter().map(residual).collect()
    }
}

impl Assignment {
    /// The load that is still to come.
    fn residual(&self, now: f64) -> f64 {
        (self.load - self.fading * (now - self.at)).max(0.0)
    }
}

/// Each server's capacity as a part of the largest.
fn relative_capacities(servers: &[Server]) -> Vec<f64> {
    let capacities = || servers.iter().map(|server| server.capacity);
    let largest = capacities().fold(f64::MIN_POSITIVE, f64::max);
    capacities().map(|capacity| capacity / largest).collect()
}
