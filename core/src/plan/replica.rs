//! How a plan sees one replica: its state, and its place in the split.

use super::ReplicaKey;
use crate::policy::Limit;
use serde::{Deserialize, Serialize};

/// Ordered from the first choice to the last resort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReplicaState {
    Up,
    /// Its agent has raised an alarm. It leaves the split, but keeps clients that have no other choice.
    Overloaded,
    Down,
    Drained,
    Expired,
}

/// A replica that may take traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// Its index in the service, and so in the costs.
    pub replica: usize,
    pub key: ReplicaKey,
    pub limit: Limit,
    pub standing: Standing,
}

/// How far a replica's drain has come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ramp {
    /// The part of its traffic that it still has.
    pub left: f64,
    /// The most that it had at the start, as a share of any address family.
    pub share: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Staying,
    Leaving(Ramp),
    /// A backup, which takes what a whole tier gives up.
    Arriving,
}
