use super::ROUND;
use core::time::Duration;

/// Rounds start this close together after a disturbance, and double their gap up to [`ROUND`].
const FIRST_GAP: Duration = Duration::from_millis(125);

/// When something that started in a hurry is next due.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    since: Duration,
    last: Duration,
}

impl Schedule {
    pub fn starting(now: Duration) -> Self {
        Self {
            since: now,
            last: now,
        }
    }

    pub fn next(self) -> Duration {
        self.last + (self.last - self.since).clamp(FIRST_GAP, ROUND)
    }

    pub fn is_hurried(self) -> bool {
        self.last - self.since < ROUND
    }

    /// If it is due, marks it done and returns the time since it last was.
    pub fn take(&mut self, now: Duration) -> Option<Duration> {
        (now >= self.next()).then(|| now - core::mem::replace(&mut self.last, now))
    }
}
