//! When a service's next round is due: soon after a disturbance, and then at a steady pace.

use super::ROUND;
use core::time::Duration;

/// Rounds start this close together after a disturbance, and double their gap up to [`ROUND`].
const FIRST_GAP: Duration = Duration::from_millis(125);

/// The times of a series of rounds, whose gaps grow from [`FIRST_GAP`] to [`ROUND`].
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// When the series started.
    since: Duration,
    /// When the latest round was.
    last: Duration,
}

impl Schedule {
    pub fn starting(now: Duration) -> Self {
        Self {
            since: now,
            last: now,
        }
    }

    /// When the next round is due.
    pub fn next(self) -> Duration {
        self.last + (self.last - self.since).clamp(FIRST_GAP, ROUND)
    }

    /// Whether the gaps are still shorter than [`ROUND`].
    pub fn is_hurried(self) -> bool {
        self.last - self.since < ROUND
    }

    /// If a round is due, marks it done and returns the time since the one before.
    pub fn take(&mut self, now: Duration) -> Option<Duration> {
        if now < self.next() {
            return None;
        }
        let gap = now - self.last;
        self.last = now;
        Some(gap)
    }
}
