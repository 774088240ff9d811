//! Corrects the plan by how far the replicas' real hits stray from it.
//!
//! This covers what the plan cannot see, such as a resolver far from its clients, or a client that
//! ignores TTLs. See "The agent" in `docs/ttl.md`.

use super::{Member, ReplicaKey};
use crate::solver::Band;
use alloc::{vec, vec::Vec};
use core::time::Duration;

/// A moving average of how far each member's share of the hits lies above its planned one.
#[derive(Default)]
pub(super) struct Drift {
    /// The members that `shares` is for.
    keys: Vec<ReplicaKey>,
    pub shares: Vec<f64>,
    updated: Duration,
}

/// The average spans this many TTLs. It must be far slower than caches expire, or the correction
/// would swing.
const MEMORY_TTLS: f64 = 10.0;
const SHORTEST_MEMORY_SECONDS: f64 = 10.0;
/// No band is moved by more than this share of the traffic.
const LARGEST_DRIFT: f64 = 0.3;

impl Drift {
    /// Takes in each member's `actual` hits a second and its `planned` share. With other members
    /// than before, it starts again from zero.
    pub fn follow(
        &mut self,
        members: &[Member],
        actual: &[f64],
        planned: &[f64],
        ttl: u32,
        now: Duration,
    ) {
        let elapsed = now.saturating_sub(self.updated);
        self.updated = now;
        let keys: Vec<ReplicaKey> = members.iter().map(|member| member.key).collect();
        let total: f64 = actual.iter().sum();
        if keys != self.keys {
            self.shares = vec![0.0; keys.len()];
            self.keys = keys;
        } else if total > 0.0 {
            let memory_seconds = (MEMORY_TTLS * f64::from(ttl)).max(SHORTEST_MEMORY_SECONDS);
            let gain = 1.0 - libm::exp(-elapsed.as_secs_f64() / memory_seconds);
            for ((drift, actual), planned) in self.shares.iter_mut().zip(actual).zip(planned) {
                *drift += gain * (actual / total - planned - *drift);
            }
            self.bound();
        }
    }

    /// Keeps within [`LARGEST_DRIFT`]. All shares shrink alike, so that they still sum to zero.
    fn bound(&mut self) {
        let largest = self
            .shares
            .iter()
            .fold(LARGEST_DRIFT, |largest, drift| drift.abs().max(largest));
        for drift in &mut self.shares {
            *drift *= LARGEST_DRIFT / largest;
        }
    }
}

/// Moves bands against the drift, so that the real hits land inside the original ones.
pub(super) fn correct(bands: &mut [Band], drift: &[f64]) {
    for (band, drift) in bands.iter_mut().zip(drift) {
        move_band(band, *drift);
    }
    make_feasible(bands);
}

/// Moves the edges that can bind. A band that is shut stays so.
fn move_band(band: &mut Band, drift: f64) {
    if band.high > 0.0 && band.high < 1.0 {
        band.high = moved_edge(band, band.high, drift);
    }
    band.low = if band.low > 0.0 {
        moved_edge(band, band.low, drift).min(band.high)
    } else {
        0.0
    };
}

fn moved_edge(band: &Band, edge: f64, drift: f64) -> f64 {
    // Hits come in lumps, so the plan uses only half of a tolerance.
    let planned_edge = if band.is_cap {
        edge
    } else {
        (edge + band.target) / 2.0
    };
    (planned_edge - drift).clamp(0.0, 1.0)
}

/// Scales the edges until the lower ones sum to at most 1, and the upper ones to at least 1.
fn make_feasible(bands: &mut [Band]) {
    let low_sum: f64 = bands.iter().map(|band| band.low).sum();
    let high_sum: f64 = bands.iter().map(|band| band.high).sum();
    if high_sum > 0.0 {
        for band in bands {
            band.low /= low_sum.max(1.0);
            band.high /= high_sum.min(1.0);
        }
    }
}
