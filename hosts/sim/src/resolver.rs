//! Simulates a resolver that chooses among name servers, each with a constant response time.

use crate::plot::{Chart, Shape};
use donar_core::Invalid;
use donar_core::selection::Strategy;
use std::ops::{Range, RangeInclusive};

/// The usual length of a run.
pub const QUERIES: usize = 100_000;
const MOST_SERVERS: usize = 100;
const TIMES: RangeInclusive<f64> = 1e-6..=1e9;
/// Far enough from the limits of `f64` that sums and reciprocals stay finite.
const PENALTIES: Range<f64> = 1e-250..1e250;

/// How one strategy spread its queries. Times are in the unit that they were given in.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    pub strategy: Strategy,
    /// Each server's part of the queries.
    pub shares: Vec<f64>,
    pub mean_time: f64,
    /// The mean time by Theorem 4.3, which covers BIND 4 with any penalty.
    pub predicted: Option<f64>,
    /// The fastest server's time.
    pub best_time: f64,
}

/// Sends `queries` to servers that answer in `times`.
pub fn run(strategy: Strategy, times: &[f64], queries: usize) -> Result<Run, Invalid> {
    validate(strategy, times)?;
    let shares = strategy.shares(times, queries);
    Ok(Run {
        strategy,
        mean_time: weighted_mean(&shares, times),
        shares,
        predicted: predicted_time(strategy, times),
        best_time: times.iter().copied().fold(f64::INFINITY, f64::min),
    })
}

fn validate(strategy: Strategy, times: &[f64]) -> Result<(), Invalid> {
    if !(1..=MOST_SERVERS).contains(&times.len()) || !times.iter().all(|time| TIMES.contains(time))
    {
        return Err(Invalid(format!(
            "give 1 to {MOST_SERVERS} times, each from 1e-6 to 1e9"
        )));
    }
    if let Strategy::Bind4(penalty) = strategy
        && !times
            .iter()
            .all(|time| PENALTIES.contains(&penalty.of(*time)))
    {
        return Err(Invalid(
            "the penalty overflows at these times; give them in a larger unit".into(),
        ));
    }
    Ok(())
}

/// Under BIND 4, a server's share is in inverse proportion to its penalty.
fn predicted_time(strategy: Strategy, times: &[f64]) -> Option<f64> {
    let Strategy::Bind4(penalty) = strategy else {
        return None;
    };
    let weights: Vec<f64> = times.iter().map(|time| 1.0 / penalty.of(*time)).collect();
    let mean = weighted_mean(&weights, times);
    mean.is_finite().then_some(mean)
}

fn weighted_mean(weights: &[f64], times: &[f64]) -> f64 {
    let total: f64 = weights
        .iter()
        .zip(times)
        .map(|(weight, time)| weight * time)
        .sum();
    total / weights.iter().sum::<f64>()
}

/// Bars for each server's share of the queries, in a colour for each run.
pub fn shares_chart(runs: &[Run]) -> Chart {
    let mut chart = Chart::new("Queries that each server gets", "server", "% of queries");
    for (colour, run) in runs.iter().enumerate() {
        let points = (1..)
            .zip(&run.shares)
            .map(|(server, share)| (f64::from(server), 100.0 * share));
        chart.add(&run.strategy.to_string(), colour, Shape::Bars, points);
    }
    chart
}
