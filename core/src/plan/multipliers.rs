//! The multipliers of the paper's algorithm (its Table 2).

use super::ReplicaKey;
use super::sketch::{Body, LARGEST_MULTIPLIER, Received};
use crate::solver::{Band, Term};
use alloc::{collections::BTreeMap, vec::Vec};

/// The paper keeps these in a shared store. Here every sketch carries them, and the latest wins.
#[derive(Clone, Debug, Default)]
pub(super) struct Multipliers {
    version: u64,
    values: BTreeMap<ReplicaKey, f32>,
}

/// A step's effect grows with the square of a band's radius. So that one step serves weights and caps,
/// each cap is stated in the unit that gives it this radius, which is a usual tolerance.
const CAP_RADIUS: f64 = 0.01;

impl Multipliers {
    /// Step 2: takes a peer's multipliers if they are later.
    pub fn collect(&mut self, received: &Received) {
        let Body::Multipliers { version, values } = &received.sketch.body else {
            return;
        };
        let theirs = || {
            received
                .sketch
                .columns
                .iter()
                .map(|column| column.replica)
                .zip(values.iter().copied())
                .collect()
        };
        if *version > self.version || *version == self.version && self.values < theirs() {
            *self = Self {
                version: *version,
                values: theirs(),
            };
        }
    }

    /// Step 3: the load term `multiplier * (total share - centre)^2` as this node sees it, when it
    /// has `own` of the demand and other nodes give the replica a share of `others`.
    pub fn term(&self, replica: ReplicaKey, band: Band, own: f64, others: f64) -> Term {
        let own = own.max(1e-6);
        Term::Quadratic {
            stiffness: f64::from(self.get(replica)) * own,
            ideal: (centre_and_radius(band).0 - others) / own,
        }
    }

    /// Step 7, for each replica with its band and its total share.
    pub fn update(&mut self, step: f64, replicas: impl Iterator<Item = (ReplicaKey, Band, f64)>) {
        let next = |(replica, band, share): (ReplicaKey, Band, f64)| {
            let (centre, radius) = centre_and_radius(band);
            let unit = if band.low <= 0.0 {
                (radius / CAP_RADIUS).max(1.0)
            } else {
                1.0
            };
            let step = step / (unit * unit);
            let moved = f64::from(self.get(replica))
                + step * ((share - centre) * (share - centre) - radius * radius);
            (replica, (moved as f32).clamp(0.0, LARGEST_MULTIPLIER))
        };
        *self = Self {
            values: replicas.map(next).collect(),
            version: self.version.saturating_add(1),
        };
    }

    pub fn body(&self, replicas: &[ReplicaKey]) -> Body {
        Body::Multipliers {
            version: self.version,
            values: replicas
                .iter()
                .map(|key| self.get(*key))
                .collect::<Vec<f32>>(),
        }
    }

    fn get(&self, replica: ReplicaKey) -> f32 {
        self.values.get(&replica).copied().unwrap_or(0.0)
    }
}

/// A cap is a band around zero.
fn centre_and_radius(band: Band) -> (f64, f64) {
    if band.low <= 0.0 {
        (0.0, band.high)
    } else {
        ((band.low + band.high) / 2.0, (band.high - band.low) / 2.0)
    }
}
