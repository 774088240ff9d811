/// Requests a second: smooth while traffic is steady, and quick to follow a jump.
#[derive(Clone, Debug, Default)]
pub(super) struct Rate {
    requests: f64,
    seconds: f64,
}

/// The average spans this many requests, within the two limits below.
const MEMORY_REQUESTS: f64 = 2000.0;
const SHORTEST_MEMORY_SECONDS: f64 = 3.0;
const LONGEST_MEMORY_SECONDS: f64 = 20.0;

impl Rate {
    pub fn per_second(&self) -> f64 {
        if self.requests > 0.0 { self.requests / self.seconds } else { 0.0 }
    }

    pub fn observe(&mut self, requests: f64, seconds: f64) {
        let expected = self.per_second() * seconds;
        let noise = libm::sqrt(expected * (1.0 + seconds / self.seconds.max(1e-3)) + 1.0);
        let jumped = (requests - expected).abs() > (5.0 * noise).max(0.2 * expected);
        let memory = (MEMORY_REQUESTS / self.per_second()).clamp(SHORTEST_MEMORY_SECONDS, LONGEST_MEMORY_SECONDS);
        let keep = if jumped { 0.0 } else { libm::exp(-seconds / memory) };
        self.requests = keep * self.requests + requests;
        self.seconds = keep * self.seconds + seconds;
        if self.requests < 0.2 {
            *self = Self::default();
        }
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
        rate.observe(0.0, 1.0);
        assert_eq!(rate.per_second(), 0.0);
        rate.observe(1.0, 1.0);
        (0..40).for_each(|_| rate.observe(0.0, 1.0));
        assert_eq!(rate.per_second(), 0.0);
    }
}
