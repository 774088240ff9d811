//! Prices one set of replicas on one node, from its own demand and its peers' sketches.

use super::multipliers::Multipliers;
use super::peers::{Peers, REFRESH};
use super::sketch::{self, Body, Column};
use super::{Class, Estimate, Member, Pricing, Received, ReplicaKey, Sketch, Standing, ramp};
use crate::cost::Costs;
use crate::id::NodeId;
use crate::policy::{Limit, Solver};
use crate::presence::Presence;
use crate::random::Random;
use crate::solver::{self, Band, Bands, Problem, Start, Term};
use alloc::{sync::Arc, vec, vec::Vec};
use core::time::Duration;

/// What a balancer is told each round.
#[derive(Clone, Copy)]
pub struct Round<'a> {
    pub solver: Solver,
    pub members: &'a [Member],
    pub spares: &'a [usize],
    pub costs: &'a Costs,
    pub demand: &'a Estimate,
    pub presence: &'a Presence,
    pub now: Duration,
}

#[derive(Clone, Debug)]
pub struct Balancer {
    random: Random,
    peers: Peers,
    multipliers: Multipliers,
    keys: Vec<ReplicaKey>,
    prices: Vec<f64>,
    /// The temperature of the costs that the prices are for.
    cost_unit: f64,
    pricing: Pricing,
    /// The latest total rate above zero, and when it was.
    last_load: Option<(f64, Duration)>,
    bands: Bands,
    /// While demand is in hits: how far each member's real share lies above the planned one.
    drift: Vec<f64>,
    planned: Vec<f64>,
    sketch: Sketch,
    /// When the sketch was last sent, if it has not changed since.
    sent: Option<Duration>,
    /// How far any node's loads have moved, in the last round or since.
    unrest: f64,
}

/// With no limit to hold, only near ties need to be split.
const SHARPNESS_WITHOUT_LIMITS: f64 = 64.0;

/// Caps stay in force this long after traffic stops, since the next burst may be over within a round.
const CAPS_LINGER: Duration = Duration::from_secs(20);

impl Balancer {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random::new(seed),
            peers: Peers::default(),
            multipliers: Multipliers::default(),
            keys: Vec::new(),
            prices: Vec::new(),
            cost_unit: 0.0,
            pricing: Pricing::default(),
            last_load: None,
            bands: Bands::default(),
            drift: Vec::new(),
            planned: Vec::new(),
            sketch: Sketch::default(),
            sent: Some(Duration::ZERO),
            unrest: 0.0,
        }
    }

    pub fn hear(&mut self, peer: NodeId, received: Arc<Received>, made: Duration, now: Duration) {
        self.multipliers.collect(&received);
        self.unrest = self
            .peers
            .sketch_of(peer)
            .map_or(1.0, |old| old.distance(&received.sketch))
            .max(self.unrest);
        self.peers.hear(peer, received, made, now);
    }

    pub(super) fn set_drift(&mut self, drift: &[f64]) {
        self.drift = drift.into();
    }

    pub fn round(&mut self, round: &Round<'_>) {
        let Round {
            members,
            costs,
            demand,
            presence,
            now,
            ..
        } = *round;
        self.peers.age(presence, demand.rate, now);
        self.unrest = 0.0;
        let load = demand.rate + self.peers.rate() + self.peers.unseen_rate();
        self.last_load = if load > 0.0 {
            Some((load, now))
        } else {
            self.last_load.filter(|(_, at)| now < *at + CAPS_LINGER)
        };
        self.bands = ramp::bands(members, self.last_load.map_or(0.0, |(load, _)| load));
        let keys: Vec<ReplicaKey> = members.iter().map(|member| member.key).collect();
        let start = if keys == self.keys && costs.temperature() == self.cost_unit {
            Start::Warm
        } else {
            Start::Cold
        };
        (self.cost_unit, self.pricing.spares) = (costs.temperature(), round.spares.into());
        if start == Start::Cold {
            (self.keys, self.prices) = (keys, vec![0.0; members.len()]);
        }
        self.pricing.prices = vec![f32::INFINITY; costs.replicas()];
        members
            .iter()
            .for_each(|member| self.pricing.prices[member.replica] = 0.0);

        let own = self.own_problem(round);
        let wanted = self
            .peers
            .believed()
            .map(|(.., received)| f64::from(received.sketch.temperature));
        let mut temperature = wanted.fold(costs.temperature(), f64::max);
        let body = match round.solver {
            _ if members.iter().all(|member| {
                (member.limit, member.standing) == (Limit::None, Standing::Staying)
            }) =>
            {
                temperature /= SHARPNESS_WITHOUT_LIMITS;
                self.prices.fill(0.0);
                Body::None
            }
            Solver::Paper { step } if own.total_demand() > 0.0 => {
                self.solve_as_the_paper(round, &own, temperature, step, start)
            }
            _ => self.solve_with_sketches(round, &own, temperature, start),
        };
        // A cap of zero must also keep out clients that have not been seen yet.
        for (price, _) in self
            .prices
            .iter_mut()
            .zip(&self.bands.bands)
            .filter(|(_, band)| band.high <= 0.0)
        {
            *price = solver::PRICE_BOUND * temperature;
        }
        self.pricing.temperature = temperature as f32;
        members
            .iter()
            .zip(&self.prices)
            .for_each(|(member, price)| self.pricing.prices[member.replica] = *price as f32);

        let own_shares = own.shares(&self.prices, temperature);
        self.planned = self.total_shares(demand, &own_shares);
        self.update_sketch(round, &own_shares, body);
    }

    /// The sketch, if peers need it: when it has changed, and now and then while there is traffic.
    pub fn poll_sketch(&mut self, now: Duration) -> Option<&Sketch> {
        let due = self
            .sent
            .is_none_or(|sent| self.sketch.rate > 0.0 && now >= sent + REFRESH);
        due.then(|| {
            self.sent = Some(now);
            &self.sketch
        })
    }

    pub fn pricing(&self) -> &Pricing {
        &self.pricing
    }

    /// The band of each member.
    pub fn bands(&self) -> &Bands {
        &self.bands
    }

    /// The share that each member is expected to get, over all nodes.
    pub fn planned(&self) -> &[f64] {
        &self.planned
    }

    /// Each peer that has demand, with its rate.
    pub fn peer_rates(&self) -> impl Iterator<Item = (NodeId, f64)> {
        self.peers.believed().map(|(peer, rate, _)| (peer, rate))
    }

    /// Whether a round at this rate would find much the same as the last.
    pub(super) fn is_at_rest(&self, rate: f64) -> bool {
        const NOISE: f64 = 0.02;
        self.unrest < NOISE && (rate - f64::from(self.sketch.rate)).abs() <= 3.0 * NOISE * rate
    }

    pub fn is_loaded(&self) -> bool {
        self.last_load.is_some() || self.has_peers()
    }

    pub fn has_peers(&self) -> bool {
        !self.peers.is_empty()
    }

    /// The node's own regions, with demand in shares.
    fn own_problem(&self, round: &Round<'_>) -> Problem {
        // Before any request, plan for unlocated clients. They get the weights, and the prices that
        // result are so small that everyone else gets the nearest replica.
        let unseen = [(Class::default(), 1.0)];
        let mix: &[(Class, f64)] = if round.demand.mix.is_empty() {
            &unseen
        } else {
            &round.demand.mix
        };
        let mut problem = Problem::with_room(round.members.len(), mix.len());
        let mut row = vec![0.0; round.costs.replicas()];
        for (class, share) in mix {
            if self
                .pricing
                .fill_costs(round.costs, *class, &mut row)
                .is_none()
            {
                problem.push(
                    *share,
                    round.members.iter().map(|member| row[member.replica]),
                );
            }
        }
        problem
    }

    fn solve_with_sketches(
        &mut self,
        round: &Round<'_>,
        own: &Problem,
        temperature: f64,
        start: Start,
    ) -> Body {
        let groups = self.peers.believed().count() * sketch::most_groups(own.replicas());
        let mut whole = Problem::with_room(own.replicas(), own.rows().len() + groups);
        let (own_part, scale) = self.parts(round.demand);
        own.rows()
            .for_each(|(share, costs)| whole.push(own_part * share, costs.iter().copied()));
        for (_, rate, received) in self.peers.believed() {
            // A peer sends nothing to a replica that it does not count as live.
            let columns = received.columns_for(&self.keys);
            for (share, costs) in received.rows() {
                whole.push(
                    rate * scale * share,
                    columns
                        .iter()
                        .map(|at| at.map_or(f32::INFINITY, |at| costs[at])),
                );
            }
        }
        let terms: Vec<Term> = self
            .planning_bands(round.demand)
            .into_iter()
            .map(Term::Band)
            .collect();
        solver::solve(&whole, &terms, temperature, &mut self.prices, start);
        let groups = if round.demand.rate > 0.0 {
            sketch::group(own, &self.prices, temperature)
        } else {
            Vec::new()
        };
        Body::Groups {
            temperature: temperature as f32,
            groups,
        }
    }

    /// Steps 1 to 8 of Table 2. The local quadratic program is solved through its dual.
    fn solve_as_the_paper(
        &mut self,
        round: &Round<'_>,
        own: &Problem,
        temperature: f64,
        step: f64,
        start: Start,
    ) -> Body {
        let (bands, own_part) = (
            self.planning_bands(round.demand),
            self.parts(round.demand).0,
        );
        let others = self.total_shares(round.demand, &vec![0.0; bands.len()]);
        let term = |i: usize| {
            self.multipliers
                .term(self.keys[i], bands[i], own_part, others[i])
        };
        let terms: Vec<Term> = (0..bands.len()).map(term).collect();
        let shares = solver::solve(own, &terms, temperature, &mut self.prices, start).shares;
        if round.demand.rate > 0.0
            && self
                .random
                .chance(1.0 / (1 + self.peers.believed().count()) as f64)
        {
            let totals = self.total_shares(round.demand, &shares);
            self.multipliers.update(
                step,
                (0..bands.len()).map(|i| (self.keys[i], bands[i], totals[i])),
            );
        }
        self.multipliers.body(&self.keys)
    }

    /// This node's part of all demand, and the factor that turns a peer's rate into its part.
    fn parts(&self, demand: &Estimate) -> (f64, f64) {
        let total = demand.rate + self.peers.rate();
        if total > 0.0 {
            (demand.rate / total, 1.0 / total)
        } else {
            (1.0, 0.0)
        }
    }

    fn planning_bands(&self, demand: &Estimate) -> Vec<Band> {
        let (own_part, scale) = self.parts(demand);
        let peers = self
            .peers
            .believed()
            .map(|(_, rate, received)| (rate * scale, f64::from(received.sketch.samples)));
        let variance: f64 = peers
            .chain([(own_part, demand.samples)])
            .map(|(part, samples)| part * part / samples.max(1.0))
            .sum();
        let mut bands = self.bands.narrowed(1.0 / variance);
        if !self.drift.is_empty() {
            super::drift::correct(&mut bands, &self.drift);
        }
        bands
    }

    /// Each member's share of all traffic, given its share of this node's.
    fn total_shares(&self, demand: &Estimate, own_shares: &[f64]) -> Vec<f64> {
        let (own_part, scale) = self.parts(demand);
        let mut shares: Vec<f64> = own_shares.iter().map(|share| own_part * share).collect();
        for (_, rate, received) in self.peers.believed() {
            for (share, at) in shares.iter_mut().zip(received.columns_for(&self.keys)) {
                *share += at.map_or(0.0, |at| {
                    rate * scale * f64::from(received.sketch.columns[at].share)
                });
            }
        }
        shares
    }

    fn update_sketch(&mut self, round: &Round<'_>, own_shares: &[f64], body: Body) {
        let (Estimate { rate, samples, .. }, temperature) =
            (round.demand, round.costs.temperature() as f32);
        let column = |i: usize| Column {
            replica: self.keys[i],
            price: self.prices[i] as f32,
            share: own_shares[i] as f32,
        };
        let sketch = match *rate as f32 {
            0.0 if self.sketch.rate == 0.0 => return,
            0.0 => Sketch {
                temperature,
                ..Sketch::default()
            },
            rate => Sketch {
                rate,
                samples: *samples as f32,
                temperature,
                columns: (0..self.keys.len()).map(column).collect(),
                body,
            },
        };
        if sketch != self.sketch {
            self.unrest = self.sketch.distance(&sketch);
            (self.sketch, self.sent) = (sketch, None);
        }
    }
}
