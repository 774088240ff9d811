//! The Lagrange multipliers of the DONAR paper's algorithm. The steps are those of its Table 2.
//!
//! They are used only with `solver = "paper"`, which `docs/solver.md` describes.

use super::ReplicaKey;
use super::sketch::{Body, LARGEST_MULTIPLIER, Received};
use crate::solver::{Band, Term};
use alloc::collections::BTreeMap;

/// A multiplier for each replica. The paper keeps them in a shared store. Here every sketch carries
/// them, and the latest version wins.
#[derive(Clone, Debug, Default)]
pub(super) struct Multipliers {
    version: u64,
    values: BTreeMap<ReplicaKey, f32>,
}

/// A step's effect grows with the square of a band's radius. So that one step serves weights and
/// caps, each cap is stated in the unit that gives it this radius, which is a usual tolerance.
const CAP_RADIUS: f64 = 0.01;
/// Keeps a node's part of the demand above zero, to divide by.
const SMALLEST_OWN_PART: f64 = 1e-6;

impl Multipliers {
    /// Step 2: takes a peer's multipliers if they are later.
    pub fn collect(&mut self, received: &Received) {
        let Body::Multipliers { version, values } = &received.sketch.body else {
            return;
        };
        if *version < self.version {
            return;
        }
        let replicas = received.sketch.replicas();
        let theirs = replicas.zip(values.iter().copied()).collect();
        // Two nodes may step at once. All then settle on the greater values.
        if *version > self.version || self.values < theirs {
            self.version = *version;
            self.values = theirs;
        }
    }

    /// Step 3: the load term `multiplier * (total share - centre)^2` as this node sees it, when it
    /// has `own_part` of the demand and other nodes give the replica a share of `others`.
    pub fn term(&self, replica: ReplicaKey, band: Band, own_part: f64, others: f64) -> Term {
        let own_part = own_part.max(SMALLEST_OWN_PART);
        let (centre, _) = centre_and_radius(band);
        Term::Quadratic {
            stiffness: f64::from(self.get(replica)) * own_part,
            ideal: (centre - others) / own_part,
        }
    }

    /// Step 7: moves each replica's multiplier by how far its total share violates its band.
    pub fn update(&mut self, step: f64, replicas: &[ReplicaKey], bands: &[Band], shares: &[f64]) {
        let mut values = BTreeMap::new();
        for ((replica, band), share) in replicas.iter().zip(bands).zip(shares) {
            let (centre, radius) = centre_and_radius(*band);
            let unit = if band.low <= 0.0 {
                (radius / CAP_RADIUS).max(1.0)
            } else {
                1.0
            };
            let violation = (share - centre) * (share - centre) - radius * radius;
            let moved = f64::from(self.get(*replica)) + step / (unit * unit) * violation;
            values.insert(*replica, (moved as f32).clamp(0.0, LARGEST_MULTIPLIER));
        }
        self.values = values;
        self.version = self.version.saturating_add(1);
    }

    /// The multipliers of these replicas, for a sketch.
    pub fn body(&self, replicas: &[ReplicaKey]) -> Body {
        Body::Multipliers {
            version: self.version,
            values: replicas.iter().map(|key| self.get(*key)).collect(),
        }
    }

    fn get(&self, replica: ReplicaKey) -> f32 {
        self.values.get(&replica).copied().unwrap_or(0.0)
    }
}

/// A band as the paper states it. A cap is a band around zero.
fn centre_and_radius(band: Band) -> (f64, f64) {
    if band.low <= 0.0 {
        (0.0, band.high)
    } else {
        ((band.low + band.high) / 2.0, (band.high - band.low) / 2.0)
    }
}
