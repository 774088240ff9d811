//! Who asks for how much, and what each replica costs them.

use super::REACH;
use alloc::{vec, vec::Vec};

/// Groups of clients, each with a demand and a cost for every replica.
#[derive(Clone, Debug)]
pub struct Problem {
    replicas: usize,
    demand: Vec<f64>,
    total: f64,
    costs: Vec<f32>,
}

impl Problem {
    pub fn new(replicas: usize) -> Self {
        Self::with_room(replicas, 0)
    }

    pub(crate) fn with_room(replicas: usize, groups: usize) -> Self {
        Self {
            replicas,
            demand: Vec::with_capacity(groups),
            total: 0.0,
            costs: Vec::with_capacity(groups * replicas),
        }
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

    pub fn rows(&self) -> impl ExactSizeIterator<Item = (f64, &[f32])> {
        self.demand
            .iter()
            .copied()
            .zip(self.costs.chunks_exact(self.replicas.max(1)))
    }

    /// Each replica's share of the demand at these prices.
    pub fn shares(&self, prices: &[f64], temperature: f64) -> Vec<f64> {
        let (mut shares, mut near) = (vec![0.0; self.replicas], Vec::new());
        for (demand, costs) in self.rows() {
            soft_choice(costs, prices, temperature, &mut near);
            near.iter()
                .for_each(|(replica, share)| shares[*replica] += share * demand / self.total);
        }
        shares
    }

    /// At most this many groups, drawn in proportion to their demand.
    pub(super) fn sample(&self, draws: usize) -> Self {
        let (mut sample, mut passed, mut drawn) = (Self::new(self.replicas), 0.5, 0);
        for (demand, costs) in self.rows() {
            passed += demand / self.total * draws as f64;
            if passed as usize > drawn {
                sample.push((passed as usize - drawn) as f64, costs.iter().copied());
                drawn = passed as usize;
            }
        }
        sample
    }
}

/// Lists the replicas that one group uses with their shares, and returns its soft least cost.
#[inline]
pub(crate) fn soft_choice(
    costs: &[f32],
    prices: &[f64],
    temperature: f64,
    near: &mut Vec<(usize, f64)>,
) -> f64 {
    let totals = || {
        costs
            .iter()
            .zip(prices)
            .map(|(cost, price)| f64::from(*cost) + price)
    };
    let best = totals().fold(
        f64::INFINITY,
        |best, total| if total < best { total } else { best },
    );
    let cutoff = best + REACH * temperature;
    near.clear();
    near.extend(totals().enumerate().filter(|(_, total)| *total <= cutoff));
    if let [(_, share)] = near.as_mut_slice() {
        *share = 1.0;
        return best;
    }
    let mut sum = 0.0;
    for (_, entry) in near.iter_mut() {
        *entry = decay((*entry - best) / temperature);
        sum += *entry;
    }
    near.iter_mut().for_each(|(_, entry)| *entry /= sum);
    best - temperature * libm::log(sum)
}

/// `exp(-margin)` to within 1e-9, and zero past [`REACH`]. It has no branch, so loops over it vectorise.
#[inline]
pub(crate) fn decay(margin: f64) -> f64 {
    let x = margin * (-1.0 / 32.0);
    let mut power = 1.0
        + x * (1.0
            + x * (1.0 / 2.0
                + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0))))));
    for _ in 0..5 {
        power *= power;
    }
    if margin <= REACH { power } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_is_the_exponential() {
        for margin in (0..=1600).map(|hundredths| f64::from(hundredths) / 100.0) {
            assert!((decay(margin) - (-margin).exp()).abs() < 1e-9, "{margin}");
        }
        assert_eq!([decay(16.1), decay(1e300), decay(f64::INFINITY)], [0.0; 3]);
    }
}
