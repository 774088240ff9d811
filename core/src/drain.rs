//! A drain takes a replica, or all of a site's replicas, out of service, at once or over time.
//!
//! Drains need no log. The latest signed date wins, so nodes may merge them in any order, and a
//! replay is harmless.

use crate::plan::Ramp;
use crate::time::Timestamp;
use core::time::Duration;

/// A share of 1, in the millionths that a [`Drain`] counts in.
pub(crate) const WHOLE_SHARE: f64 = 1e6;

/// A long ramp of a site has only this many steps, since each may have thousands of services
/// planned again.
const SITE_RAMP_STEPS: u64 = 300;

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
    /// Whether this is the replica's part in the [`SiteDrain`] of the same date, and counts only
    /// with that.
    pub is_for_site: bool,
}

/// The latest drain or undrain of a site. Fields are in the order that decides which wins.
///
/// It takes out whatever is at the site, now or later. A drain over time comes with a [`Drain`] for
/// each replica that has traffic to lose, since their shares differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SiteDrain {
    /// The date on the signed update that asked for it.
    pub issued: Timestamp,
    /// False for an undrain.
    pub is_drained: bool,
}

impl Drain {
    /// How far the drain has come, in steps. It is `None` for an undrain, and once the ramp is over.
    pub fn ramped(self, now: Timestamp) -> Option<Ramp> {
        let ramp = self.ramp?;
        let seconds = now.since(self.issued).as_secs();
        if Duration::from_secs(seconds) >= ramp {
            return None;
        }
        let elapsed = Duration::from_secs(seconds - seconds % self.step_seconds());
        Some(Ramp {
            left: 1.0 - elapsed.div_duration_f64(ramp),
            share: f64::from(self.share) / WHOLE_SHARE,
        })
    }

    /// How long [`ramped`](Self::ramped) stays as it is, if the ramp is under way.
    pub(crate) fn time_to_next_step(self, now: Timestamp) -> Option<Duration> {
        self.ramped(now)?;
        let elapsed = now.since(self.issued);
        let step = self.step_seconds();
        let next_step = (elapsed.as_secs() / step + 1).saturating_mul(step);
        let end = libm::ceil(self.ramp?.as_secs_f64()) as u64;
        Some(Duration::from_secs(next_step.min(end)).saturating_sub(elapsed))
    }

    fn step_seconds(self) -> u64 {
        match self.ramp {
            Some(ramp) if self.is_for_site => (ramp.as_secs() / SITE_RAMP_STEPS).max(1),
            _ => 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_changes_just_when_its_next_step_is_due() {
        for (is_for_site, expected_steps) in [(false, 1000), (true, 334)] {
            let drain = Drain {
                born: 1,
                issued: Timestamp(500),
                ramp: Some(Duration::from_secs(1000)),
                share: 1,
                is_for_site,
            };
            let mut now = Timestamp(700);
            let mut steps = 0;
            while let Some(wait) = drain.time_to_next_step(now) {
                let due = now.plus(wait);
                assert_eq!(drain.ramped(Timestamp(due.0 - 1)), drain.ramped(now));
                assert_ne!(drain.ramped(due), drain.ramped(now));
                now = due;
                steps += 1;
            }
            assert_eq!((steps, now), (expected_steps, Timestamp(1_000_500)));
        }
    }
}
