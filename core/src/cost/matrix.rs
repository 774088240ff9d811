//! Costs that are given rather than worked out, in any unit.

use super::{TEMPERATURE_MS, TEMPERATURES};
use crate::geo::RegionId;
use crate::solver::PREFERENCE;
use alloc::{vec, vec::Vec};

/// A row for each region, the unlocated one first. An infinite cost forbids a pair.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    replicas: usize,
    /// Above each row's least cost, so that a large constant does not swamp small differences.
    excess: Vec<f32>,
    least: Vec<f32>,
    temperature: f64,
}

/// Leaves room for sums in `f32`.
pub const LARGEST_COST: f32 = 1e24;
/// Distances around the world vary by about this many temperatures.
const TEMPERATURES_PER_VARIATION: f64 = 96.0;
/// A larger excess counts as this many temperatures, so that preferences and limits outrank it.
const WIDEST_EXCESS: f64 = PREFERENCE / 2.0;
/// Excesses are penalties, such as 99999 for "unreachable", if they are this many times a small
/// one, more than any round trip, and all alike. Distances in a small unit are not alike.
const PENALTY_FACTOR: f32 = 64.0;
const SMALLEST_PENALTY: f32 = 2048.0;
const PENALTY_SPREAD: f32 = 1.1;

impl Matrix {
    /// `costs` has whole rows, and no value that is negative or not a number.
    pub fn new(replicas: usize, mut costs: Vec<f32>) -> Self {
        let width = replicas.max(1);
        let lower = |row: &mut [f32]| {
            let least = row
                .iter()
                .copied()
                .filter(|cost| cost.is_finite())
                .reduce(f32::min)
                .unwrap_or(0.0);
            row.iter_mut().for_each(|cost| *cost -= least);
            least
        };
        let least: Vec<f32> = costs.chunks_mut(width).map(lower).collect();
        // A few hundred rows tell the scale.
        let sample: Vec<f32> = costs
            .chunks(width)
            .step_by(1 + costs.len() / width / 256)
            .flatten()
            .copied()
            .collect();
        let penalties = penalties_above(&sample);
        let temperature = temperature_for(&sample, width, penalties);
        narrow(&mut costs, penalties, (WIDEST_EXCESS * temperature) as f32);
        Self {
            replicas,
            excess: costs,
            least,
            temperature,
        }
    }

    /// For another list of replicas, each with its column here. One that has none is forbidden.
    pub fn with_columns(&self, columns: &[Option<usize>]) -> Self {
        let cell = |row: usize, column: &Option<usize>| {
            column.map_or(f32::INFINITY, |at| self.excess[row * self.replicas + at])
        };
        let excess = (0..self.least.len())
            .flat_map(|row| columns.iter().map(move |column| cell(row, column)))
            .collect();
        Self {
            replicas: columns.len(),
            excess,
            least: self.least.clone(),
            temperature: self.temperature,
        }
    }

    /// For other regions, each with the region here whose costs it takes.
    pub fn with_rows(&self, rows: &[RegionId]) -> Self {
        let excess = rows
            .iter()
            .flat_map(|row| self.excess(*row).unwrap_or_default())
            .copied()
            .collect();
        Self {
            excess,
            least: rows.iter().map(|row| self.least(*row)).collect(),
            ..*self
        }
    }

    pub fn replicas(&self) -> usize {
        self.replicas
    }

    pub(super) fn temperature(&self) -> f64 {
        self.temperature
    }

    #[inline]
    pub(super) fn excess(&self, region: RegionId) -> Option<&[f32]> {
        self.excess
            .get(region.index() * self.replicas..(region.index() + 1) * self.replicas)
    }

    pub(super) fn least(&self, region: RegionId) -> f32 {
        self.least.get(region.index()).copied().unwrap_or(0.0)
    }
}

fn penalties_above(excess: &[f32]) -> f32 {
    let mut positive: Vec<f32> = excess
        .iter()
        .copied()
        .filter(|cost| cost.is_finite() && *cost > 0.0)
        .collect();
    let quarter = positive.len() / 4;
    let small = if positive.is_empty() {
        0.0
    } else {
        *positive.select_nth_unstable_by(quarter, f32::total_cmp).1
    };
    let threshold = (PENALTY_FACTOR * small).max(SMALLEST_PENALTY);
    positive.retain(|cost| *cost > threshold);
    let least = positive.iter().copied().fold(f32::MAX, f32::min);
    if positive.iter().all(|cost| *cost <= PENALTY_SPREAD * least) {
        threshold
    } else {
        f32::MAX
    }
}

/// Brings every excess within `widest`. Penalties first move down together, which keeps their differences.
fn narrow(excess: &mut [f32], penalties: f32, widest: f32) {
    let (dearest, least_penalty) =
        excess
            .iter()
            .fold((0.0, f32::MAX), |(dearest, least): (f32, f32), cost| {
                if *cost > penalties {
                    (dearest, cost.min(least))
                } else {
                    (cost.max(dearest), least)
                }
            });
    let start = (2.0 * dearest).max(widest / 2.0).min(least_penalty);
    for cost in excess.iter_mut().filter(|cost| cost.is_finite()) {
        *cost = if *cost > penalties {
            *cost - least_penalty + start
        } else {
            *cost
        }
        .min(widest);
    }
}

/// A power of two, so that nodes with slightly different regions mostly agree on it.
///
/// A price absorbs whatever a replica costs all regions alike. What must be resolved is how costs
/// vary once the means of rows and of columns are taken off.
fn temperature_for(excess: &[f32], width: usize, penalties: f32) -> f64 {
    let ordinary = |row: usize| {
        let cells = excess[row * width..][..width].iter().enumerate();
        cells
            .filter(|(_, cost)| **cost <= penalties)
            .map(|(column, cost)| (column, f64::from(*cost)))
    };
    let mean = |(sum, count): (f64, f64)| sum / count.max(1.0);
    let add = |(sum, count): (f64, f64), value: f64| (sum + value, count + 1.0);
    let rows = || 0..excess.len() / width;
    let mut columns = vec![(0.0, 0.0); width];
    rows()
        .flat_map(ordinary)
        .for_each(|(column, cost)| columns[column] = add(columns[column], cost));
    let (mut variation, mut spread) = ((0.0, 0.0), (0.0, 0.0));
    for row in rows() {
        let centred = || ordinary(row).map(|(column, cost)| cost - mean(columns[column]));
        let row_mean = mean(centred().fold((0.0, 0.0), add));
        variation = centred()
            .map(|cost| (cost - row_mean).abs())
            .fold(variation, add);
        spread = add(
            spread,
            ordinary(row).map(|(_, cost)| cost).fold(0.0, f64::max),
        );
    }
    match (mean(variation) / TEMPERATURES_PER_VARIATION).max(2.0 * mean(spread) / WIDEST_EXCESS) {
        0.0 => TEMPERATURE_MS,
        wanted => libm::exp2(libm::round(libm::log2(wanted)))
            .clamp(*TEMPERATURES.start(), *TEMPERATURES.end()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn microseconds_between_sites_are_no_penalties() {
        let rows = (1..50).flat_map(|row| [0.0, 300.0, 5000.0 * row as f32 + 20_000.0, 300_000.0]);
        let matrix = Matrix::new(4, rows.collect());
        assert_eq!(
            matrix.excess(RegionId(9)),
            Some(&[0.0, 300.0, 70_000.0, 300_000.0][..])
        );
    }

    #[test]
    fn the_temperature_follows_the_unit_and_ignores_constants() {
        let temperature = |scale: f32, offset: f32| {
            let mut random = Random::new(1);
            let costs = (0..4000)
                .map(|at| scale * 200.0 * random.unit() as f32 + offset * (1 + at % 2) as f32);
            Matrix::new(4, costs.collect()).temperature
        };
        assert_eq!(
            [
                temperature(1.0, 0.0),
                temperature(1.0, 500.0),
                temperature(0.0, 0.0)
            ],
            [0.5; 3]
        );
        assert_eq!(
            [temperature(1024.0, 0.0), temperature(1.0 / 1024.0, 0.0)],
            [512.0, 0.5 / 1024.0]
        );
    }
}
