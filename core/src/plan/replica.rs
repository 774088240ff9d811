//! How a plan sees one replica: its state, and its place in the split.

use super::ReplicaKey;
use crate::policy::Limit;
use serde::{Deserialize, Serialize};

/// Whether a replica can take clients. The states are ordered from
/// the first choice to the last resort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReplicaState {
    /// It is healthy, and in service.
    Up,
    /// Its agent has raised an alarm. It leaves the split, but keeps clients that have no other
    /// choice.
    Overloaded,
    /// It fails its health check.
    Down,
    /// Its customer has taken it out of service.
    Drained,
    /// Its lifetime has passed without a renewal. It never answers.
    Expired,
}

/// A replica that takes part in the split.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// Its index in the service, and so in the costs.
    pub replica: usize,
    /// Its name between nodes.
    pub key: ReplicaKey,
    /// Its weight or cap.
    pub limit: Limit,
    /// Its part in a gradual drain.
    pub standing: Standing,
}

/// How far a replica's gradual drain has come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ramp {
    /// The part of its traffic that it still has.
    pub left: f64,
    /// The most that it had at the start, as a share of any address family.
    pub share: f64,
}

/// A member's part in a gradual drain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// It is not being drained.
    Staying,
    /// It is being drained, and has come this far.
    Leaving(Ramp),
    /// A backup, which takes what a whole tier gives up.
    Arriving,
}
