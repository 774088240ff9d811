//! Weights that lower a bill which charges each replica for the 95th percentile of its usage.
//!
//! The busiest 5% of a replica's intervals are free. So each replica gets a level that it stays
//! under, and when demand exceeds the levels' sum, one replica at a time takes the whole excess.
//! The idea is that of Goldenberg and others for multihoming, as the DONAR paper cites it.

use crate::policy::Limit;
use alloc::{vec, vec::Vec};

/// Rates may be in any one unit, such as Mbit/s.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Contract {
    /// The rate that is paid for whether it is used or not.
    pub commit: f64,
    /// For each unit of the billed rate.
    pub price: f64,
    pub capacity: f64,
}

/// Each replica's usage in each interval so far, oldest first.
#[derive(Clone, Copy)]
pub struct Usage<'a> {
    pub intervals: &'a [Vec<f64>],
    /// How many of the latest lie in the present billing period, and how many are still to come.
    pub billed: usize,
    pub remaining: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The total expected in the next interval, with headroom.
    pub forecast: f64,
    pub expected_bill: f64,
    pub replicas: Vec<Allowance>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    /// The rate that the replica is expected to be billed for.
    pub level: f64,
    pub free_intervals: usize,
    pub is_bursting: bool,
    pub limit: Limit,
}

/// A forecast that is too low pushes every replica over its level, and wastes a free interval of each.
const HEADROOM: f64 = 1.05;
/// The rest of the free intervals is kept for peaks that history does not foretell.
const PLANNED_PART: f64 = 0.85;

pub fn free_intervals(period: usize) -> usize {
    period / 20
}

/// What a replica is charged for a whole period's usage.
pub fn bill(contract: Contract, usage: impl Iterator<Item = f64>) -> f64 {
    let usage = descending(usage);
    contract.price
        * usage
            .get(free_intervals(usage.len()))
            .copied()
            .unwrap_or(0.0)
            .max(contract.commit)
}

fn descending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    values
}

/// Plans the next interval. Each interval has a value for each contract.
pub fn plan(contracts: &[Contract], usage: Usage<'_>) -> Plan {
    let Usage {
        intervals,
        billed,
        remaining,
    } = usage;
    let period = billed + remaining;
    let recent = &intervals[intervals.len().saturating_sub(period)..];
    let totals = descending(
        recent
            .iter()
            .map(|interval| HEADROOM * interval.iter().sum::<f64>()),
    );
    let billed = &intervals[intervals.len().saturating_sub(billed)..];
    let used: Vec<Vec<f64>> = (0..contracts.len())
        .map(|at| descending(billed.iter().map(|interval| interval[at])))
        .collect();
    let free = free_intervals(period);
    let free_left =
        |at: usize, level: f64| free.saturating_sub(used[at].partition_point(|rate| *rate > level));
    // What is committed, or already certain to be billed, costs nothing more to use.
    let paid = |at: usize| {
        used[at]
            .get(free)
            .copied()
            .unwrap_or(0.0)
            .max(contracts[at].commit)
            .min(contracts[at].capacity)
    };
    let paid: Vec<f64> = (0..contracts.len()).map(paid).collect();

    // The least sum of levels whose expected peaks fit in the free intervals that are left.
    let (mut low, mut high) = (0.0, totals.first().copied().unwrap_or(0.0));
    for _ in 0..40 {
        let middle = (low + high) / 2.0;
        let levels = raised(contracts, &paid, middle);
        let sum: f64 = levels.iter().sum();
        let peaks = totals.partition_point(|total| *total > sum) as f64
            / totals.len().max(1) as f64
            * remaining as f64;
        let can_burst = (0..contracts.len()).filter(|at| contracts[*at].capacity > levels[*at]);
        let budget: usize = can_burst.map(|at| free_left(at, levels[at])).sum();
        (low, high) = if peaks <= PLANNED_PART * budget as f64 {
            (low, middle)
        } else {
            (middle, high)
        };
    }
    let levels = raised(contracts, &paid, high);
    let left: Vec<usize> = (0..contracts.len())
        .map(|at| free_left(at, levels[at]))
        .collect();
    let forecast = forecast(intervals);
    let ceilings = ceilings(contracts, &levels, &left, forecast);
    let room: f64 = ceilings.iter().sum();
    let allowance = |at: usize| {
        let weight = if room > 0.0 {
            ceilings[at] / room
        } else {
            1.0 / contracts.len() as f64
        };
        // Room under the levels becomes tolerance, which the solver spends on latency.
        let tolerance = if forecast > 0.0 {
            (ceilings[at] / forecast - weight).clamp(0.0, 1.0)
        } else {
            0.0
        };
        Allowance {
            level: levels[at],
            free_intervals: left[at],
            is_bursting: ceilings[at] > levels[at],
            limit: Limit::Weight { weight, tolerance },
        }
    };
    let charge = |at: usize| {
        contracts[at].price
            * levels[at]
                .max(contracts[at].commit)
                .max(used[at].get(free).copied().unwrap_or(0.0))
    };
    Plan {
        forecast,
        expected_bill: (0..contracts.len()).map(charge).sum(),
        replicas: (0..contracts.len()).map(allowance).collect(),
    }
}

/// The last total, carried on upwards if it was rising.
fn forecast(intervals: &[Vec<f64>]) -> f64 {
    let mut totals = intervals
        .iter()
        .rev()
        .map(|interval| interval.iter().sum::<f64>());
    let last = totals.next().unwrap_or(0.0);
    HEADROOM * (last + (last - totals.next().unwrap_or(last)).max(0.0) / 2.0)
}

/// Raises levels to a sum, the cheapest first, and those of one price evenly.
fn raised(contracts: &[Contract], levels: &[f64], sum: f64) -> Vec<f64> {
    let mut order: Vec<usize> = (0..contracts.len()).collect();
    let room = |at: usize| contracts[at].capacity - levels[at];
    order.sort_by(|a, b| {
        contracts[*a]
            .price
            .total_cmp(&contracts[*b].price)
            .then(room(*a).total_cmp(&room(*b)))
    });
    let (mut raised, mut missing) = (levels.to_vec(), (sum - levels.iter().sum::<f64>()).max(0.0));
    for equals in order.chunk_by(|a, b| contracts[*a].price == contracts[*b].price) {
        for (done, at) in equals.iter().enumerate() {
            let added = room(*at).min(missing / (equals.len() - done) as f64);
            raised[*at] += added;
            missing -= added;
        }
    }
    raised
}

/// The most that each replica is to carry in an interval with this demand.
fn ceilings(contracts: &[Contract], levels: &[f64], free_left: &[usize], demand: f64) -> Vec<f64> {
    let mut ceilings = levels.to_vec();
    let mut order = vec![];
    order.extend((0..contracts.len()).filter(|at| free_left[*at] > 0));
    order.sort_by_key(|at| core::cmp::Reverse(free_left[*at]));
    for at in order {
        let excess = demand - ceilings.iter().sum::<f64>();
        if excess > 1e-9 * demand {
            ceilings[at] = (ceilings[at] + excess).min(contracts[at].capacity);
        }
    }
    raised(contracts, &ceilings, demand)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONTRACTS: [Contract; 2] = [
        Contract {
            commit: 50.0,
            price: 1.0,
            capacity: f64::INFINITY,
        },
        Contract {
            commit: 50.0,
            price: 3.0,
            capacity: f64::INFINITY,
        },
    ];

    #[test]
    fn a_bill_leaves_out_the_busiest_twentieth_and_counts_the_commit() {
        assert_eq!(bill(CONTRACTS[1], (1..=100).map(f64::from)), 3.0 * 95.0);
        assert_eq!(bill(CONTRACTS[1], [1.0; 100].into_iter()), 3.0 * 50.0);
    }

    #[test]
    fn peaks_in_a_twelfth_of_the_time_cost_nothing_with_two_replicas() {
        // Each day of 100 intervals climbs to twice the commits for a few of them.
        let demand = |at: usize| {
            [92.0, 96.0, 130.0, 200.0, 200.0, 200.0, 130.0]
                .get(at % 100)
                .copied()
                .unwrap_or(80.0)
        };
        let mut intervals: Vec<Vec<f64>> = (0..1000).map(|at| vec![demand(at) / 2.0; 2]).collect();
        for billed in 0..1000 {
            let plan = plan(
                &CONTRACTS,
                Usage {
                    intervals: &intervals,
                    billed,
                    remaining: 1000 - billed,
                },
            );
            assert!(
                plan.replicas
                    .iter()
                    .filter(|replica| replica.is_bursting)
                    .count()
                    <= 1
            );
            intervals.push(
                plan.replicas
                    .iter()
                    .map(|replica| replica.limit.numbers().0 * demand(billed))
                    .collect(),
            );
        }
        let total: f64 = (0..2)
            .map(|at| {
                bill(
                    CONTRACTS[at],
                    intervals[1000..].iter().map(|interval| interval[at]),
                )
            })
            .sum();
        assert!(total < 1.03 * 200.0, "{total}");
    }

    #[test]
    fn no_history_and_no_capacity_still_give_valid_weights() {
        let full = CONTRACTS.map(|contract| Contract {
            capacity: 0.0,
            ..contract
        });
        for (contracts, intervals) in [(CONTRACTS, vec![]), (full, vec![vec![9.0; 2]])] {
            let plan = plan(
                &contracts,
                Usage {
                    intervals: &intervals,
                    billed: 0,
                    remaining: 100,
                },
            );
            assert!(plan.replicas.iter().all(
                |replica| replica.limit.numbers().0 == 0.5 && replica.limit.validate().is_ok()
            ));
        }
    }
}
