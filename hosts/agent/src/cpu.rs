//! The utilisation of the machine's processors, from Linux's /proc/stat.

use anyhow::{Context, Result};
use std::ops::Range;

/// From `user` to `steal`. The guests' columns after these are already counted in the first two.
const COLUMNS: usize = 8;
/// `idle` and `iowait`.
const IDLE_COLUMNS: Range<usize> = 3..5;

/// Measures utilisation from one call to the next.
pub struct CpuMeter {
    last: Ticks,
}

impl CpuMeter {
    pub fn start() -> Result<Self> {
        Ok(Self {
            last: Ticks::read()?,
        })
    }

    /// The fraction of the time since the last call that the processors were busy.
    pub fn measure(&mut self) -> Result<f64> {
        let now = Ticks::read()?;
        let idle = now.idle - self.last.idle;
        let all = now.all - self.last.all;
        self.last = now;
        Ok(if all > 0.0 { 1.0 - idle / all } else { 0.0 })
    }
}

/// The clock ticks of all processors since the machine started.
struct Ticks {
    idle: f64,
    all: f64,
}

impl Ticks {
    fn read() -> Result<Self> {
        let text = std::fs::read_to_string("/proc/stat").context("cannot read /proc/stat")?;
        // The first line is the word `cpu`, and then the sums over all processors.
        let columns: Vec<f64> = text
            .split_whitespace()
            .skip(1)
            .take(COLUMNS)
            .map_while(|word| word.parse().ok())
            .collect();
        let idle = columns
            .get(IDLE_COLUMNS)
            .context("/proc/stat has no processor times")?;
        Ok(Self {
            idle: idle.iter().sum(),
            all: columns.iter().sum(),
        })
    }
}
