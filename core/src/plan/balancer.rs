//! Prices one set of replicas for one stream of demand.

use super::pricing::{Pricing, fill_class_costs};
use super::{Class, Estimate};
use crate::cost::Costs;
use crate::policy::Limit;
use crate::solver::{self, Bands, Problem, Start, Term};
use alloc::{vec, vec::Vec};

/// A replica that may take traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// Its index in the service, and so in the costs.
    pub replica: usize,
    pub limit: Limit,
}

/// What a balancer is told each round.
pub struct Round<'a> {
    pub members: &'a [Member],
    pub costs: &'a Costs,
    pub demand: &'a Estimate,
}

#[derive(Clone, Debug, Default)]
pub struct Balancer {
    replicas: Vec<usize>,
    prices: Vec<f64>,
    pricing: Pricing,
    bands: Bands,
    planned: Vec<f64>,
}

/// With no limit to hold, only near ties need to be split.
const SHARPNESS_WITHOUT_LIMITS: f64 = 64.0;

impl Balancer {
    pub fn round(&mut self, round: &Round<'_>) {
        let Round { members, costs, demand } = *round;
        let limits: Vec<Limit> = members.iter().map(|member| member.limit).collect();
        self.bands = Bands::new(&limits, demand.rate);
        let terms: Vec<Term> = self.bands.narrowed(demand.samples).into_iter().map(Term::Band).collect();
        let mut temperature = costs.temperature();
        let mut start = Start::Warm;
        if !members.iter().map(|member| &member.replica).eq(&self.replicas) {
            self.replicas = members.iter().map(|member| member.replica).collect();
            self.prices = vec![0.0; members.len()];
            start = Start::Cold;
        }
        if limits.iter().all(|limit| *limit == Limit::None) {
            temperature /= SHARPNESS_WITHOUT_LIMITS;
            self.prices.fill(0.0);
        }
        self.planned = solver::solve(&own_problem(round), &terms, temperature, &mut self.prices, start).shares;
        self.pricing = Pricing { prices: vec![f32::INFINITY; costs.replicas()], temperature: temperature as f32 };
        for (member, price) in members.iter().zip(&self.prices) {
            self.pricing.prices[member.replica] = *price as f32;
        }
    }

    pub fn pricing(&self) -> &Pricing {
        &self.pricing
    }

    /// The band of each member.
    pub fn bands(&self) -> &Bands {
        &self.bands
    }

    /// The share that each member is expected to get.
    pub fn planned(&self) -> &[f64] {
        &self.planned
    }
}

fn own_problem(round: &Round<'_>) -> Problem {
    // Before any request, plan for unlocated clients. They get the weights, and the prices that
    // result are so small that everyone else gets the nearest replica.
    let unseen = [(Class::default(), 1.0)];
    let mix: &[(Class, f64)] = if round.demand.mix.is_empty() { &unseen } else { &round.demand.mix };
    let mut problem = Problem::new(round.members.len());
    let mut row = vec![0.0; round.costs.replicas()];
    for (class, share) in mix {
        fill_class_costs(round.costs, *class, &mut row);
        problem.push(*share, round.members.iter().map(|member| row[member.replica]));
    }
    problem
}
