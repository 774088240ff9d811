//! Checks a peer's sketch, and unpacks it for the solver.

use super::{Body, Column, Group, LARGEST_MULTIPLIER, ReplicaKey, Sketch, is_share, most_groups};
use crate::cost::TEMPERATURES;
use crate::solver::PRICE_BOUND;
use crate::{Invalid, limits, require};
use alloc::{vec, vec::Vec};

/// A peer's sketch that has been checked, with its groups unpacked.
#[derive(Debug)]
pub struct Received {
    /// The sketch, with its groups taken out.
    pub(in crate::plan) sketch: Sketch,
    /// Each group's share, followed by its cost for each column.
    rows: Vec<f32>,
}

/// Far above any real rate, and far enough below the limit of `f32` to be summed.
const LARGEST_RATE: f32 = 1e15;
/// Prices stop only near their bound, so twice that is allowed.
const LARGEST_PRICE: f32 = (2.0 * PRICE_BOUND * *TEMPERATURES.end()) as f32;

impl TryFrom<Sketch> for Received {
    type Error = Invalid;

    fn try_from(mut sketch: Sketch) -> Result<Self, Invalid> {
        require!(
            (0.0..=LARGEST_RATE).contains(&sketch.rate) && sketch.samples >= 0.0,
            "its rate is not a number in range"
        );
        check_temperature(sketch.temperature)?;
        check_columns(&sketch.columns)?;
        let rows = match &mut sketch.body {
            Body::None => Vec::new(),
            Body::Multipliers { values, .. } => {
                check_multipliers(values, sketch.columns.len())?;
                Vec::new()
            }
            Body::Groups {
                temperature,
                groups,
            } => {
                let groups = core::mem::take(groups);
                unpack_groups(&groups, &sketch.columns, *temperature)?
            }
        };
        Ok(Self { sketch, rows })
    }
}

impl Received {
    /// Each group's share of the sender's demand, with its cost for each column.
    pub(in crate::plan) fn rows(&self) -> impl Iterator<Item = (f64, &[f32])> {
        self.rows
            .chunks(1 + self.sketch.columns.len())
            .map(|row| (row[0].into(), &row[1..]))
    }

    /// For each of our replicas, the sender's column for it, if it uses that replica.
    pub(in crate::plan) fn columns_for(&self, replicas: &[ReplicaKey]) -> Vec<Option<usize>> {
        let columns = &self.sketch.columns;
        // Nearly always, both nodes list the same replicas in the same order.
        let find = |(guess, key): (usize, &ReplicaKey)| match columns.get(guess) {
            Some(column) if column.replica == *key => Some(guess),
            _ => columns.iter().position(|column| column.replica == *key),
        };
        replicas.iter().enumerate().map(find).collect()
    }
}

fn check_temperature(temperature: f32) -> Result<(), Invalid> {
    require!(
        TEMPERATURES.contains(&f64::from(temperature)),
        "its temperature is not a number in range"
    );
    Ok(())
}

fn check_columns(columns: &[Column]) -> Result<(), Invalid> {
    require!(
        columns.len() <= limits::REPLICAS_PER_SERVICE,
        "it has too many replicas"
    );
    let is_in_range =
        |column: &Column| column.price.abs() <= LARGEST_PRICE && is_share(column.share);
    require!(
        columns.iter().all(is_in_range),
        "a price or share is not a number in range"
    );
    Ok(())
}

fn check_multipliers(values: &[f32], columns: usize) -> Result<(), Invalid> {
    let is_in_range = |value: &f32| (0.0..=LARGEST_MULTIPLIER).contains(value);
    require!(
        values.len() == columns && values.iter().all(is_in_range),
        "a multiplier is missing or not a number in range"
    );
    Ok(())
}

/// Checks the groups, and returns them as the rows of a [`Received`].
fn unpack_groups(
    groups: &[Group],
    columns: &[Column],
    temperature: f32,
) -> Result<Vec<f32>, Invalid> {
    check_temperature(temperature)?;
    require!(
        groups.len() <= most_groups(columns.len()),
        "it has too many groups"
    );
    require!(
        is_share(groups.iter().map(|group| group.share).sum()),
        "its groups are not shares of one"
    );
    let width = 1 + columns.len();
    let mut rows = vec![0.0; groups.len() * width];
    for (group, row) in groups.iter().zip(rows.chunks_mut(width)) {
        require!(group.is_well_formed(columns.len()), "a group is malformed");
        row[0] = group.share;
        group.unpack(columns, temperature, &mut row[1..]);
    }
    Ok(rows)
}
