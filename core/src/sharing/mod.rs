//! The DNS schedulers and TTL rules of the load-sharing study (see docs/ttl.md).
//!
//! A domain is the set of clients that share one cached answer. Its rate is their hits a second.

mod algorithm;
mod scheduler;
mod ttl;

pub use algorithm::{Algorithm, Selector, TtlRule};
pub use scheduler::{Schedule, Scheduler, Server};
pub use ttl::{TtlRange, Ttls};

use serde::{Deserialize, Serialize};

/// What a server says about its utilisation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Alarm {
    #[default]
    Normal,
    /// Above the first threshold, which only the two-alarm schedulers heed.
    Strained,
    Overloaded,
}

impl Alarm {
    /// The study's thresholds of utilisation.
    pub const STRAINED: f64 = 0.6;
    pub const OVERLOADED: f64 = 0.75;

    pub fn at(utilisation: f64, strained: f64, overloaded: f64) -> Self {
        match utilisation {
            level if level > overloaded => Self::Overloaded,
            level if level > strained => Self::Strained,
            _ => Self::Normal,
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}
