//! A drain takes a replica out of service, at once or over time.
//!
//! Drains need no log. The latest signed date wins, so nodes may merge them in any order, and a
//! replay is harmless.

use crate::plan::Ramp;
use crate::time::Timestamp;
use core::time::Duration;

/// The latest drain or undrain of a replica. Fields are in the order that decides which wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Drain {
    /// The replica's [`Life::born`](crate::catalog::Life::born), so that a drain dies with it.
    pub born: u64,
    pub issued: Timestamp,
    /// The time over which traffic falls to nothing; `None` for an undrain.
    pub ramp: Option<Duration>,
    /// [`Ramp::share`], in millionths.
    pub share: u32,
}

impl Drain {
    /// `None` once the ramp is over. It falls once a second.
    pub fn ramped(self, now: Timestamp) -> Option<Ramp> {
        let elapsed = Duration::from_secs(now.since(self.issued).as_secs());
        let left = self
            .ramp
            .filter(|ramp| elapsed < *ramp)
            .map(|ramp| 1.0 - elapsed.div_duration_f64(ramp))?;
        Some(Ramp {
            left,
            share: f64::from(self.share) / 1e6,
        })
    }
}
