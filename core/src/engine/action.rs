//! What the engine asks of its host.

use super::lookup::Lookup;
use super::request::{Response, Ticket};
use crate::catalog::{Command, Plugin};
use crate::drain::{Drain, SiteDrain};
use crate::gossip::Gossip;
use crate::health::Attempt;
use crate::id::{AccountId, NodeId, ReplicaId, ServiceId, SiteId};
use crate::name::DomainName;
use crate::plan::Inputs;
use crate::snapshot::Snapshot;
use alloc::{boxed::Box, string::String, vec::Vec};
use core::net::IpAddr;

/// Something for the host to do. Actions must be carried out in the order that they come.
pub enum Action {
    /// Answer queries from this snapshot.
    Publish(Snapshot),
    /// Send gossip to one peer, or with `None` to all that are connected.
    Gossip(Option<NodeId>, Vec<Gossip>),
    /// Answer a request. Queries already see its effect.
    Respond(Ticket, Response),
    /// Start a job, and report its end as [`Event::Finished`](super::Event::Finished).
    Start(JobId, Job),
    /// Stop a job. Should its result come all the same, it is ignored.
    Cancel(JobId),
    /// Log or count something. It needs no reply.
    Notice(Notice),
}

/// Tells one job from all others of the same engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(pub(super) u64);

/// Work that takes time or touches the world. Each kind has a [`JobResult`](super::JobResult).
pub enum Job {
    /// Probe a replica, or one of its addresses, once.
    Probe(ReplicaId, Attempt),
    /// Run a service's plugin on these inputs.
    RunPlugin(ServiceId, Plugin, Box<Inputs>),
    /// Look up a host name.
    Resolve(Lookup),
    /// Look for an account's proof of a domain in DNS.
    CheckProof(AccountId, DomainName),
    /// Put a command in the log.
    Submit(Box<Command>),
    /// Store these drains, and delete those that are `None`, before any later ones.
    StoreDrains(Vec<(ReplicaId, Option<Drain>)>),
    /// Store these sites' drains and their replicas' parts in one write, before any later drains.
    StoreSiteDrains(Vec<(SiteId, SiteDrain)>, Vec<(ReplicaId, Drain)>),
}

/// Something that an operator may want to know.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    /// This node's check finds a replica, or one address of it, down for this cause, or with
    /// `None` up again.
    HealthChanged(ReplicaId, Option<IpAddr>, Option<String>),
    /// The target of an ALIAS record cannot be resolved, for this cause, or with `None` can again.
    AliasChanged(Lookup, Option<String>),
    /// The same for a replica's host.
    HostChanged(Lookup, Option<String>),
    /// A peer's sketch was taken.
    SketchTaken,
    /// A peer's sketch for a service was dropped, for this cause.
    SketchDropped(NodeId, ServiceId, String),
    /// A stored plugin has run, and whether it gave costs.
    PluginRan(bool),
    /// A service's plugin has begun to fail, for this cause.
    PluginFailing(ServiceId, String),
    /// The resolver could not tell whether a domain has its proof, for this cause.
    ProofUnknown(DomainName, String),
    /// An account loses a domain, since its proof is gone.
    DomainReleased(DomainName, AccountId),
    /// Drains from peers could not be stored, or old ones deleted, for this cause.
    DrainsNotStored(String),
}
