//! The estimated round trips that take the place of costs by distance.
//!
//! The crate's `estimation` module works them out.

use crate::geo::RegionId;
use alloc::vec::Vec;
use hashbrown::HashMap;

/// For each region, the replicas whose round trip has been estimated from measurements.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measured(HashMap<RegionId, Vec<Estimate>>);

/// The round trip from one region to one replica.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    /// The replica's index in its service.
    pub replica: usize,
    pub ms: f32,
    /// How many samples it rests on.
    pub samples: u32,
}

impl Measured {
    /// Overwrites costs by distance with what has been measured.
    #[inline]
    pub fn apply(&self, region: RegionId, row: &mut [f32]) {
        for estimate in self.0.get(&region).into_iter().flatten() {
            if let Some(cost) = row.get_mut(estimate.replica) {
                *cost = estimate.ms;
            }
        }
    }

    /// The estimate in milliseconds, and how many samples it rests on.
    pub fn get(&self, region: RegionId, replica: usize) -> Option<(f32, u32)> {
        let estimates = self.0.get(&region)?;
        let found = estimates.iter().find(|other| other.replica == replica)?;
        Some((found.ms, found.samples))
    }

    /// Whether nothing has an estimate.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn insert(&mut self, region: RegionId, estimate: Estimate) {
        self.0.entry(region).or_default().push(estimate);
    }
}
