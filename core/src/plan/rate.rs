//! Estimates requests a second: smoothly while traffic is steady, and quickly when it changes.
//!
//! A moving average starts afresh when an observation lies further from it than Poisson noise
//! explains. See "Estimating demand" in `docs/solver.md`.

/// A rate of requests. It follows a jump up at once. A drop must last, or each gap between bursts
/// would lift the caps for the next.
#[derive(Clone, Debug, Default)]
pub(super) struct Rate {
    /// The observations so far, with older ones fading.
    average: Observation,
    /// An unbroken run of observations far below the average. They count only once the run has
    /// ended or lasted.
    lull: Observation,
    last: Observation,
    /// The last observation held a jump, and so most likely some time from before it too.
    jumped: bool,
}

/// A number of requests, and the time that they came in.
#[derive(Clone, Copy, Debug, Default)]
struct Observation {
    requests: f64,
    seconds: f64,
}

/// The average spans this many requests, within the two limits below.
const MEMORY_REQUESTS: f64 = 2000.0;
const SHORTEST_MEMORY_SECONDS: f64 = 3.0;
const LONGEST_MEMORY_SECONDS: f64 = 20.0;
/// When the average has faded to less than this part of one request, the rate is zero.
const FORGOTTEN_REQUESTS: f64 = 0.2;
/// Keeps an average of no time at all from dividing by zero.
const SHORTEST_AVERAGE_SECONDS: f64 = 1e-3;

/// A jump differs from the average by this many standard deviations, and by the part below.
const JUMP_DEVIATIONS: f64 = 5.0;
const SMALLEST_JUMP: f64 = 0.2;
/// The most that the observation with a jump in it weighs against the next one.
const WEIGHT_OF_JUMP: f64 = 0.1;
/// A lull that lasts this long is a real drop. That is in its fourth round.
const LASTING_SECONDS: f64 = 3.5;

/// Two observations agree if they are within this many standard deviations of each other.
const AGREEMENT_DEVIATIONS: f64 = 2.5;
/// Two that agree are a step if they are this many standard deviations from the average.
const STEP_DEVIATIONS: f64 = 3.5;

impl Rate {
    pub fn per_second(&self) -> f64 {
        if self.average.requests > 0.0 {
            self.average.requests / self.average.seconds
        } else {
            0.0
        }
    }

    /// Takes in the requests of the last `seconds`.
    pub fn observe(&mut self, requests: f64, seconds: f64) {
        let observed = Observation { requests, seconds };
        let step = self.small_step(observed);
        self.last = observed;

        let expected = self.per_second() * seconds;
        let deviation = self.standard_deviation(expected, seconds);
        let jump = (JUMP_DEVIATIONS * deviation).max(SMALLEST_JUMP * expected);
        // It takes a jump to start a lull, but less to carry one on.
        let is_in_lull = self.lull.seconds > 0.0;
        let shortfall = if is_in_lull { deviation } else { jump };
        let is_low = requests < expected - shortfall;
        let pending = self.lull.plus(observed);
        if is_low && pending.seconds < LASTING_SECONDS {
            self.lull = pending;
            return;
        }
        self.lull = Observation::default();

        if let Some(step) = step {
            self.average = step;
            self.jumped = false;
            return;
        }
        let is_high = pending.requests > self.per_second() * pending.seconds + jump;
        let jumped = is_low || is_high;
        let keep = if jumped {
            0.0
        } else {
            self.part_kept(pending.seconds)
        };
        self.average = self.average.scaled(keep).plus(pending);
        self.jumped = jumped;
        if self.average.requests < FORGOTTEN_REQUESTS {
            *self = Self::default();
        }
    }

    /// How far an observation of `seconds` usually is from what is `expected`. The average is a
    /// sample too, and adds its own noise.
    fn standard_deviation(&self, expected: f64, seconds: f64) -> f64 {
        let average_seconds = self.average.seconds.max(SHORTEST_AVERAGE_SECONDS);
        libm::sqrt(expected * (1.0 + seconds / average_seconds) + 1.0)
    }

    /// The part of the average that outlasts an observation of `seconds` with no jump in it.
    fn part_kept(&self, seconds: f64) -> f64 {
        if self.jumped {
            return WEIGHT_OF_JUMP * (seconds / self.average.seconds).min(1.0);
        }
        let memory_seconds = (MEMORY_REQUESTS / self.per_second())
            .clamp(SHORTEST_MEMORY_SECONDS, LONGEST_MEMORY_SECONDS);
        libm::exp(-seconds / memory_seconds)
    }

    /// The sum of this observation and the last, if they agree with each other but not with the
    /// average. That finds steps too small to count as jumps, which the average would take many
    /// seconds to follow.
    fn small_step(&self, observed: Observation) -> Option<Observation> {
        let both = self.last.plus(observed);
        // At one rate, the requests fall to the two observations binomially.
        let part = observed.seconds / both.seconds;
        let fair_share = both.requests * part;
        let agree = (observed.requests - fair_share).abs()
            < AGREEMENT_DEVIATIONS * libm::sqrt(fair_share * (1.0 - part));
        let expected = self.per_second() * both.seconds;
        let is_far =
            (both.requests - expected).abs() > STEP_DEVIATIONS * libm::sqrt(expected + 1.0);
        (agree && is_far).then_some(both)
    }
}

impl Observation {
    fn plus(self, other: Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            seconds: self.seconds + other.seconds,
        }
    }

    fn scaled(self, factor: f64) -> Self {
        Self {
            requests: factor * self.requests,
            seconds: factor * self.seconds,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn smooths_noise_follows_jumps_and_ends_at_zero() {
        let mut rate = Rate::default();
        let mut random = Random::new(1);
        for second in 0..200 {
            rate.observe(random.poisson(100.0), 1.0);
            assert!(second < 20 || (rate.per_second() - 100.0).abs() < 6.0);
        }
        rate.observe(300.0, 1.0);
        assert_eq!(rate.per_second(), 300.0);
        for _ in 0..4 {
            rate.observe(0.0, 1.0);
        }
        assert_eq!(rate.per_second(), 0.0);
        rate.observe(1.0, 1.0);
        for _ in 0..40 {
            rate.observe(0.0, 1.0);
        }
        assert_eq!(rate.per_second(), 0.0);
    }

    #[test]
    fn a_small_step_is_followed_in_two_seconds() {
        let mut rate = Rate::default();
        for requests in [3000.0; 10].into_iter().chain([3300.0; 2]) {
            rate.observe(requests, 1.0);
        }
        assert_eq!(rate.per_second(), 3300.0);
    }
}
