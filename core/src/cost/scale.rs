//! Fits costs in any unit to the solver: finds their temperature, and bounds their range.
//!
//! Everything here works on *excesses*, which are costs above the least one of their row.

use super::{TEMPERATURE_MS, TEMPERATURES};
use crate::solver::PREFERENCE;
use alloc::{vec, vec::Vec};

/// A few hundred rows tell the scale.
const SAMPLED_ROWS: usize = 256;
/// Distances around the world vary by about this many temperatures.
const TEMPERATURES_PER_VARIATION: f64 = 96.0;
/// A larger excess counts as this many temperatures, so that preferences and limits outrank it.
const WIDEST_EXCESS: f64 = PREFERENCE / 2.0;

// Excesses are penalties, such as 99999 for "unreachable", if they pass all of three tests.
/// A penalty is this many times the lower quartile of the excesses.
const PENALTY_FACTOR: f32 = 64.0;
/// A penalty is more than any round trip in milliseconds.
const SMALLEST_PENALTY: f32 = 2048.0;
/// Penalties are all alike, to within this factor. Distances in a small unit are not.
const PENALTY_SPREAD: f32 = 1.1;

/// Bounds the excesses, which come in rows of `width`, and returns their temperature.
pub(super) fn fit(excess: &mut [f32], width: usize) -> f64 {
    let stride = 1 + excess.len() / width / SAMPLED_ROWS;
    let sample: Vec<f32> = excess
        .chunks(width)
        .step_by(stride)
        .flatten()
        .copied()
        .collect();
    let threshold = penalty_threshold(&sample);
    let temperature = temperature_for(&sample, width, threshold);
    bound(excess, threshold, (WIDEST_EXCESS * temperature) as f32);
    temperature
}

/// The excess above which all are penalties. It is `f32::MAX` if the large ones are not alike.
fn penalty_threshold(excess: &[f32]) -> f32 {
    let mut positive: Vec<f32> = excess
        .iter()
        .copied()
        .filter(|cost| cost.is_finite() && *cost > 0.0)
        .collect();
    let threshold = (PENALTY_FACTOR * lower_quartile(&mut positive)).max(SMALLEST_PENALTY);
    let large = || positive.iter().copied().filter(|cost| *cost > threshold);
    let least = large().fold(f32::MAX, f32::min);
    let are_alike = large().all(|cost| cost <= PENALTY_SPREAD * least);
    if are_alike { threshold } else { f32::MAX }
}

/// Zero if there are no values. It leaves them in another order.
fn lower_quartile(values: &mut [f32]) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    let (_, quartile, _) = values.select_nth_unstable_by(values.len() / 4, f32::total_cmp);
    *quartile
}

/// Brings every finite excess within `widest`. Penalties first move down together, which keeps
/// their differences.
fn bound(excess: &mut [f32], penalty_threshold: f32, widest: f32) {
    let mut dearest_ordinary = 0.0;
    let mut least_penalty = f32::MAX;
    for cost in excess.iter() {
        if *cost > penalty_threshold {
            least_penalty = cost.min(least_penalty);
        } else {
            dearest_ordinary = cost.max(dearest_ordinary);
        }
    }
    let new_least_penalty = (2.0 * dearest_ordinary)
        .max(widest / 2.0)
        .min(least_penalty);
    for cost in excess.iter_mut().filter(|cost| cost.is_finite()) {
        if *cost > penalty_threshold {
            *cost = *cost - least_penalty + new_least_penalty;
        }
        *cost = cost.min(widest);
    }
}

/// The temperature for these excesses, penalties aside. It is a power of two, so that nodes with
/// slightly different regions mostly agree on it.
///
/// A price absorbs whatever a replica costs all regions alike. What must be resolved is how costs
/// vary once the means of rows and of columns are taken off.
fn temperature_for(excess: &[f32], width: usize, penalty_threshold: f32) -> f64 {
    let mut columns = vec![Mean::default(); width];
    for row in excess.chunks_exact(width) {
        for (column, cost) in ordinary(row, penalty_threshold) {
            columns[column].add(cost);
        }
    }
    let mut variation = Mean::default();
    let mut row_spread = Mean::default();
    for row in excess.chunks_exact(width) {
        let cells = || ordinary(row, penalty_threshold);
        let centred = || cells().map(|(column, cost)| cost - columns[column].value());
        let mut row_mean = Mean::default();
        for cost in centred() {
            row_mean.add(cost);
        }
        for cost in centred() {
            variation.add((cost - row_mean.value()).abs());
        }
        row_spread.add(cells().map(|(_, cost)| cost).fold(0.0, f64::max));
    }
    let to_resolve_variation = variation.value() / TEMPERATURES_PER_VARIATION;
    let to_fit_spread = 2.0 * row_spread.value() / WIDEST_EXCESS;
    let wanted = to_resolve_variation.max(to_fit_spread);
    if wanted == 0.0 {
        return TEMPERATURE_MS;
    }
    let power_of_two = libm::exp2(libm::round(libm::log2(wanted)));
    power_of_two.clamp(*TEMPERATURES.start(), *TEMPERATURES.end())
}

/// The column and excess of each cell of a row that is neither a penalty nor forbidden.
fn ordinary(row: &[f32], penalty_threshold: f32) -> impl Iterator<Item = (usize, f64)> {
    row.iter()
        .enumerate()
        .filter(move |(_, cost)| **cost <= penalty_threshold)
        .map(|(column, cost)| (column, f64::from(*cost)))
}

/// A running mean, which is zero at first.
#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: f64,
}

impl Mean {
    fn add(&mut self, value: f64) {
        self.sum += value;
        self.count += 1.0;
    }

    fn value(self) -> f64 {
        self.sum / self.count.max(1.0)
    }
}
