//! Estimates how much traffic comes, and from where.

use super::rate::Rate;
use crate::geo::RegionId;
use alloc::vec::Vec;
use hashbrown::HashMap;

/// Clients that the solver treats alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Class {
    pub region: RegionId,
    /// The index of the replica that a prefer rule gives them.
    pub preferred: Option<u8>,
}

impl From<RegionId> for Class {
    fn from(region: RegionId) -> Self {
        Self { region, preferred: None }
    }
}

/// One node's demand, as the solver takes it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Estimate {
    pub rate: f64,
    /// Shares that sum to 1. They outlast the traffic, so a quiet service keeps its rules.
    pub mix: Vec<(Class, f64)>,
    /// How many independent requests the mix is worth.
    pub samples: f64,
}

impl Estimate {
    /// Demand that is known exactly, as in a simulation.
    pub fn exact(rates: impl IntoIterator<Item = (Class, f64)>) -> Self {
        let mut mix: Vec<(Class, f64)> = rates.into_iter().filter(|(_, rate)| *rate > 0.0).collect();
        let rate: f64 = mix.iter().map(|(_, rate)| rate).sum();
        mix.iter_mut().for_each(|(_, share)| *share /= rate);
        Self { rate, mix, samples: f64::INFINITY }
    }
}

/// A moving average of requests by class, which forgets at once when the mix really changes.
#[derive(Clone, Debug, Default)]
pub struct Demand {
    cells: Vec<Cell>,
    index: HashMap<Class, usize>,
    rate: Rate,
    /// The sum of every request's squared weight, for the effective sample size.
    squares: f64,
    shift: ShiftTest,
}

#[derive(Clone, Debug)]
struct Cell {
    class: Class,
    weight: f64,
    pending: f64,
}

/// This many requests fix a share to a quarter of a point; a longer memory only adds lag.
const MOST_REQUESTS: f64 = 40_000.0;
/// A quiet service remembers this many requests, however old.
const FEWEST_REQUESTS: f64 = 1000.0;
const SHORTEST_MEMORY_SECONDS: f64 = 2.0;
const USUAL_MEMORY_SECONDS: f64 = 20.0;
/// A class is dropped when its weight falls below this part of one request.
const FORGOTTEN: f64 = 0.02;

impl Demand {
    #[inline]
    pub fn record(&mut self, class: Class, requests: f64) {
        self.cell(class).pending += requests;
    }

    /// Takes in what was recorded during the last `seconds`.
    pub fn advance(&mut self, seconds: f64) {
        let requests: f64 = self.cells.iter().map(|cell| cell.pending).sum();
        self.rate.observe(requests, seconds);
        if requests <= 0.0 {
            return;
        }
        let by_time = (seconds / USUAL_MEMORY_SECONDS).min(requests / FEWEST_REQUESTS);
        let mut keep = libm::exp(-by_time.max(requests / MOST_REQUESTS).min(seconds / SHORTEST_MEMORY_SECONDS));
        if let Some(trusted) = self.shift.observe(&self.cells) {
            keep = keep.min(trusted / self.weight());
        }
        for cell in &mut self.cells {
            cell.weight = keep * cell.weight + core::mem::take(&mut cell.pending);
        }
        self.squares = keep * keep * self.squares + requests;
        if self.cells.iter().any(|cell| cell.weight < FORGOTTEN) {
            self.cells.retain(|cell| cell.weight >= FORGOTTEN);
            self.index = self.cells.iter().enumerate().map(|(index, cell)| (cell.class, index)).collect();
        }
    }

    pub fn rate(&self) -> f64 {
        self.rate.per_second()
    }

    pub fn estimate(&self) -> Estimate {
        let weight = self.weight();
        let seen = self.cells.iter().filter(|cell| cell.weight > 0.0);
        Estimate {
            rate: self.rate(),
            mix: seen.map(|cell| (cell.class, cell.weight / weight)).collect(),
            samples: weight * weight / self.squares.max(1.0) / self.shift.dispersion(),
        }
    }

    /// Carries the estimate over to other region ids or replica indexes.
    pub fn rename(&mut self, rename: impl Fn(Class) -> Class) {
        self.index.clear();
        for old in core::mem::take(&mut self.cells) {
            let cell = self.cell(rename(old.class));
            cell.weight += old.weight;
            cell.pending += old.pending;
        }
        self.shift.seen = Default::default();
    }

    fn weight(&self) -> f64 {
        self.cells.iter().map(|cell| cell.weight).sum()
    }

    #[inline]
    fn cell(&mut self, class: Class) -> &mut Cell {
        let index = *self.index.entry(class).or_insert(self.cells.len());
        if index == self.cells.len() {
            self.cells.push(Cell { class, weight: 0.0, pending: 0.0 });
        }
        &mut self.cells[index]
    }
}

const BUCKETS: usize = 16;
/// Fewer requests than this say too little about the mix.
const TESTED_REQUESTS: f64 = 64.0;
/// A misfit this many times the usual one is a real change.
const SURPRISE: f64 = 4.0;

/// A chi-squared test of recent requests against the estimate, over classes hashed into buckets.
#[derive(Clone, Debug, Default)]
struct ShiftTest {
    seen: [f64; BUCKETS],
    usual_misfit: f64,
}

impl ShiftTest {
    /// Real clients come in bursts, which makes traffic this many times noisier than dice.
    fn dispersion(&self) -> f64 {
        self.usual_misfit.max(1.0)
    }

    /// If the mix has changed, returns how many requests the old estimate is still worth.
    fn observe(&mut self, cells: &[Cell]) -> Option<f64> {
        let mut known = [0.0; BUCKETS];
        for cell in cells {
            let key = cell.class.region.0 ^ cell.class.preferred.map_or(0, |index| u32::from(index) + 1) << 16;
            let bucket = (key.wrapping_mul(0x9e37_79b9) >> 28) as usize;
            known[bucket] += cell.weight;
            self.seen[bucket] += cell.pending;
        }
        let (old, new): (f64, f64) = (known.iter().sum(), self.seen.iter().sum());
        if new < TESTED_REQUESTS {
            return None;
        }
        let seen = core::mem::take(&mut self.seen);
        if old < 1.0 {
            return None;
        }
        let (mut statistic, mut used) = (0.0, 0.0);
        for (known, seen) in known.into_iter().zip(seen).filter(|(known, seen)| known + seen > 0.0) {
            let gap = seen / new - known / old;
            statistic += gap * gap / ((known + seen) / (old + new) * (1.0 / old + 1.0 / new) + 1.0 / (new * new));
            used += 1.0;
        }
        // Few buckets have a long tail, so count at least a handful of them.
        let misfit = statistic / f64::max(used, 5.0);
        let threshold = SURPRISE * self.dispersion();
        self.usual_misfit = 0.7 * self.dispersion() + 0.3 * misfit.min(threshold);
        // Weighted so that the old mix's pull is about as large as the new one's noise.
        (misfit > threshold).then(|| new * self.dispersion() / misfit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    fn second(demand: &mut Demand, random: &mut Random, regions: core::ops::Range<u32>, rate: f64) {
        for region in regions.clone() {
            demand.record(RegionId(region).into(), random.poisson(rate / regions.len() as f64));
        }
        demand.advance(1.0);
    }

    fn share_below(demand: &Demand, region: u32) -> f64 {
        demand.estimate().mix.iter().filter(|(class, _)| class.region.0 < region).map(|(_, share)| share).sum()
    }

    #[test]
    fn steady_traffic_gives_a_steady_estimate() {
        let (mut demand, mut random) = (Demand::default(), Random::new(1));
        for round in 0..300 {
            second(&mut demand, &mut random, 0..100, 1000.0);
            assert!(round < 30 || (share_below(&demand, 30) - 0.3).abs() < 0.01, "round {round}");
        }
        assert!((20_000.0..45_000.0).contains(&demand.estimate().samples));
    }

    #[test]
    fn new_clients_are_reflected_within_three_rounds() {
        for rate in [100.0, 1000.0, 100_000.0] {
            let (mut demand, mut random) = (Demand::default(), Random::new(2));
            (0..60).for_each(|_| second(&mut demand, &mut random, 0..10, rate));
            (0..3).for_each(|_| second(&mut demand, &mut random, 0..20, 2.0 * rate));
            let error = (share_below(&demand, 10) - 0.5).abs();
            assert!(error < 3.0 / (6.0 * rate).sqrt(), "rate {rate}: {error}");
        }
    }

    #[test]
    fn the_mix_outlasts_the_traffic() {
        let (mut demand, mut random) = (Demand::default(), Random::new(3));
        second(&mut demand, &mut random, 0..10, 500.0);
        let before = demand.estimate().mix;
        (0..100).for_each(|_| demand.advance(1.0));
        assert_eq!((demand.estimate().mix, demand.rate()), (before, 0.0));
    }

    #[test]
    fn renaming_merges_classes() {
        let (mut demand, mut random) = (Demand::default(), Random::new(4));
        second(&mut demand, &mut random, 0..10, 500.0);
        demand.rename(|_| RegionId(7).into());
        assert_eq!(demand.estimate().mix, [(RegionId(7).into(), 1.0)]);
    }
}
