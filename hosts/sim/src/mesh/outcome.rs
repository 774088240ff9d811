//! Scores a round: what its mapping does to its demand.

use super::baselines::{Mapping, paid};
use super::layout::Layout;
use donar_core::solver::Band;

/// A settled run's cost is at most this many times the optimum.
const SETTLED_COST: f64 = 1.01;
/// Lets a cost pass for an optimum of zero.
const ROUNDING: f64 = 1e-9;

/// The figures of one round. Matched regions are outside the split, and count in none of them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// Requests a round.
    pub rate: f64,
    pub mean_cost: f64,
    /// In the service's order.
    pub replicas: Vec<ReplicaOutcome>,
    /// The share of clients on their nearest live replica, their second nearest, and so on.
    pub ranks: Vec<f64>,
    /// Whether demand exceeds all the caps together.
    pub overloaded: bool,
    /// Of sketches, from all nodes to all peers.
    pub bytes: usize,
    /// In bytes.
    pub largest_sketch: usize,
}

/// One replica's figures in one round.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ReplicaOutcome {
    pub share: f64,
    /// Absent for a replica outside the split. It is zero for one that should be outside, but that
    /// some node still uses.
    pub band: Option<Band>,
    /// At the first live node.
    pub price: Option<f64>,
}

impl ReplicaOutcome {
    /// How far the share lies outside its band.
    pub fn miss(&self) -> f64 {
        self.band.map_or(0.0, |band| band.miss(self.share))
    }
}

impl Outcome {
    /// A share counts as held this far outside its band: a quarter of a point.
    pub const SLACK: f64 = 0.0025;

    pub(super) fn of(layout: &Layout, demand: &[f64], mapping: &Mapping) -> Self {
        let regions = layout.regions_in_split(demand);
        let rate: f64 = regions.iter().map(|region| demand[*region]).sum();
        let bands = layout.bands(rate);
        let mut outcome = Self {
            rate,
            replicas: vec![ReplicaOutcome::default(); layout.replicas()],
            ranks: vec![0.0; layout.members.len()],
            overloaded: bands.overload.is_some(),
            ..Self::default()
        };
        for (member, band) in layout.members.iter().zip(bands.bands) {
            outcome.replicas[member.replica].band = Some(band);
        }
        for region in regions {
            for (replica, share) in mapping[region].iter().enumerate() {
                if *share > 0.0 {
                    outcome.count(layout, region, replica, share * demand[region] / rate);
                }
            }
        }
        outcome
    }

    /// Counts a share of all requests, which goes from one region to one replica.
    fn count(&mut self, layout: &Layout, region: usize, replica: usize, share: f64) {
        let row = layout.row(region);
        self.replicas[replica].share += share;
        self.mean_cost += share * paid(row[replica]);
        let members = layout.members.iter();
        let nearer = members.filter(|member| row[member.replica] < row[replica]);
        // A replica that is no member may be further than all that are.
        if let Some(rank) = self.ranks.get_mut(nearer.count()) {
            *rank += share;
        }
    }

    /// How far the worst share lies outside its band.
    pub fn miss(&self) -> f64 {
        let misses = self.replicas.iter().map(ReplicaOutcome::miss);
        misses.fold(0.0, f64::max)
    }

    /// Whether every share is within a quarter of a point of its band.
    pub fn holds_limits(&self) -> bool {
        self.miss() <= Self::SLACK
    }

    /// Whether the limits are held, and the cost is within 1% of the optimum.
    pub fn is_settled(&self, optimum: f64) -> bool {
        self.holds_limits() && self.mean_cost <= SETTLED_COST * optimum + ROUNDING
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
