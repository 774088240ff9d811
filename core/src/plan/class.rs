//! Classes of clients, and the requests counted for each.

use crate::geo::RegionId;

/// Clients that the solver treats alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Class {
    pub region: RegionId,
    /// The index of the replica that a prefer rule gives them.
    pub preferred: Option<u8>,
}

impl From<RegionId> for Class {
    fn from(region: RegionId) -> Self {
        Self {
            region,
            preferred: None,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub class: Class,
    /// The replica that it would take if there were no limits. Found in its first round.
    pub nearest: Option<u8>,
    pub weight: f64,
    pub pending: f64,
}
