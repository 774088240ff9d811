//! A drain takes a replica out of service, at once or over time.
//!
//! Drains need no log. The latest signed date wins, so nodes may merge them in any order, and a
//! replay is harmless.

use crate::plan::Ramp;
use crate::time::Timestamp;
use core::time::Duration;

/// A share of 1, in the millionths that a [`Drain`] counts in.
pub(crate) const WHOLE_SHARE: f64 = 1e6;

/// The latest drain or undrain of a replica. Fields are in the order that decides which wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Drain {
    /// The replica's [`Life::born`](crate::catalog::Life::born), so that a drain dies with it.
    pub born: u64,
    /// The date on the signed update that asked for it.
    pub issued: Timestamp,
    /// The time over which traffic falls to nothing; `None` for an undrain.
    pub ramp: Option<Duration>,
    /// [`Ramp::share`], in millionths.
    pub share: u32,
}

impl Drain {
    /// How far the drain has come, in steps of a second. It is `None` for an undrain, and once the
    /// ramp is over.
    pub fn ramped(self, now: Timestamp) -> Option<Ramp> {
        let ramp = self.ramp?;
        let elapsed = Duration::from_secs(now.since(self.issued).as_secs());
        if elapsed >= ramp {
            return None;
        }
        Some(Ramp {
            left: 1.0 - elapsed.div_duration_f64(ramp),
            share: f64::from(self.share) / WHOLE_SHARE,
        })
    }
}
