//! What a round's rules do to that round's demand.

use super::Layout;
use super::baselines::Mapping;
use donar_core::solver::Band;

/// Matched regions are outside the split, and count in none of these.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    pub rate: f64,
    pub mean_cost: f64,
    /// In the service's order.
    pub replicas: Vec<ReplicaOutcome>,
    /// The share of clients on their nearest live replica, their second nearest, and so on.
    pub ranks: Vec<f64>,
    pub overloaded: bool,
    /// Of sketches, from all nodes to all peers.
    pub bytes: usize,
    pub largest_sketch: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ReplicaOutcome {
    pub share: f64,
    /// Absent for a replica outside the split.
    pub band: Option<Band>,
    /// At the first live node.
    pub price: Option<f64>,
}

impl Outcome {
    pub(super) fn of(layout: &Layout, demand: &[f64], mapping: &Mapping) -> Self {
        let split = || {
            (0..demand.len())
                .filter(|region| layout.class(*region).is_some() && demand[*region] > 0.0)
        };
        let rate: f64 = split().map(|region| demand[region]).sum();
        let bands = layout.bands(rate);
        let mut outcome = Self {
            rate,
            replicas: vec![ReplicaOutcome::default(); layout.costs.replicas()],
            ranks: vec![0.0; layout.members.len()],
            overloaded: bands.overload.is_some(),
            ..Self::default()
        };
        layout
            .members
            .iter()
            .zip(bands.bands)
            .for_each(|(member, band)| outcome.replicas[member.replica].band = Some(band));
        for region in split() {
            let row = layout.row(region);
            for (replica, share) in mapping[region]
                .iter()
                .enumerate()
                .filter(|(_, share)| **share > 0.0)
            {
                let share = share * demand[region] / rate;
                outcome.replicas[replica].share += share;
                outcome.mean_cost += if row[replica].is_finite() {
                    share * f64::from(row[replica])
                } else {
                    0.0
                };
                outcome.ranks[layout
                    .members
                    .iter()
                    .filter(|member| row[member.replica] < row[replica])
                    .count()] += share;
            }
        }
        outcome
    }

    /// How far the worst share lies outside its band.
    pub fn miss(&self) -> f64 {
        self.replicas
            .iter()
            .filter_map(|replica| Some(replica.band?.miss(replica.share)))
            .fold(0.0, f64::max)
    }

    /// Every share is within a quarter of a point of its band, and the cost within 1% of the optimum.
    pub fn is_settled(&self, optimum: f64) -> bool {
        self.miss() <= 0.0025 && self.mean_cost <= 1.01 * optimum + 1e-9
    }
}

/// The round, counted from 1, from which on every outcome is settled.
pub fn settled_after(outcomes: &[Outcome], optimum: f64) -> Option<usize> {
    let unsettled = outcomes
        .iter()
        .rposition(|outcome| !outcome.is_settled(optimum))
        .map_or(0, |last| last + 1);
    (unsettled < outcomes.len()).then_some(unsettled + 1)
}
