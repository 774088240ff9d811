//! Seeded randomness that is the same on every platform and in every release.

/// Above this mean, the normal distribution is close to Poisson's and far quicker to draw from.
const LARGEST_EXACT_POISSON_MEAN: f64 = 30.0;

/// The SplitMix64 generator. It is predictable, so never use it for secrets.
#[derive(Clone, Debug)]
pub struct Random(u64);

impl Random {
    /// A generator whose draws depend on the seed alone.
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The next 64 random bits. The constants are SplitMix64's.
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// A number that is uniform in `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        const PRECISION: u32 = f64::MANTISSA_DIGITS;
        let top_bits = self.bits() >> (u64::BITS - PRECISION);
        top_bits as f64 / (1u64 << PRECISION) as f64
    }

    /// A whole number that is uniform in `0..bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        (self.unit() * bound as f64) as usize
    }

    /// True with that probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    /// A draw from the exponential distribution with that mean.
    pub fn exponential(&mut self, mean: f64) -> f64 {
        -mean * libm::log(1.0 - self.unit())
    }

    /// A draw from the standard normal distribution, by the Box-Muller transform.
    pub fn normal(&mut self) -> f64 {
        let radius = libm::sqrt(self.exponential(2.0));
        let angle = core::f64::consts::TAU * self.unit();
        radius * libm::cos(angle)
    }

    /// A draw from Poisson's distribution: exact for small means, and the rounded normal
    /// approximation for large ones.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        if mean > LARGEST_EXACT_POISSON_MEAN {
            return libm::round(mean + libm::sqrt(mean) * self.normal()).max(0.0);
        }
        // Knuth's method: count the uniform draws whose product stays above e^-mean.
        let floor = libm::exp(-mean);
        let mut count = 0.0;
        let mut product = self.unit();
        while product > floor {
            count += 1.0;
            product *= self.unit();
        }
        count
    }

    /// Puts the items in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
