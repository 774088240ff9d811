//! Wall-clock time. Monotonic time is a plain `Duration` since the host started.

use core::time::Duration;

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The time that much later.
    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }

    /// The time that much earlier, but not before the epoch.
    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }

    /// Whether a signed date that has just been accepted takes the place of an earlier report's. It
    /// does if it is later, or if that one lies so far ahead that the clock must have gone back.
    pub fn supersedes(self, known: Self) -> bool {
        // Each of the two dates may lie a whole skew from the node's time.
        self > known || known.since(self) > 2 * crate::limits::CLOCK_SKEW
    }

    /// The time between the two, whichever is later.
    pub(crate) fn distance_to(self, other: Self) -> Duration {
        Duration::from_millis(self.0.abs_diff(other.0))
    }

    /// The time from `earlier` to this, or zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}

/// The wall clock, for what expires with age. A jump counts only once it has lasted, so that a
/// clock that is wrong for a while expires nothing.
#[derive(Clone, Debug, Default)]
pub struct SteadyClock {
    /// The latest wall time that was believed, and the monotonic time then.
    believed: Option<(Timestamp, Duration)>,
}

impl SteadyClock {
    /// A wall clock that strays further than this from monotonic time has jumped.
    const JUMP: Duration = Duration::from_secs(60);
    /// How long a jump must last to be believed.
    const DOUBT: Duration = Duration::from_secs(6 * 3600);

    /// The time to go by, given the host's wall clock and its monotonic time.
    pub fn read(&mut self, wall: Timestamp, now: Duration) -> Timestamp {
        if let Some((believed, then)) = self.believed
            && now < then + Self::DOUBT
        {
            let expected = believed.plus(now.saturating_sub(then));
            if wall.distance_to(expected) > Self::JUMP {
                return expected;
            }
        }
        self.believed = Some((wall, now));
        wall
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jump_ahead_is_believed_only_once_it_has_lasted() {
        let mut clock = SteadyClock::default();
        let year = 365 * 86_400;
        let mut read = |wall: u64, now| {
            clock
                .read(Timestamp(1000 * wall), Duration::from_secs(now))
                .0
                / 1000
        };
        assert_eq!(
            [read(100, 0), read(year, 10), read(125, 20), read(year, 30)],
            [100, 110, 125, 135]
        );
        assert_eq!(read(year, 7 * 3600), year);
    }

    #[test]
    fn a_report_from_the_far_future_does_not_block_later_ones() {
        let supersedes = |known: u64| Timestamp(1000).supersedes(Timestamp(known));
        assert_eq!(
            [999, 1000, 500_000, 700_000].map(supersedes),
            [true, false, false, true]
        );
    }
}
