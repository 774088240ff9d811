//! Corrects the plan by how far the replicas' real hits stray from it.

use super::{Member, ReplicaKey};
use crate::solver::Band;
use alloc::{vec, vec::Vec};
use core::time::Duration;

/// How far each member's share of the hits lies above its planned one, on average. It covers what
/// the plan cannot see, such as a resolver far from its clients, or a client that ignores TTLs.
#[derive(Default)]
pub(super) struct Drift {
    keys: Vec<ReplicaKey>,
    pub shares: Vec<f64>,
    updated: Duration,
}

/// The average must be far slower than caches expire, or the correction would swing.
const DRIFT_TTLS: f64 = 10.0;
const SHORTEST_DRIFT_SECONDS: f64 = 10.0;
const LARGEST_DRIFT: f64 = 0.3;

impl Drift {
    pub fn follow(
        &mut self,
        members: &[Member],
        actual: &[f64],
        planned: &[f64],
        ttl: u32,
        now: Duration,
    ) {
        let keys: Vec<ReplicaKey> = members.iter().map(|member| member.key).collect();
        let (span, total) = (
            now.saturating_sub(core::mem::replace(&mut self.updated, now)),
            actual.iter().sum::<f64>(),
        );
        if keys != self.keys {
            (self.shares, self.keys) = (vec![0.0; keys.len()], keys);
        } else if total > 0.0 {
            let gain = 1.0
                - libm::exp(
                    -span.as_secs_f64() / (DRIFT_TTLS * f64::from(ttl)).max(SHORTEST_DRIFT_SECONDS),
                );
            for ((drift, actual), planned) in self.shares.iter_mut().zip(actual).zip(planned) {
                *drift += gain * (actual / total - planned - *drift);
            }
            let largest = self
                .shares
                .iter()
                .fold(LARGEST_DRIFT, |largest, drift| drift.abs().max(largest));
            self.shares
                .iter_mut()
                .for_each(|drift| *drift *= LARGEST_DRIFT / largest);
        }
    }
}

/// Moves bands against the drift. Hits come in lumps, so the plan uses only half of a tolerance.
pub(super) fn correct(bands: &mut [Band], drift: &[f64]) {
    for (band, drift) in bands.iter_mut().zip(drift) {
        let moved = |edge: f64| {
            (if band.is_cap {
                edge
            } else {
                (edge + band.target) / 2.0
            } - drift)
                .clamp(0.0, 1.0)
        };
        let high = if band.high < 1.0 && band.high > 0.0 {
            moved(band.high)
        } else {
            band.high
        };
        (band.low, band.high) = (
            if band.low > 0.0 {
                moved(band.low).min(high)
            } else {
                0.0
            },
            high,
        );
    }
    let (low, high) = bands.iter().fold((0.0, 0.0), |(low, high), band| {
        (low + band.low, high + band.high)
    });
    for band in bands.iter_mut().filter(|_| high > 0.0) {
        (band.low, band.high) = (
            band.low / f64::max(low, 1.0),
            band.high / f64::min(high, 1.0),
        );
    }
}
