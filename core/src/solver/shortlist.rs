//! Evaluates the clients' part of the dual, which is where the solver spends its time.
//!
//! Near some prices, each group of clients can use only a few replicas. Those are listed once and
//! kept over many steps, so that the far ones cost no time.

use super::cholesky::dot;
use super::softmax::{decay, lesser};
use super::{Problem, REACH};
use alloc::{vec, vec::Vec};
use core::ops::Range;

/// How many temperatures two prices may move apart before the list is made anew.
const SLACK: f64 = 2.0;
/// How many `f32`s are handled at once, so that the compiler can use vector instructions.
const LANES: usize = 8;
/// How many replicas one bit mask covers.
const MASK_BITS: usize = u64::BITS as usize;
/// A replica with less of a group than this is left out of the curvature. That may cost a step,
/// but no precision.
const NEGLIGIBLE_PART: f64 = 3e-4;

/// The clients' part of the dual at some prices.
pub(super) struct Clients {
    pub value: f64,
    /// Each replica's share of the demand.
    pub shares: Vec<f64>,
}

/// The replicas within reach of each group. Demands in here are shares of the problem's total.
pub(super) struct Shortlist<'a> {
    problem: &'a Problem,
    temperature: f64,
    /// The prices that the list is for. Empty at first.
    listed_prices: Vec<f64>,
    /// For each replica, the demand of the groups that have no other choice.
    pinned: Vec<f64>,
    /// The sum of demand times cost over those groups.
    pinned_cost: f64,
    /// The groups that have several choices.
    groups: Vec<SplitGroup>,
    /// Their choices, one group after another.
    choices: Vec<Choice>,
    /// Each choice's part of its group, at the prices last evaluated.
    parts: Vec<f64>,
}

struct SplitGroup {
    demand: f64,
    /// Where its choices end, and those of the next group start.
    end: usize,
}

#[derive(Clone, Copy)]
struct Choice {
    replica: u32,
    cost: f32,
}

impl<'a> Shortlist<'a> {
    pub fn new(problem: &'a Problem, temperature: f64) -> Self {
        Self {
            problem,
            temperature,
            listed_prices: Vec::new(),
            pinned: Vec::new(),
            pinned_cost: 0.0,
            groups: Vec::new(),
            choices: Vec::new(),
            parts: Vec::new(),
        }
    }

    /// The clients' part at these prices. Lists the choices anew if the prices have moved far.
    pub fn evaluate(&mut self, prices: &[f64]) -> Clients {
        if !self.holds_at(prices) {
            self.list(prices);
        }
        let mut clients = Clients {
            value: -self.pinned_cost - dot(&self.pinned, prices),
            shares: self.pinned.clone(),
        };

        // The softmax of all split groups is taken in place, in passes that vectorise.
        // First, each choice's cost plus price.
        let total = |choice: &Choice| f64::from(choice.cost) + prices[choice.replica as usize];
        self.parts.clear();
        self.parts.extend(self.choices.iter().map(total));

        // Then its margin over the best of its group.
        for (demand, span) in spans(&self.groups) {
            let totals = &mut self.parts[span];
            let best = totals.iter().copied().fold(f64::INFINITY, lesser);
            for total in totals {
                *total -= best;
            }
            clients.value -= demand * best;
        }

        // Then its weight.
        let inverse_temperature = 1.0 / self.temperature;
        for margin in &mut self.parts {
            *margin = decay(*margin * inverse_temperature);
        }

        // Last, its part of the group.
        for (demand, span) in spans(&self.groups) {
            let choices = &self.choices[span.clone()];
            let parts = &mut self.parts[span];
            let sum: f64 = parts.iter().sum();
            let scale = 1.0 / sum;
            clients.value += demand * self.temperature * log_of_sum(sum);
            for (choice, part) in choices.iter().zip(parts) {
                *part *= scale;
                clients.shares[choice.replica as usize] += demand * *part;
            }
        }
        clients
    }

    /// The second derivatives at the prices last evaluated. The matrix is row-major, and only its
    /// lower triangle is filled.
    pub fn hessian(&self) -> Vec<f64> {
        let n = self.listed_prices.len();
        let mut hessian = vec![0.0; n * n];
        // The replicas that have a real part of one group, with that part.
        let mut used = vec![(0, 0.0); n];
        for (demand, span) in spans(&self.groups) {
            let mut count = 0;
            for (choice, part) in self.choices[span.clone()].iter().zip(&self.parts[span]) {
                // The next choice overwrites a negligible one, which saves a branch.
                used[count] = (choice.replica as usize, *part);
                count += usize::from(*part > NEGLIGIBLE_PART);
            }
            for (position, &(i, part)) in used[..count].iter().enumerate().skip(1) {
                let row = &mut hessian[i * n..][..n];
                let weight = demand / self.temperature * part;
                for &(j, other_part) in &used[..position] {
                    row[j] -= weight * other_part;
                }
            }
        }
        // Raising every price alike moves nobody, so each row sums to zero.
        for i in 0..n {
            for j in 0..i {
                let entry = hessian[i * n + j];
                hessian[i * n + i] -= entry;
                hessian[j * n + j] -= entry;
            }
        }
        hessian
    }

    /// Whether the list has every replica that is within reach at these prices.
    fn holds_at(&self, prices: &[f64]) -> bool {
        let moves = || {
            prices
                .iter()
                .zip(&self.listed_prices)
                .map(|(price, listed)| price - listed)
        };
        let spread = moves().fold(f64::MIN, f64::max) - moves().fold(f64::MAX, f64::min);
        !self.listed_prices.is_empty() && spread <= SLACK * self.temperature
    }

    /// Makes the list anew, for these prices.
    fn list(&mut self, prices: &[f64]) {
        let replicas = prices.len();
        let groups = self.problem.rows().len();
        self.listed_prices = prices.into();
        self.pinned = vec![0.0; replicas];
        self.pinned_cost = 0.0;
        self.groups.clear();
        self.groups.reserve(groups);
        self.choices.clear();
        self.choices.reserve(groups * replicas.min(LANES));

        let prices: Vec<f32> = prices.iter().map(|price| *price as f32).collect();
        let widest_margin = ((REACH + SLACK) * self.temperature) as f32;
        let scale = 1.0 / self.problem.total_demand();
        // One group's costs plus prices, padded to whole lanes.
        let mut totals = vec![f32::INFINITY; replicas.next_multiple_of(LANES)];
        for (demand, costs) in self.problem.rows() {
            for (total, (cost, price)) in totals.iter_mut().zip(costs.iter().zip(&prices)) {
                *total = cost + price;
            }
            // A finite cutoff keeps out the padding and the forbidden pairs.
            let cutoff = (least(&totals) + widest_margin).min(f32::MAX);
            let start = self.choices.len();
            self.push_choices(costs, &totals, cutoff);
            let demand = demand * scale;
            if let [only] = self.choices[start..] {
                self.pinned[only.replica as usize] += demand;
                self.pinned_cost += demand * f64::from(only.cost);
                self.choices.pop();
            } else {
                let end = self.choices.len();
                self.groups.push(SplitGroup { demand, end });
            }
        }
    }

    /// Adds a choice for each replica whose total is at most `cutoff`.
    #[inline]
    fn push_choices(&mut self, costs: &[f32], totals: &[f32], cutoff: f32) {
        for (first, block) in (0..).step_by(MASK_BITS).zip(totals.chunks(MASK_BITS)) {
            let mut mask = mask_up_to(cutoff, block);
            while mask != 0 {
                let replica = first + mask.trailing_zeros();
                let cost = costs[replica as usize];
                self.choices.push(Choice { replica, cost });
                // Clears the lowest bit that is set.
                mask &= mask - 1;
            }
        }
    }
}

/// The logarithm of a sum of weights, which is at least 1. Most groups have one clear best choice,
/// and there a short series is as exact and much quicker.
#[inline]
fn log_of_sum(sum: f64) -> f64 {
    /// Below this, four terms of the series of `log(1 + x)` are good to 1e-9.
    const SERIES_LIMIT: f64 = 0.02;
    let x = sum - 1.0;
    if x < SERIES_LIMIT {
        x * (1.0 - x * (1.0 / 2.0 - x * (1.0 / 3.0 - x / 4.0)))
    } else {
        libm::log(sum)
    }
}

/// Each group's demand, with the indexes of its choices.
fn spans(groups: &[SplitGroup]) -> impl Iterator<Item = (f64, Range<usize>)> {
    groups.iter().scan(0, |start, group| {
        let span = *start..group.end;
        *start = group.end;
        Some((group.demand, span))
    })
}

/// A bit for each value that is at most `cutoff`. The values fill whole lanes, and fit one mask.
#[inline]
fn mask_up_to(cutoff: f32, values: &[f32]) -> u64 {
    let byte = |lanes: &[f32; LANES]| {
        (0..LANES).fold(0, |bits, lane| {
            bits | (u8::from(lanes[lane] <= cutoff) << lane)
        })
    };
    let (chunks, _) = values.as_chunks::<LANES>();
    chunks
        .iter()
        .rev()
        .fold(0, |mask, lanes| (mask << LANES) | u64::from(byte(lanes)))
}

/// The least of some values, which fill whole lanes.
#[inline]
fn least(values: &[f32]) -> f32 {
    let lesser = |a: f32, b: f32| if b < a { b } else { a };
    let (chunks, _) = values.as_chunks::<LANES>();
    let by_lane = chunks.iter().fold([f32::INFINITY; LANES], |best, next| {
        core::array::from_fn(|lane| lesser(best[lane], next[lane]))
    });
    by_lane.into_iter().fold(f32::INFINITY, lesser)
}
