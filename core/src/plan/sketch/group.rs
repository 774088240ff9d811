//! A group of regions as it goes on the wire, with its costs coded on a logarithmic scale.
//!
//! A replica's *margin* is how far its cost plus price lies above the group's soft least one, in
//! temperatures. Small margins decide where traffic goes, so they get the finest steps.

use super::{Column, is_share};
use smallvec::SmallVec;

/// One stand-in for many regions. At the sender's prices it loads each replica just as they do.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    /// Its share of the sender's demand.
    pub share: f32,
    /// For each column, a rough code for how far it lies above the soft least cost plus price. One
    /// figure for all far columns would be smaller, but takes several times the rounds to settle.
    pub rough: SmallVec<[u8; USUAL_COLUMNS]>,
    /// The few columns that are near enough to get traffic soon, each with a code in finer steps.
    pub fine: SmallVec<[(u8, u16); FINE_COLUMNS]>,
}

/// A group of up to this many columns needs no allocation.
pub(super) const USUAL_COLUMNS: usize = 16;
/// The most columns that get a fine code.
pub(super) const FINE_COLUMNS: usize = 6;
/// Only a margin below this gets a fine code.
const WIDEST_FINE_MARGIN: f64 = 200.0;
/// Rough codes take this many steps to each doubling of the margin.
const ROUGH_STEPS: f64 = 14.0;
/// The same for fine codes.
const FINE_STEPS: f64 = 1024.0;
/// The rough code of a replica that the group may not use.
const FORBIDDEN: u8 = u8::MAX;

/// [`from_steps`] for each rough code.
const ROUGH_MARGINS: [f32; 256] = {
    const FOURTEENTH_ROOT_OF_TWO: f64 = 1.050_756_638_653_219_4;
    let mut margins = [f32::INFINITY; 256];
    let mut code = 0;
    let mut power = 1.0;
    while code < FORBIDDEN as usize {
        margins[code] = (power - 1.0) as f32;
        code += 1;
        power *= FOURTEENTH_ROOT_OF_TWO;
    }
    margins
};

/// A margin's code before rounding, on a scale with `steps` to each doubling.
fn to_steps(margin: f64, steps: f64) -> f64 {
    steps * f64::from(libm::log2f(1.0 + margin.max(0.0) as f32))
}

/// The inverse of [`to_steps`].
fn from_steps(code: f32, steps: f64) -> f32 {
    libm::exp2f(code / steps as f32) - 1.0
}

fn rough_code(margin: f64) -> u8 {
    if margin.is_finite() {
        // Rounding down keeps the group an upper bound on the regions that it stands for.
        (to_steps(margin, ROUGH_STEPS) as u8).min(FORBIDDEN - 1)
    } else {
        FORBIDDEN
    }
}

fn fine_code(margin: f64) -> u16 {
    libm::round(to_steps(margin, FINE_STEPS)) as u16
}

impl Group {
    /// Encodes a margin for each column.
    pub(super) fn new(share: f64, margins: &[f64]) -> Self {
        let mut near: SmallVec<[usize; USUAL_COLUMNS]> = (0..margins.len())
            .filter(|column| margins[*column] < WIDEST_FINE_MARGIN)
            .collect();
        near.sort_by(|a, b| margins[*a].total_cmp(&margins[*b]));
        near.truncate(FINE_COLUMNS);
        let fine = |column: &usize| (*column as u8, fine_code(margins[*column]));
        Self {
            share: share as f32,
            rough: margins.iter().copied().map(rough_code).collect(),
            fine: near.iter().map(fine).collect(),
        }
    }

    /// Whether it could have come from [`new`](Self::new), in a sketch with this many columns.
    pub(super) fn is_well_formed(&self, columns: usize) -> bool {
        let widest = to_steps(WIDEST_FINE_MARGIN, FINE_STEPS) as u16 + 1;
        is_share(self.share)
            && self.rough.len() == columns
            && self.fine.len() <= FINE_COLUMNS
            && self
                .fine
                .iter()
                .all(|(column, code)| usize::from(*column) < columns && *code <= widest)
    }

    /// Writes the group's cost for each column, less some constant.
    pub(super) fn unpack(&self, columns: &[Column], temperature: f32, costs: &mut [f32]) {
        // The margins are decoded in place, and then turned into costs.
        for (margin, code) in costs.iter_mut().zip(&self.rough) {
            *margin = ROUGH_MARGINS[usize::from(*code)];
        }
        for (column, code) in &self.fine {
            costs[usize::from(*column)] = from_steps(f32::from(*code), FINE_STEPS);
        }
        for (cost, column) in costs.iter_mut().zip(columns) {
            *cost = *cost * temperature - column.price;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_of_rough_margins_follows_the_scale() {
        for (code, margin) in ROUGH_MARGINS[..255].iter().enumerate() {
            assert!(
                (from_steps(code as f32, ROUGH_STEPS) - margin).abs() < 1e-5 * (1.0 + margin),
                "{code}"
            );
        }
    }
}
