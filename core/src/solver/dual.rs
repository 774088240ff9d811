//! The smoothed dual of the assignment problem, with its first and second derivatives.

use super::{Band, PRICE_BOUND, REACH};
use alloc::{vec, vec::Vec};

/// Groups of clients, each with a demand and a cost for every replica.
#[derive(Clone, Debug)]
pub struct Problem {
    replicas: usize,
    demand: Vec<f64>,
    total: f64,
    costs: Vec<f32>,
}

/// What a replica's limit adds to the dual.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Band(Band),
    /// A cost of `stiffness * (share - ideal)^2`.
    Quadratic {
        stiffness: f64,
        ideal: f64,
    },
}

pub(super) struct Point {
    pub value: f64,
    pub shares: Vec<f64>,
    pub gradient: Vec<f64>,
    /// Row-major; only the lower triangle is filled.
    pub hessian: Vec<f64>,
}

impl Problem {
    pub fn new(replicas: usize) -> Self {
        Self { replicas, demand: Vec::new(), total: 0.0, costs: Vec::new() }
    }

    /// Adds a group. An infinite cost forbids a pair. A group with no demand, or with no replica
    /// that it may use, changes nothing and is left out.
    pub fn push(&mut self, demand: f64, costs: impl IntoIterator<Item = f32>) {
        let start = self.costs.len();
        self.costs.extend(costs);
        self.costs.resize(start + self.replicas, f32::INFINITY);
        if demand > 0.0 && self.costs[start..].iter().any(|cost| cost.is_finite()) {
            self.demand.push(demand);
            self.total += demand;
        } else {
            self.costs.truncate(start);
        }
    }

    pub fn replicas(&self) -> usize {
        self.replicas
    }

    pub fn total_demand(&self) -> f64 {
        self.total
    }

    pub fn rows(&self) -> impl Iterator<Item = (f64, &[f32])> {
        self.demand.iter().copied().zip(self.costs.chunks_exact(self.replicas.max(1)))
    }

    /// Each replica's share of the demand at these prices.
    pub fn shares(&self, prices: &[f64], temperature: f64) -> Vec<f64> {
        let (mut shares, mut near) = (vec![0.0; self.replicas], Vec::new());
        for (demand, costs) in self.rows() {
            soft_choice(costs, prices, temperature, &mut near);
            near.iter().for_each(|(replica, share)| shares[*replica] += share * demand / self.total);
        }
        shares
    }

    /// `bound_temperature` fixes the price bound while `temperature` steps down its ladder.
    pub(super) fn evaluate(&self, terms: &[Term], prices: &[f64], temperature: f64, bound_temperature: f64) -> Point {
        let n = self.replicas;
        let mut point = Point { value: 0.0, shares: vec![0.0; n], gradient: vec![0.0; n], hessian: vec![0.0; n * n] };
        let mut near: Vec<(usize, f64)> = Vec::with_capacity(n);
        for (demand, costs) in self.rows() {
            let demand = demand / self.total;
            point.value -= demand * soft_choice(costs, prices, temperature, &mut near);
            for (position, &(i, share)) in near.iter().enumerate() {
                point.shares[i] += demand * share;
                let row = &mut point.hessian[i * n..][..n];
                let scale = demand * share / temperature;
                row[i] += scale * (1.0 - share);
                for &(j, other) in &near[..position] {
                    row[j] -= scale * other;
                }
            }
        }
        for (i, (term, price)) in terms.iter().zip(prices).enumerate() {
            let [value, slope, curvature] = term.evaluate(*price, temperature, n);
            let beyond = (price.abs() - PRICE_BOUND * bound_temperature).max(0.0);
            point.value += value + beyond * beyond / (2.0 * temperature);
            point.gradient[i] = slope + beyond.copysign(*price) / temperature - point.shares[i];
            point.hessian[i * n + i] += curvature + if beyond > 0.0 { 1.0 / temperature } else { 0.0 };
        }
        point
    }
}

/// Lists the replicas that one group uses with their shares, and returns its soft least cost.
#[inline]
pub(crate) fn soft_choice(costs: &[f32], prices: &[f64], temperature: f64, near: &mut Vec<(usize, f64)>) -> f64 {
    let totals = || costs.iter().zip(prices).map(|(cost, price)| f64::from(*cost) + price);
    let best = totals().fold(f64::INFINITY, |best, total| if total < best { total } else { best });
    let cutoff = best + REACH * temperature;
    near.clear();
    near.extend(totals().enumerate().filter(|(_, total)| *total < cutoff));
    if let [(_, share)] = near.as_mut_slice() {
        *share = 1.0;
        return best;
    }
    let mut sum = 0.0;
    for (_, entry) in near.iter_mut() {
        *entry = libm::exp((best - *entry) / temperature);
        sum += *entry;
    }
    near.iter_mut().for_each(|(_, entry)| *entry /= sum);
    best - temperature * libm::log(sum)
}

impl Term {
    /// The term's value, slope and curvature. The slope is the share wanted at this price.
    fn evaluate(self, price: f64, temperature: f64, replicas: usize) -> [f64; 3] {
        let band = match self {
            Self::Band(band) => band,
            Self::Quadratic { stiffness, ideal } => {
                // No stiffness means a price of zero; this little leaves it within rounding of that.
                let give = 0.5 / stiffness.max(1e-9 * temperature);
                return [price * (ideal + give * price / 2.0), ideal + give * price, give];
            }
        };
        // A floor of zero can never bind. Mirroring the band keeps an unused replica's price at
        // zero, where it would sink without end and attract clients not seen so far.
        let (low, high) = match band {
            _ if band.is_free() => (-8.0, 8.0),
            Band { low: ..=0.0, high, .. } => (-high, high),
            Band { low, high, .. } => (low, high),
        };
        // Centred so that, when all costs are equal, shares land on their targets.
        let centre = -temperature * libm::log((band.target * replicas as f64).max(1e-3));
        let softness = temperature / 4.0;
        let x = (price - centre) / softness;
        let tail = libm::exp(-x.abs());
        let step = if x > 0.0 { 1.0 / (1.0 + tail) } else { tail / (1.0 + tail) };
        let width = high - low;
        [
            low * price + softness * width * (x.max(0.0) + libm::log1p(tail)),
            low + width * step,
            width * step * (1.0 - step) / softness,
        ]
    }
}
