//! What the proxy has done since it started, for its user.

use crate::upstreams::Tally;
use crate::{Proxy, lock};
use std::sync::atomic::Ordering::Relaxed;

/// The proxy's counts at one moment.
#[derive(serde::Serialize)]
pub struct Report {
    /// Queries answered from the cache.
    pub warm_answers: u64,
    /// Queries that had to wait for upstreams.
    pub cold_answers: u64,
    /// Entries in the cache.
    pub cached_names: usize,
    /// In the order of the settings.
    pub upstreams: Vec<Tally>,
}

impl Proxy {
    /// Reads the counts.
    pub fn report(&self) -> Report {
        Report {
            warm_answers: self.warm_answers.load(Relaxed),
            cold_answers: self.cold_answers.load(Relaxed),
            cached_names: lock(&self.cache).count(),
            upstreams: self.upstreams.tallies(),
        }
    }
}

impl Report {
    /// A line of totals, then a line for each upstream.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!(
            "{} warm answers, {} cold, {} names cached",
            self.warm_answers, self.cold_answers, self.cached_names
        )];
        lines.extend(self.upstreams.iter().map(upstream_line));
        lines
    }
}

fn upstream_line(tally: &Tally) -> String {
    let Tally {
        address,
        asked,
        failed,
        wins,
        saved_ms,
        loops,
    } = tally;
    let note = if *loops { "; it leads back here" } else { "" };
    format!(
        "{address}: asked {asked}, failed {failed}, gave the fastest address {wins} times, \
         saved {saved_ms:.0} ms in all{note}"
    )
}
