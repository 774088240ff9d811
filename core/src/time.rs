//! Wall-clock time. Monotonic time is a plain `Duration` since the host started.

use core::time::Duration;
use serde::{Deserialize, Serialize};

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub u64);

impl Timestamp {
    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}

/// Allows `rate` events a second, in bursts of up to `burst`.
#[derive(Clone, Debug)]
pub struct TokenBucket {
    rate: f64,
    burst: f64,
    tokens: f64,
    updated: Duration,
}

impl TokenBucket {
    pub fn new(rate: f64, burst: f64, now: Duration) -> Self {
        Self { rate, burst, tokens: burst, updated: now }
    }

    pub fn take(&mut self, count: f64, now: Duration) -> bool {
        self.tokens = self.tokens_at(now);
        self.updated = self.updated.max(now);
        let allowed = self.tokens >= count;
        if allowed {
            self.tokens -= count;
        }
        allowed
    }

    /// A full bucket equals a new one, so its owner may drop it.
    pub fn is_full(&self, now: Duration) -> bool {
        self.tokens_at(now) >= self.burst
    }

    fn tokens_at(&self, now: Duration) -> f64 {
        let earned = now.saturating_sub(self.updated).as_secs_f64() * self.rate;
        (self.tokens + earned).min(self.burst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bucket_allows_a_burst_and_then_the_rate() {
        let mut bucket = TokenBucket::new(10.0, 3.0, Duration::ZERO);
        let mut allowed = |ms| (0..9).filter(|_| bucket.take(1.0, Duration::from_millis(ms))).count();
        assert_eq!([allowed(0), allowed(200), allowed(9000)], [3, 2, 3]);
    }
}
