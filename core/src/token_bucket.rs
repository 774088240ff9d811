//! A rate limiter.

use core::time::Duration;

/// Allows `rate` events a second, in bursts of up to `burst`.
#[derive(Clone, Debug)]
pub struct TokenBucket {
    rate: f64,
    burst: f64,
    tokens: f64,
    updated: Duration,
}

impl TokenBucket {
    /// A bucket that starts full.
    pub fn new(rate: f64, burst: f64, now: Duration) -> Self {
        Self {
            rate,
            burst,
            tokens: burst,
            updated: now,
        }
    }

    /// Takes `count` tokens if there are that many, and returns whether it did.
    pub fn take(&mut self, count: f64, now: Duration) -> bool {
        self.tokens = self.tokens_at(now);
        self.updated = self.updated.max(now);
        let allowed = self.tokens >= count;
        if allowed {
            self.tokens -= count;
        }
        allowed
    }

    /// Whether the bucket has filled up again. A full bucket equals a new one, so its owner may
    /// drop it.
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
        let mut allowed = |ms| {
            let mut taken = 0;
            for _ in 0..9 {
                let is_allowed = bucket.take(1.0, Duration::from_millis(ms));
                taken += usize::from(is_allowed);
            }
            taken
        };
        assert_eq!([allowed(0), allowed(200), allowed(9000)], [3, 2, 3]);
    }
}
