//! Merges a node's regions into the groups of its sketch.
//!
//! Regions go together if they have the same best replica, the same second best, and a similar gap
//! between the two. Each group gives exactly its regions' loads at the present prices, and bounds
//! their part of the dual from above at all others. That makes the rounds a
//! majorisation-minimisation; see "Across nodes" in `docs/solver.md`.

use super::group::{Group, USUAL_COLUMNS};
use super::most_groups;
use crate::solver::{Problem, REACH, decay, soft_choice};
use alloc::{collections::BTreeMap, vec, vec::Vec};
use smallvec::SmallVec;

/// In temperatures. It stands in for the infinite gap of a region that has only one choice.
const WIDEST_GAP: f64 = 1e9;

/// What the regions of one group have in common. The narrowest gaps come first in its order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    /// The binary logarithm of the gap from the best replica to the second best, in temperatures.
    gap: u8,
    best: u8,
    second: u8,
}

impl Kind {
    fn of(costs: &[f32], prices: &[f64], temperature: f64) -> Self {
        let mut best = 0;
        let mut best_total = f64::INFINITY;
        let mut second = 0;
        let mut second_total = f64::INFINITY;
        for (column, (cost, price)) in costs.iter().zip(prices).enumerate() {
            let total = f64::from(*cost) + price;
            if total < best_total {
                second = best;
                second_total = best_total;
                best = column as u8;
                best_total = total;
            } else if total < second_total {
                second = column as u8;
                second_total = total;
            }
        }
        let gap = ((second_total - best_total) / temperature).min(WIDEST_GAP) as u32;
        Self {
            gap: (1 + gap).ilog2() as u8,
            best,
            second,
        }
    }

    /// A number in the same order as the kinds, which is quicker to sort by.
    fn sort_key(&self) -> u32 {
        u32::from_be_bytes([0, self.gap, self.best, self.second])
    }
}

/// Groups the regions of a problem at these prices.
pub(in crate::plan) fn group_regions(
    problem: &Problem,
    prices: &[f64],
    temperature: f64,
) -> Vec<Group> {
    let replicas = prices.len();
    let kinds: Vec<Kind> = problem
        .rows()
        .map(|(_, costs)| Kind::of(costs, prices, temperature))
        .collect();
    let group_of_region = number_groups(&kinds, replicas);
    let groups = group_of_region.iter().max().map_or(0, |last| last + 1);

    let mut demands = vec![0.0; groups];
    // A row for each group, with a column for each replica.
    let mut loads = vec![LogSum::EMPTY; groups * replicas];
    let mut scratch = Vec::new();
    let inverse_temperature = 1.0 / temperature;
    for ((demand, costs), group) in problem.rows().zip(group_of_region) {
        let least = soft_choice(costs, prices, temperature, &mut scratch);
        demands[group] += demand;
        let row = &mut loads[group * replicas..][..replicas];
        for (load, (cost, price)) in row.iter_mut().zip(costs.iter().zip(prices)) {
            let margin = (f64::from(*cost) + price - least) * inverse_temperature;
            load.add(demand, margin);
        }
    }

    let encode = |(group, demand): (usize, f64)| {
        let row = &loads[group * replicas..][..replicas];
        let margins: SmallVec<[f64; USUAL_COLUMNS]> =
            row.iter().map(|load| load.margin(demand)).collect();
        Group::new(demand / problem.total_demand(), &margins)
    };
    demands.into_iter().enumerate().map(encode).collect()
}

/// The number of each region's group. Each kind has its own, up to the limit. Past that, the widest
/// gaps share one group for each best replica.
fn number_groups(kinds: &[Kind], replicas: usize) -> Vec<usize> {
    let mut distinct = kinds.to_vec();
    distinct.sort_unstable_by_key(Kind::sort_key);
    distinct.dedup();
    let kept_apart = if distinct.len() <= most_groups(replicas) {
        distinct.len()
    } else {
        most_groups(replicas) - replicas
    };
    let mut group_of_kind: Vec<usize> = (0..kept_apart).collect();
    let mut merged_by_best: BTreeMap<u8, usize> = BTreeMap::new();
    for kind in &distinct[kept_apart..] {
        let next_group = kept_apart + merged_by_best.len();
        let group = merged_by_best.entry(kind.best).or_insert(next_group);
        group_of_kind.push(*group);
    }
    kinds
        .iter()
        .map(|kind| group_of_kind[distinct.partition_point(|other| other < kind)])
        .collect()
}

/// A sum of `demand * exp(-margin)`, kept relative to the least margin so that it cannot vanish.
#[derive(Clone, Copy)]
struct LogSum {
    least: f64,
    sum: f64,
}

impl LogSum {
    const EMPTY: Self = Self {
        least: f64::INFINITY,
        sum: 0.0,
    };

    fn add(&mut self, demand: f64, margin: f64) {
        if margin < self.least {
            self.sum = self.sum * decay(self.least - margin) + demand;
            self.least = margin;
        } else if margin < self.least + REACH {
            self.sum += demand * decay(margin - self.least);
        }
    }

    /// The one margin at which the whole of `demand` would give this sum.
    fn margin(self, demand: f64) -> f64 {
        self.least - f64::from(libm::logf((self.sum / demand) as f32))
    }
}
