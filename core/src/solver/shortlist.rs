//! The few replicas that each group could use near some prices. Far ones then cost no time.

use super::problem::decay;
use super::{Problem, REACH};
use alloc::{vec, vec::Vec};
use core::ops::Range;

/// How many temperatures two prices may move apart before the list is made anew.
const SLACK: f64 = 2.0;
const LANES: usize = 8;
/// A replica with less of a group than this is left out of the curvature. That may cost a step, but no precision.
const FAINT: f64 = 3e-4;

/// The clients' part of the dual at some prices.
pub(super) struct Clients {
    pub value: f64,
    pub shares: Vec<f64>,
}

pub(super) struct Shortlist<'a> {
    problem: &'a Problem,
    temperature: f64,
    /// The prices that the list is for. Empty at first.
    anchor: Vec<f64>,
    /// Groups with one choice only: their demand by replica, and the sum of their costs.
    pinned: Vec<f64>,
    pinned_cost: f64,
    /// Each other group's demand, and where its choices end.
    groups: Vec<(f64, usize)>,
    choices: Vec<(u32, f32)>,
    /// Each choice's part of its group, at the prices last evaluated.
    parts: Vec<f64>,
}

impl<'a> Shortlist<'a> {
    pub fn new(problem: &'a Problem, temperature: f64) -> Self {
        let (anchor, pinned, groups, choices, parts) = Default::default();
        Self {
            problem,
            temperature,
            anchor,
            pinned,
            pinned_cost: 0.0,
            groups,
            choices,
            parts,
        }
    }

    pub fn evaluate(&mut self, prices: &[f64]) -> Clients {
        if !self.holds_at(prices) {
            self.list(prices);
        }
        let mut clients = Clients {
            value: -self.pinned_cost,
            shares: self.pinned.clone(),
        };
        clients.value -= self
            .pinned
            .iter()
            .zip(prices)
            .map(|(demand, price)| demand * price)
            .sum::<f64>();
        self.parts.clear();
        self.parts.extend(
            self.choices
                .iter()
                .map(|(replica, cost)| f64::from(*cost) + prices[*replica as usize]),
        );
        for (demand, own) in spans(&self.groups) {
            let totals = &mut self.parts[own];
            let best = totals.iter().fold(
                f64::INFINITY,
                |best, total| if *total < best { *total } else { best },
            );
            totals.iter_mut().for_each(|total| *total -= best);
            clients.value -= demand * best;
        }
        let coldness = 1.0 / self.temperature;
        self.parts
            .iter_mut()
            .for_each(|margin| *margin = decay(*margin * coldness));
        for (demand, own) in spans(&self.groups) {
            let sum: f64 = self.parts[own.clone()].iter().sum();
            let scale = 1.0 / sum;
            clients.value += demand * self.temperature * log_of_sum(sum);
            for ((replica, _), part) in self.choices[own.clone()].iter().zip(&mut self.parts[own]) {
                *part *= scale;
                clients.shares[*replica as usize] += demand * *part;
            }
        }
        clients
    }

    /// The second derivatives at the prices last evaluated. Row-major; only the lower triangle is filled.
    pub fn hessian(&self) -> Vec<f64> {
        let n = self.anchor.len();
        let (mut hessian, mut split) = (vec![0.0; n * n], vec![(0, 0.0); n]);
        for (demand, own) in spans(&self.groups) {
            let mut count = 0;
            for ((replica, _), part) in self.choices[own.clone()].iter().zip(&self.parts[own]) {
                split[count] = (*replica as usize, *part);
                count += usize::from(*part > FAINT);
            }
            for (position, &(i, part)) in split[..count].iter().enumerate().skip(1) {
                let (row, pull) = (&mut hessian[i * n..][..n], demand / self.temperature * part);
                split[..position]
                    .iter()
                    .for_each(|(j, other)| row[*j] -= pull * other);
            }
        }
        // Raising every price alike moves nobody, so each row sums to zero.
        for (i, j) in (0..n).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let entry = hessian[i * n + j];
            hessian[i * n + i] -= entry;
            hessian[j * n + j] -= entry;
        }
        hessian
    }

    fn holds_at(&self, prices: &[f64]) -> bool {
        let moves = || {
            prices
                .iter()
                .zip(&self.anchor)
                .map(|(price, anchor)| price - anchor)
        };
        let spread = moves().fold(f64::MIN, f64::max) - moves().fold(f64::MAX, f64::min);
        !self.anchor.is_empty() && spread <= SLACK * self.temperature
    }

    fn list(&mut self, prices: &[f64]) {
        let n = prices.len();
        (self.anchor, self.pinned, self.pinned_cost) = (prices.into(), vec![0.0; n], 0.0);
        self.groups.clear();
        self.choices.clear();
        self.groups.reserve(self.problem.rows().len());
        self.choices
            .reserve(self.problem.rows().len() * n.min(LANES));
        let prices: Vec<f32> = prices.iter().map(|price| *price as f32).collect();
        let mut totals = vec![f32::INFINITY; n.next_multiple_of(LANES)];
        let (width, scale) = (
            ((REACH + SLACK) * self.temperature) as f32,
            1.0 / self.problem.total_demand(),
        );
        for (demand, costs) in self.problem.rows() {
            totals
                .iter_mut()
                .zip(costs.iter().zip(&prices))
                .for_each(|(total, (cost, price))| *total = cost + price);
            let (cutoff, start) = ((least(&totals) + width).min(f32::MAX), self.choices.len());
            for (first, block) in (0..).step_by(64).zip(totals.chunks(64)) {
                let mut near = bits_up_to(cutoff, block);
                while near != 0 {
                    let replica = first + near.trailing_zeros();
                    self.choices.push((replica, costs[replica as usize]));
                    near &= near - 1;
                }
            }
            if let [(replica, cost)] = self.choices[start..] {
                self.pinned[replica as usize] += demand * scale;
                self.pinned_cost += demand * scale * f64::from(cost);
                self.choices.pop();
            } else {
                self.groups.push((demand * scale, self.choices.len()));
            }
        }
    }
}

/// Most groups have one clear best choice, and there a short series is as exact and much quicker.
#[inline]
fn log_of_sum(sum: f64) -> f64 {
    let x = sum - 1.0;
    if x < 0.02 {
        x * (1.0 - x * (1.0 / 2.0 - x * (1.0 / 3.0 - x / 4.0)))
    } else {
        libm::log(sum)
    }
}

fn spans(groups: &[(f64, usize)]) -> impl Iterator<Item = (f64, Range<usize>)> {
    groups.iter().scan(0, |start, (demand, end)| {
        Some((*demand, core::mem::replace(start, *end)..*end))
    })
}

/// A bit for each of up to 64 values that is at most `cutoff`.
#[inline]
fn bits_up_to(cutoff: f32, values: &[f32]) -> u64 {
    let byte = |lanes: &[f32; LANES]| {
        (0..LANES).fold(0, |bits, lane| {
            bits | u8::from(lanes[lane] <= cutoff) << lane
        })
    };
    values
        .as_chunks::<LANES>()
        .0
        .iter()
        .rev()
        .fold(0, |bits, lanes| bits << LANES | u64::from(byte(lanes)))
}

/// Works on whole lanes, which the compiler turns into vector instructions.
#[inline]
fn least(values: &[f32]) -> f32 {
    let lesser = |a: f32, b: f32| if b < a { b } else { a };
    let lanes = values.as_chunks::<LANES>().0.iter();
    let lanes = lanes.fold([f32::INFINITY; LANES], |best, next| {
        core::array::from_fn(|lane| lesser(best[lane], next[lane]))
    });
    lanes.into_iter().fold(f32::INFINITY, lesser)
}
