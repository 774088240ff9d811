//! What nodes tell each other outside the log.

use crate::drain::{Drain, SiteDrain};
use crate::health::Ballot;
use crate::id::{ReplicaId, ServiceId, SiteId};
use crate::observed::Observation;
use crate::plan::ServiceSketch;
use crate::time::Timestamp;
use alloc::vec::Vec;

/// One message of gossip, which needs no quorum.
#[derive(Clone, Debug, PartialEq)]
pub enum Gossip {
    /// A summary of the sender's demand for a service. The latest wins, and any may be lost.
    Sketch(ServiceId, ServiceSketch),
    /// The latest drain or undrain of a replica that the sender knows.
    Drain(ReplicaId, Drain),
    /// The latest drain or undrain of a site that the sender knows.
    SiteDrain(SiteId, SiteDrain),
    /// A heartbeat that the sender took from a replica, with its signed date.
    Heartbeat(ReplicaId, Timestamp),
    /// Whether the sender's check finds the replica down.
    Verdict(ReplicaId, bool),
    /// Every replica that the sender finds down. It starts each connection, and withdraws the
    /// sender's ballots.
    AllDown(Vec<ReplicaId>),
    /// The sender's votes on a replica's addresses, in place of its earlier ones.
    Ballot(ReplicaId, Ballot),
    /// What agents, the beacon and browsers have told the sender about a service.
    Observed(ServiceId, Vec<Observation>),
}
