//! The solver's input: who asks for how much, and what each replica costs them.

use super::soft_choice;
use alloc::{vec, vec::Vec};

/// Groups of clients, each with a demand and a cost for every replica.
#[derive(Clone, Debug)]
pub struct Problem {
    replicas: usize,
    demand: Vec<f64>,
    total: f64,
    /// A row for each group, with a column for each replica.
    costs: Vec<f32>,
}

impl Problem {
    /// A problem with this many replicas, and no groups yet.
    pub fn new(replicas: usize) -> Self {
        Self::with_capacity(replicas, 0)
    }

    /// The same as [`new`](Self::new), with memory set aside for this many groups.
    pub(crate) fn with_capacity(replicas: usize, groups: usize) -> Self {
        Self {
            replicas,
            demand: Vec::with_capacity(groups),
            total: 0.0,
            costs: Vec::with_capacity(groups * replicas),
        }
    }

    /// Adds a group. An infinite cost forbids a pair. A group with no demand, or with no replica
    /// that it may use, changes nothing and is left out.
    pub fn push(&mut self, demand: f64, costs: impl IntoIterator<Item = f32>) {
        let start = self.costs.len();
        self.costs.extend(costs);
        self.costs.resize(start + self.replicas, f32::INFINITY);
        if demand > 0.0 && self.costs[start..].iter().any(|cost| cost.is_finite()) {
            self.demand.push(demand);
            self.total += demand;
        } else {
            self.costs.truncate(start);
        }
    }

    /// The number of replicas.
    pub fn replicas(&self) -> usize {
        self.replicas
    }

    /// The sum of all groups' demands.
    pub fn total_demand(&self) -> f64 {
        self.total
    }

    /// Each group's demand, with its cost for each replica.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (f64, &[f32])> {
        self.demand
            .iter()
            .copied()
            .zip(self.costs.chunks_exact(self.replicas.max(1)))
    }

    /// Each replica's share of the demand at these prices.
    pub fn shares(&self, prices: &[f64], temperature: f64) -> Vec<f64> {
        let mut shares = vec![0.0; self.replicas];
        let mut near = Vec::new();
        for (demand, costs) in self.rows() {
            soft_choice(costs, prices, temperature, &mut near);
            for (replica, share) in &near {
                shares[*replica] += share * demand / self.total;
            }
        }
        shares
    }

    /// A problem of at most `draws` groups, drawn in proportion to their demand.
    ///
    /// This is systematic sampling: the draws lie at even steps along the cumulative demand.
    pub(super) fn sample(&self, draws: usize) -> Self {
        let mut sample = Self::new(self.replicas);
        // The cumulative demand in steps. The first draw lies half a step in.
        let mut position = 0.5;
        let mut drawn = 0;
        for (demand, costs) in self.rows() {
            position += demand / self.total * draws as f64;
            let due = position as usize;
            if due > drawn {
                sample.push((due - drawn) as f64, costs.iter().copied());
                drawn = due;
            }
        }
        sample
    }
}
