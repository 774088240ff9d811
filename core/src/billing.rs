//! Weights that lower a bill which charges each replica for the 95th percentile of its usage.
//!
//! The busiest 5% of a replica's intervals are free. So each replica gets a level that it stays
//! under, and when demand exceeds the levels' sum, one replica at a time takes the whole excess.
//! The idea is that of Goldenberg and others for multihoming, as the DONAR paper cites it.

use crate::policy::Limit;
use alloc::vec::Vec;

/// How one replica is billed. Rates may be in any one unit, such as Mbit/s.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Contract {
    /// The rate that is paid for whether it is used or not.
    pub commit: f64,
    /// The price of each unit of the billed rate.
    pub price: f64,
    /// The highest rate that the replica can carry.
    pub capacity: f64,
}

/// Each replica's usage in each interval so far, oldest first.
#[derive(Clone, Copy)]
pub struct Usage<'a> {
    /// For each interval, the rate of each replica.
    pub intervals: &'a [Vec<f64>],
    /// How many of the latest intervals lie in the present billing period.
    pub billed: usize,
    /// How many intervals of that period are still to come.
    pub remaining: usize,
}

/// How to split the next interval's traffic.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The total expected in the next interval, with headroom.
    pub forecast: f64,
    /// The expected charge for the whole period, over all replicas.
    pub expected_bill: f64,
    /// One allowance for each contract.
    pub replicas: Vec<Allowance>,
}

/// One replica's part in a [`Plan`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    /// The rate that the replica is expected to be billed for.
    pub level: f64,
    /// How many more intervals it may spend above its level at no charge.
    pub free_intervals: usize,
    /// Whether it is to go above its level in the next interval.
    pub is_bursting: bool,
    /// The weight and the tolerance to give it.
    pub limit: Limit,
}

/// The factor that forecasts are raised by. A forecast that is too low pushes every replica over
/// its level, and wastes a free interval of each.
const HEADROOM: f64 = 1.05;
/// The part of the free intervals that is planned for. The rest is kept for peaks that history does
/// not foretell.
const PLANNED_PART: f64 = 0.85;
/// The 95th percentile leaves one interval in this many free.
const INTERVALS_PER_FREE_ONE: usize = 20;
/// This many halvings find the sum of levels to about a part in 10^12.
const BISECTIONS: usize = 40;
/// An excess below this part of the demand is a rounding error, and not worth a free interval.
const NEGLIGIBLE_EXCESS: f64 = 1e-9;

/// How many intervals are free in a billing period of this many.
pub fn free_intervals(period: usize) -> usize {
    period / INTERVALS_PER_FREE_ONE
}

/// What a replica is charged for a whole period's usage.
pub fn bill(contract: Contract, usage: impl Iterator<Item = f64>) -> f64 {
    let usage = descending(usage);
    let percentile = usage
        .get(free_intervals(usage.len()))
        .copied()
        .unwrap_or(0.0);
    contract.price * percentile.max(contract.commit)
}

fn descending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    values
}

/// Plans the next interval. Each interval has a value for each contract.
pub fn plan(contracts: &[Contract], usage: Usage<'_>) -> Plan {
    let replicas = 0..contracts.len();
    let period = Period::new(contracts, usage);
    let levels = period.lowest_levels();
    let free_left: Vec<usize> = replicas
        .clone()
        .map(|at| period.free_left(at, levels[at]))
        .collect();
    let forecast = forecast(usage.intervals);
    let ceilings = ceilings(contracts, &levels, &free_left, forecast);

    let allowance = |at: usize| Allowance {
        level: levels[at],
        free_intervals: free_left[at],
        is_bursting: ceilings[at] > levels[at],
        limit: limit_under(&ceilings, at, forecast),
    };
    Plan {
        forecast,
        expected_bill: replicas
            .clone()
            .map(|at| period.charge(at, levels[at]))
            .sum(),
        replicas: replicas.map(allowance).collect(),
    }
}

/// The present billing period: what each replica has used of it, and what demand to expect.
struct Period<'a> {
    contracts: &'a [Contract],
    /// Each replica's rates in the period so far, the highest first.
    used: Vec<Vec<f64>>,
    /// The total demand, with headroom, in a period's worth of the latest intervals. The highest
    /// is first.
    totals: Vec<f64>,
    /// How many intervals of the whole period are free for each replica.
    free: usize,
    /// How many intervals are still to come.
    remaining: usize,
}

impl<'a> Period<'a> {
    fn new(contracts: &'a [Contract], usage: Usage<'_>) -> Self {
        let latest = |count: usize| {
            let first = usage.intervals.len().saturating_sub(count);
            usage.intervals[first..].iter()
        };
        let length = usage.billed + usage.remaining;
        let used_by = |at: usize| descending(latest(usage.billed).map(|rates| rates[at]));
        let totals = latest(length).map(|rates| HEADROOM * rates.iter().sum::<f64>());
        Self {
            contracts,
            used: (0..contracts.len()).map(used_by).collect(),
            totals: descending(totals),
            free: free_intervals(length),
            remaining: usage.remaining,
        }
    }

    /// The free intervals that a replica has left, if it is to be billed for this level.
    fn free_left(&self, at: usize, level: f64) -> usize {
        let spent = self.used[at].partition_point(|rate| *rate > level);
        self.free.saturating_sub(spent)
    }

    /// The rate that a replica is already certain to be billed for.
    fn certain_rate(&self, at: usize) -> f64 {
        self.used[at].get(self.free).copied().unwrap_or(0.0)
    }

    /// What a replica is charged for the period if it keeps to this level from now on.
    fn charge(&self, at: usize, level: f64) -> f64 {
        let contract = self.contracts[at];
        contract.price * level.max(contract.commit).max(self.certain_rate(at))
    }

    /// The levels with the least sum whose expected peaks fit in the free intervals that are left.
    fn lowest_levels(&self) -> Vec<f64> {
        // What is committed, or already certain to be billed, costs nothing more to use.
        let paid_by = |(at, contract): (usize, &Contract)| {
            self.certain_rate(at)
                .max(contract.commit)
                .min(contract.capacity)
        };
        let paid: Vec<f64> = self.contracts.iter().enumerate().map(paid_by).collect();

        let mut low = 0.0;
        let mut high = self.totals.first().copied().unwrap_or(0.0);
        for _ in 0..BISECTIONS {
            let middle = (low + high) / 2.0;
            if self.peaks_fit(&raised(self.contracts, &paid, middle)) {
                high = middle;
            } else {
                low = middle;
            }
        }
        raised(self.contracts, &paid, high)
    }

    /// Whether enough free intervals are left for the times that demand will exceed these levels.
    fn peaks_fit(&self, levels: &[f64]) -> bool {
        let sum: f64 = levels.iter().sum();
        let past_peaks = self.totals.partition_point(|total| *total > sum);
        let peak_part = past_peaks as f64 / self.totals.len().max(1) as f64;
        let expected_peaks = peak_part * self.remaining as f64;
        let budget: usize = (0..levels.len())
            .filter(|at| self.contracts[*at].capacity > levels[*at])
            .map(|at| self.free_left(at, levels[at]))
            .sum();
        expected_peaks <= PLANNED_PART * budget as f64
    }
}

/// The weight and the tolerance that keep one replica under its ceiling.
fn limit_under(ceilings: &[f64], at: usize, forecast: f64) -> Limit {
    let room: f64 = ceilings.iter().sum();
    let weight = if room > 0.0 {
        ceilings[at] / room
    } else {
        1.0 / ceilings.len() as f64
    };
    // Room under the levels becomes tolerance, which the solver spends on latency.
    let tolerance = if forecast > 0.0 {
        (ceilings[at] / forecast - weight).clamp(0.0, 1.0)
    } else {
        0.0
    };
    Limit::Weight { weight, tolerance }
}

/// The last total, carried on upwards if it was rising.
fn forecast(intervals: &[Vec<f64>]) -> f64 {
    let mut totals = intervals
        .iter()
        .rev()
        .map(|interval| interval.iter().sum::<f64>());
    let last = totals.next().unwrap_or(0.0);
    let previous = totals.next().unwrap_or(last);
    let rise = (last - previous).max(0.0);
    HEADROOM * (last + rise / 2.0)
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
    let mut raised = levels.to_vec();
    let mut missing = (sum - levels.iter().sum::<f64>()).max(0.0);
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
    // The replica with the most free intervals left is the first to go above its level.
    let mut order: Vec<usize> = (0..contracts.len())
        .filter(|at| free_left[*at] > 0)
        .collect();
    order.sort_by_key(|at| core::cmp::Reverse(free_left[*at]));
    for at in order {
        let excess = demand - ceilings.iter().sum::<f64>();
        if excess > NEGLIGIBLE_EXCESS * demand {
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
