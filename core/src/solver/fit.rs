//! Widens bands that forbidden pairs leave no way to meet.
//!
//! Prices alone would run to their bound, and leave the whole excess of a full list on its first
//! replica. So the misses are settled first, with no regard to cost, and as evenly as they can be.

use super::{Band, Problem, Start, Term, solve};
use alloc::{collections::BTreeMap, vec, vec::Vec};

/// Smoothing alone leaves misses below this.
const SMALLEST_MISS: f64 = 1e-3;
/// A widened band gets this much more, so that the prices which hold it are finite.
const SLACK: f64 = 1e-4;
/// With no costs, any temperature gives the same shares.
const TEMPERATURE: f64 = 1.0;

/// Widens the bands to hold the split whose squared misses are least. Returns whether any had to.
pub(crate) fn widen_to_fit(problem: &Problem, bands: &mut [Band]) -> bool {
    if problem.total_demand() <= 0.0 || bands.iter().all(|band| band.is_free()) {
        return false;
    }
    let terms: Vec<Term> = bands.iter().copied().map(Term::Elastic).collect();
    let mut prices = vec![0.0; bands.len()];
    let choices = without_costs(problem);
    let shares = solve(&choices, &terms, TEMPERATURE, &mut prices, Start::Warm).shares;
    let mut has_widened = false;
    for (band, share) in bands.iter_mut().zip(shares) {
        if band.miss(share) > SMALLEST_MISS {
            band.low = band.low.min(share - SLACK).max(0.0);
            band.high = band.high.max(share + SLACK).min(1.0);
            has_widened = true;
        }
    }
    has_widened
}

/// The problem with every allowed pair free, and one group for all that are allowed the same.
fn without_costs(problem: &Problem) -> Problem {
    let mut demands: BTreeMap<Vec<bool>, f64> = BTreeMap::new();
    for (demand, costs) in problem.rows() {
        let allowed = costs.iter().map(|cost| cost.is_finite()).collect();
        *demands.entry(allowed).or_default() += demand;
    }
    let cost = |is_allowed: bool| if is_allowed { 0.0 } else { f32::INFINITY };
    let mut merged = Problem::with_capacity(problem.replicas(), demands.len());
    for (allowed, demand) in demands {
        merged.push(demand, allowed.into_iter().map(cost));
    }
    merged
}

#[cfg(test)]
mod tests {
    use super::*;

    fn band(low: f64, high: f64) -> Band {
        Band {
            low,
            high,
            target: high,
            is_cap: low == 0.0,
        }
    }

    #[test]
    fn an_excess_is_spread_equally_over_the_replicas_that_may_take_it() {
        let mut problem = Problem::new(3);
        problem.push(0.8, [0.0, 500.0, f32::INFINITY]);
        problem.push(0.2, [0.0, 0.0, 90.0]);
        let mut bands = [band(0.0, 0.1), band(0.0, 0.3), band(0.5, 0.6)];
        assert!(widen_to_fit(&problem, &mut bands));
        let edges = [bands[0].high, bands[1].high, bands[2].low];
        for (edge, expected) in edges.into_iter().zip([0.3, 0.5, 0.2]) {
            assert!((edge - expected).abs() < 1e-3, "{bands:?}");
        }

        let feasible = [band(0.0, 0.4), band(0.4, 0.4), band(0.2, 0.2)];
        let mut bands = feasible;
        assert!(!widen_to_fit(&problem, &mut bands));
        assert_eq!(bands, feasible);
    }
}
