//! The DNS schedulers and TTL rules of the load-sharing study (see `docs/ttl.md`).
//!
//! The study is *A Performance Study of Robust Load Sharing Strategies for Distributed
//! Heterogeneous Web Server Systems*, and this module uses its words. A *server* is a replica. A
//! *domain* is the set of clients that share one cached answer, and its *rate* is their hits a
//! second. A domain is *hot* if its rate is above the mean.

mod algorithm;
mod schedule;
mod scheduler;
mod tally;
mod ttl;

pub use algorithm::{Algorithm, Selector, TtlRule};
pub use schedule::Schedule;
pub use scheduler::{Scheduler, Server};
pub use ttl::{TtlRange, Ttls};

use serde::{Deserialize, Serialize};

/// What a server says about its utilisation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Alarm {
    /// Below both thresholds.
    #[default]
    Normal,
    /// Above the first threshold, which only the two-alarm schedulers heed.
    Strained,
    /// Above the second threshold. The server gets no new clients, unless all are overloaded.
    Overloaded,
}

impl Alarm {
    /// The utilisation above which the study calls a server strained.
    pub const STRAINED: f64 = 0.6;
    /// The utilisation above which the study calls a server overloaded.
    pub const OVERLOADED: f64 = 0.75;

    /// The alarm at a utilisation, given the two thresholds.
    pub fn at(utilisation: f64, strained: f64, overloaded: f64) -> Self {
        if utilisation > overloaded {
            Self::Overloaded
        } else if utilisation > strained {
            Self::Strained
        } else {
            Self::Normal
        }
    }
}

/// The mean of some values, or zero if there are none.
fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}
