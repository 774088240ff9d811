//! The file of past usage, and where its rows lie in the month that is being billed.

use anyhow::{Context, Result, ensure};
use donar_core::billing::Usage;
use donar_core::name::ReplicaName;
use donar_files::text;
use donar_traces::billing::{month_around, read_usage};
use std::path::Path;

/// How many intervals the last row may lie from the present, and still count as current.
const MOST_INTERVALS_OFF: u64 = 4;
const MILLISECONDS_PER_SECOND: u64 = 1000;

/// Each replica's usage in each interval so far.
pub struct History {
    /// A row for each interval, oldest first, with a rate for each replica.
    intervals: Vec<Vec<f64>>,
    interval_seconds: u64,
    /// The time of the last row, in Unix seconds.
    last_time: u64,
    /// How many rows lie in the month of the next interval.
    billed: usize,
    /// How many intervals of that month are still to come.
    remaining: usize,
}

impl History {
    /// Reads a file that has a column for each of `replicas`.
    pub fn load(file: &Path, replicas: &[ReplicaName]) -> Result<Self> {
        // There are at least two rows, in the order of their times.
        let rows = text::load(file, |text| read_usage(text, replicas))?;
        let (times, intervals): (Vec<u64>, Vec<Vec<f64>>) = rows.into_iter().unzip();
        let interval_seconds = median_gap(&times);
        // Such rows are most likely dates without separators, which were read as Unix seconds.
        ensure!(
            interval_seconds > 1,
            "{}: its rows are a second apart; write a date as 2026-01-31T23:55:00Z",
            file.display()
        );
        let last_time = times[times.len() - 1];
        let (month_start, month_end) = month_around(last_time + interval_seconds)
            .context("the usage is dated too far ahead")?;
        let before_month = times.partition_point(|time| *time < month_start);
        Ok(Self {
            intervals,
            interval_seconds,
            last_time,
            billed: times.len() - before_month,
            remaining: ((month_end - last_time - 1) / interval_seconds) as usize,
        })
    }

    /// The history as the planner takes it.
    pub fn usage(&self) -> Usage<'_> {
        Usage {
            intervals: &self.intervals,
            billed: self.billed,
            remaining: self.remaining,
        }
    }

    /// Whether the history ends about now.
    pub fn is_current(&self) -> bool {
        let now = donar_system::now().0 / MILLISECONDS_PER_SECOND;
        now.abs_diff(self.last_time) <= MOST_INTERVALS_OFF * self.interval_seconds
    }
}

/// The usual time between rows, which a few missing rows do not change.
fn median_gap(times: &[u64]) -> u64 {
    let mut gaps: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_unstable();
    gaps[gaps.len() / 2]
}
