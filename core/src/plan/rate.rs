/// Requests a second: smooth while traffic is steady, and quick to follow a jump up. A drop must
/// last, or each gap between bursts would lift the caps for the next.
#[derive(Clone, Debug, Default)]
pub(super) struct Rate {
    requests: f64,
    seconds: f64,
    /// The requests and seconds of an unbroken run of observations far below the average. They
    /// count only once the run has ended or lasted.
    lull: (f64, f64),
    /// The last observation held a jump, and so most likely some time from before it too.
    jumped: bool,
    /// The requests and seconds of the last observation.
    last: (f64, f64),
}

/// The average spans this many requests, within the two limits below.
const MEMORY_REQUESTS: f64 = 2000.0;
const SHORTEST_MEMORY_SECONDS: f64 = 3.0;
const LONGEST_MEMORY_SECONDS: f64 = 20.0;

const LASTING_SECONDS: f64 = 3.5;

impl Rate {
    pub fn per_second(&self) -> f64 {
        if self.requests > 0.0 {
            self.requests / self.seconds
        } else {
            0.0
        }
    }

    pub fn observe(&mut self, requests: f64, seconds: f64) {
        let plateau = self.new_plateau(requests, seconds);
        self.last = (requests, seconds);
        let expected = self.per_second() * seconds;
        let noise = libm::sqrt(expected * (1.0 + seconds / self.seconds.max(1e-3)) + 1.0);
        let jump = (5.0 * noise).max(0.2 * expected);
        let is_low = requests < expected - if self.lull.1 > 0.0 { noise } else { jump };
        let (requests, seconds) = (self.lull.0 + requests, self.lull.1 + seconds);
        if is_low && seconds < LASTING_SECONDS {
            self.lull = (requests, seconds);
            return;
        }
        if let Some((requests, seconds)) = plateau {
            *self = Self {
                requests,
                seconds,
                last: self.last,
                ..Self::default()
            };
            return;
        }
        let jumped = is_low || requests > self.per_second() * seconds + jump;
        let memory = (MEMORY_REQUESTS / self.per_second())
            .clamp(SHORTEST_MEMORY_SECONDS, LONGEST_MEMORY_SECONDS);
        let keep = match (jumped, self.jumped) {
            (true, _) => 0.0,
            (false, true) => 0.1 * (seconds / self.seconds).min(1.0),
            _ => libm::exp(-seconds / memory),
        };
        *self = Self {
            requests: keep * self.requests + requests,
            seconds: keep * self.seconds + seconds,
            lull: (0.0, 0.0),
            jumped,
            last: self.last,
        };
        if self.requests < 0.2 {
            *self = Self::default();
        }
    }

    /// The sum of this observation and the last, if they agree with each other but not with the average.
    /// That finds steps too small to count as jumps, which the average would take many seconds to follow.
    fn new_plateau(&self, requests: f64, seconds: f64) -> Option<(f64, f64)> {
        let (sum, span) = (self.last.0 + requests, self.last.1 + seconds);
        let part = seconds / span;
        let agree = (requests - sum * part).abs() < 2.5 * libm::sqrt(sum * part * (1.0 - part));
        let expected = self.per_second() * span;
        (agree && (sum - expected).abs() > 3.5 * libm::sqrt(expected + 1.0)).then_some((sum, span))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn smooths_noise_follows_jumps_and_ends_at_zero() {
        let (mut rate, mut random) = (Rate::default(), Random::new(1));
        for second in 0..200 {
            rate.observe(random.poisson(100.0), 1.0);
            assert!(second < 20 || (rate.per_second() - 100.0).abs() < 6.0);
        }
        rate.observe(300.0, 1.0);
        assert_eq!(rate.per_second(), 300.0);
        (0..4).for_each(|_| rate.observe(0.0, 1.0));
        assert_eq!(rate.per_second(), 0.0);
        rate.observe(1.0, 1.0);
        (0..40).for_each(|_| rate.observe(0.0, 1.0));
        assert_eq!(rate.per_second(), 0.0);
    }

    #[test]
    fn a_small_step_is_followed_in_two_seconds() {
        let mut rate = Rate::default();
        [3000.0; 10]
            .into_iter()
            .chain([3300.0; 2])
            .for_each(|requests| rate.observe(requests, 1.0));
        assert_eq!(rate.per_second(), 3300.0);
    }
}
