//! Counts events for the metrics, as they happen.

use crate::zone_files::BadZone;
use donar_core::update::{Refusal, Reply};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use std::time::Duration;

pub type Labels = Vec<(&'static str, String)>;

pub struct Counters {
    pub updates: Family<Labels, Counter>,
    pub reloads: Family<Labels, Counter>,
    pub bad_zones: Family<Labels, Gauge>,
    pub sketches: Family<Labels, Counter>,
    pub plugin_runs: Family<Labels, Counter>,
    pub round_seconds: Histogram,
    pub round_delay_seconds: Histogram,
}

impl Default for Counters {
    fn default() -> Self {
        // From a quarter of a millisecond to four seconds.
        let seconds = || Histogram::new(exponential_buckets(0.000_25, 4.0, 8));
        let counters = Self {
            updates: Family::default(),
            reloads: Family::default(),
            bad_zones: Family::default(),
            sketches: Family::default(),
            plugin_runs: Family::default(),
            round_seconds: seconds(),
            round_delay_seconds: seconds(),
        };
        // An alert on a rise would miss the first failure of a series that is not there yet.
        for source in ["geo", "zones", "certificates"] {
            counters
                .reloads
                .get_or_create(&reload_labels(source, false))
                .inc_by(0);
        }
        counters
            .plugin_runs
            .get_or_create(&result_label("failed"))
            .inc_by(0);
        counters
            .sketches
            .get_or_create(&result_label("dropped"))
            .inc_by(0);
        counters
    }
}

impl Counters {
    pub fn update(&self, reply: &Reply) {
        let result = match reply {
            Reply::Done { .. } => "applied",
            Reply::AlreadyDone { .. } => "repeated",
            Reply::Report(_) | Reply::UseTcp => "report",
            Reply::Refused(Refusal::Malformed | Refusal::Version { .. }) => "malformed",
            Reply::Refused(Refusal::Forged) => "forged",
            Reply::Refused(Refusal::Expired { .. }) => "expired",
            Reply::Refused(Refusal::Forbidden(_)) => "forbidden",
            Reply::Refused(Refusal::Invalid(_) | Refusal::NotCurrent) => "invalid",
            Reply::Refused(Refusal::Unavailable(_)) => "unavailable",
        };
        self.updates.get_or_create(&result_label(result)).inc();
    }

    pub fn reload(&self, source: &str, succeeded: bool) {
        self.reloads
            .get_or_create(&reload_labels(source, succeeded))
            .inc();
    }

    pub fn set_bad_zones(&self, zones: impl Iterator<Item = BadZone>) {
        self.bad_zones.clear();
        for BadZone { name, is_stale } in zones {
            // The encoder does not escape a label's value.
            let name = name.replace(|it: char| it.is_control() || matches!(it, '"' | '\\'), "?");
            let answers = if is_stale { "stale" } else { "servfail" };
            let labels = vec![("zone", name), ("answers", answers.into())];
            self.bad_zones.get_or_create(&labels).set(1);
        }
    }

    pub fn sketch(&self, was_taken: bool) {
        let result = if was_taken { "taken" } else { "dropped" };
        self.sketches.get_or_create(&result_label(result)).inc();
    }

    pub fn plugin_run(&self, succeeded: bool) {
        self.plugin_runs
            .get_or_create(&result_label(ok_or_failed(succeeded)))
            .inc();
    }

    pub fn round(&self, took: Duration, delay: Duration) {
        self.round_seconds.observe(took.as_secs_f64());
        self.round_delay_seconds.observe(delay.as_secs_f64());
    }
}

pub fn result_label(result: &str) -> Labels {
    vec![("result", result.into())]
}

fn reload_labels(source: &str, succeeded: bool) -> Labels {
    vec![
        ("source", source.into()),
        ("result", ok_or_failed(succeeded).into()),
    ]
}

fn ok_or_failed(succeeded: bool) -> &'static str {
    if succeeded { "ok" } else { "failed" }
}
