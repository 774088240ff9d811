//! `donar sim resolver`: how a resolver spreads its queries over fast and slow name servers.

use crate::output::{self, optional, percent};
use anyhow::Result;
use donar_core::selection::Strategy;
use donar_sim::resolver::{self, QUERIES, Run};
use serde_json::json;

const MOST_QUERIES: i64 = 100_000_000;

#[derive(clap::Args)]
pub struct Options {
    /// bind4, bind8, or bind4 with a penalty: bind4:x^2, bind4:2^x, bind4:log
    #[arg(long, default_value = "bind4")]
    algorithm: Strategy,
    /// The time that each server takes
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "1,10,10",
        allow_negative_numbers = true
    )]
    times: Vec<f64>,
    #[arg(
        long,
        default_value_t = QUERIES as u32,
        value_parser = clap::value_parser!(u32).range(1..=MOST_QUERIES)
    )]
    queries: u32,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let Run {
        shares,
        mean_time,
        predicted,
        best_time,
        ..
    } = resolver::run(options.algorithm, &options.times, options.queries as usize)?;
    if json {
        return output::json(&json!({
            "mean_time": mean_time,
            "predicted": predicted,
            "best_time": best_time,
            "shares": shares,
        }));
    }
    let rows: Vec<Vec<String>> = options
        .times
        .iter()
        .zip(shares)
        .map(|(time, share)| vec![time.to_string(), percent(share)])
        .collect();
    output::say(output::table(&["time", "queries"], &rows));
    let theory = optional(predicted, |time| format!(" The theorem gives {time:.3}."));
    output::say(format!(
        "The mean time is {mean_time:.3}, or {:.2} times the best.{theory}",
        mean_time / best_time
    ));
    Ok(())
}
