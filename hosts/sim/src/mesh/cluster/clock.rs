//! Simulated time, which all nodes share and which moves in ticks.

use donar_core::engine::Now;
use donar_core::time::Timestamp;
use std::time::Duration;

/// It divides the engine's own intervals, so that they are kept exactly.
pub(super) const TICK: Duration = Duration::from_millis(25);

#[derive(Clone, Copy, Default)]
pub(super) struct Clock(Duration);

/// How many whole ticks a span holds.
pub(super) const fn ticks_in(span: Duration) -> u32 {
    (span.as_nanos() / TICK.as_nanos()) as u32
}

impl Clock {
    pub fn advance(&mut self) {
        self.0 += TICK;
    }

    pub fn elapsed(self) -> Duration {
        self.0
    }

    /// The time as an engine takes it. The wall clock starts at the epoch.
    pub fn now(self) -> Now {
        Now {
            monotonic: self.0,
            date: Timestamp::default().plus(self.0),
        }
    }

    /// Whether something that recurs at this interval is due.
    pub fn strikes(self, interval: Duration) -> bool {
        self.0.as_nanos().is_multiple_of(interval.as_nanos())
    }

    /// The first tick that is more than this far ahead.
    pub fn tick_after(self, delay: Duration) -> Duration {
        self.0 + TICK * (ticks_in(delay) + 1)
    }
}
