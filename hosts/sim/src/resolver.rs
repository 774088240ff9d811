//! A resolver that chooses among name servers with constant times.

use crate::plot::{Chart, Shape};
use donar_core::Invalid;
use donar_core::selection::Strategy;

pub const QUERIES: usize = 100_000;
const MOST_SERVERS: usize = 100;

#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    pub strategy: Strategy,
    pub shares: Vec<f64>,
    pub mean_time: f64,
    /// By Theorem 4.3, which covers BIND 4 with any penalty.
    pub predicted: Option<f64>,
    pub best_time: f64,
}

pub fn run(strategy: Strategy, times: &[f64], queries: usize) -> Result<Run, Invalid> {
    if !(1..=MOST_SERVERS).contains(&times.len())
        || !times.iter().all(|time| (1e-6..=1e9).contains(time))
    {
        return Err(Invalid(format!(
            "give 1 to {MOST_SERVERS} times, each from 1e-6 to 1e9"
        )));
    }
    if matches!(strategy, Strategy::Bind4(penalty) if !times.iter().all(|time| (1e-250..1e250).contains(&penalty.of(*time))))
    {
        return Err(Invalid(
            "the penalty overflows at these times; give them in a larger unit".into(),
        ));
    }
    let mean = |weights: &[f64]| {
        weights
            .iter()
            .zip(times)
            .map(|(weight, time)| weight * time)
            .sum::<f64>()
            / weights.iter().sum::<f64>()
    };
    let predicted = match strategy {
        Strategy::Bind4(penalty) => Some(mean(
            &times
                .iter()
                .map(|time| 1.0 / penalty.of(*time))
                .collect::<Vec<f64>>(),
        )),
        Strategy::Bind8 => None,
    };
    let (shares, best_time) = (
        strategy.shares(times, queries),
        times.iter().copied().fold(f64::INFINITY, f64::min),
    );
    Ok(Run {
        strategy,
        mean_time: mean(&shares),
        shares,
        predicted: predicted.filter(|time| time.is_finite()),
        best_time,
    })
}

pub fn shares_chart(runs: &[Run]) -> Chart {
    let mut chart = Chart::new("Queries that each server gets", "server", "% of queries");
    for (colour, run) in runs.iter().enumerate() {
        chart.add(
            &run.strategy.to_string(),
            colour,
            Shape::Bars,
            run.shares
                .iter()
                .zip(1..)
                .map(|(share, at)| (f64::from(at), 100.0 * share)),
        );
    }
    chart
}
