//! What a host tells the engine.

use super::action::JobId;
use super::changes::CatalogChanges;
use super::lookup::{Found, Lookup};
use super::nodes::Members;
use super::plugins::PluginCosts;
use super::request::{Request, Ticket};
use crate::geo::{Atlas, RegionId};
use crate::gossip::Gossip;
use crate::health::Failure;
use crate::id::{AccountId, NodeId, ReplicaId, ServiceId};
use crate::observed::Observation;
use crate::presence::Presence;
use crate::time::Timestamp;
use crate::zone::Zone;
use alloc::{string::String, sync::Arc, vec::Vec};
use core::time::Duration;

/// The time, on both of a host's clocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Now {
    /// The time since the host started. It never goes back.
    pub monotonic: Duration,
    /// The wall clock, which may jump.
    pub date: Timestamp,
}

/// Something that has happened outside the engine.
pub enum Event {
    /// The time that [`next_timeout`](super::Engine::next_timeout) gave has come.
    Timeout,
    /// The node has begun to answer clients.
    Ready,
    /// The log has changed the catalog.
    Catalog(CatalogChanges),
    /// The geo sources were loaded again.
    Atlas(AtlasChange),
    /// The operator's zones were loaded again. Of two with one apex, the last counts. One without
    /// an SOA record could not be loaded, and its names get SERVFAIL.
    OperatorZones(Vec<Zone>),
    /// Who has been heard, and when.
    Presence(Presence),
    /// The mesh's members, and this node's standing among them.
    Members(Members),
    /// A link to this peer is up, and the peer may have missed gossip.
    Connected(NodeId),
    /// A peer's messages, each with the time on this node's clock at which it was made.
    Gossip(NodeId, Vec<(Duration, Gossip)>),
    /// What clients have shown the beacon, by the number of each service's planner.
    Observed(Vec<(u32, Observation)>),
    /// An account's request. It waits for the account's turn, and then sees every change to the
    /// catalog that came before it.
    Request(Ticket, AccountId, Request),
    /// A job that the engine gave out has ended.
    Finished(JobId, JobResult),
}

/// New geo sources, and how their regions relate to the old ones.
pub struct AtlasChange {
    pub(super) atlas: Arc<Atlas>,
    /// For each old region, the new one that takes its place.
    pub(super) successors: Vec<RegionId>,
    /// For each new region, the old one whose place it takes.
    pub(super) predecessors: Vec<RegionId>,
}

impl AtlasChange {
    /// Compares the two. That is slow, so a host does it away from the engine.
    pub fn new(old: &Atlas, new: Arc<Atlas>) -> Self {
        Self {
            successors: new.successors(old),
            predecessors: old.successors(&new),
            atlas: new,
        }
    }
}

/// What came of a [`Job`](super::Job). Each error is a cause, in words for a person.
pub enum JobResult {
    /// Whether the replica passed its check.
    Probed(ReplicaId, Result<(), Failure>),
    /// The costs that a service's plugin gave.
    PluginRan(ServiceId, Result<PluginCosts, String>),
    /// The addresses of a host name.
    Resolved(Lookup, Result<Found, String>),
    /// Whether a domain's proof is there. An error means that the resolver could not tell.
    ProofChecked(Result<bool, String>),
    /// A command is in the log, or has been given up.
    Submitted,
    /// Whether the drains are on disk.
    DrainsStored(Result<(), String>),
}
