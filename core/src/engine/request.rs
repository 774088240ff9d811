//! What customers ask of the engine, apart from changes to the catalog.

use crate::id::{AccountId, ReplicaId, ServiceId, SiteId};
use crate::name::ServiceName;
use crate::observed::Load;
use crate::plan::Inputs;
use crate::policy::{Endpoint, Service};
use crate::report::{AccountStatus, Explanation, Pairing, SiteChange, Status};
use crate::time::Timestamp;
use crate::update::{Change, Refusal};
use alloc::{boxed::Box, sync::Arc, vec, vec::Vec};
use core::{net::IpAddr, time::Duration};

/// The host's number for a request, which comes back with the response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// A request whose signature the host has checked. Each `Timestamp` is its signed date.
pub enum Request {
    /// Drain a replica over that time, or with `None` undrain it.
    Drain(ReplicaId, Option<Duration>, Timestamp),
    /// Drain all replicas at a site over that time, or with `None` undrain them. It is answered as
    /// [`ReportSite`](Self::ReportSite) is.
    DrainSite(SiteId, Option<Duration>, Timestamp),
    /// Keep a replica alive, if it is still as this endpoint describes it.
    Heartbeat(ServiceId, Box<Endpoint>, Timestamp),
    /// Take an agent's report of its replica's load.
    Load(ReplicaId, Load, Timestamp),
    /// Respond once queries see the account's latest change, which added these replicas.
    AwaitChange(Vec<ReplicaId>, Timestamp),
    /// Describe a service.
    Report(ServiceId, Topic),
    /// Describe the services that have replicas at a site.
    ReportSite(SiteId),
    /// Describe as many of an account's services as fit a page, from this one or the first.
    ReportAccount(AccountId, Option<ServiceName>),
}

/// What a report on a service is about. Each has the [`Answer`] of the same name.
#[derive(Clone, Copy, Debug)]
pub enum Topic {
    /// Its replicas' states and shares.
    Status,
    /// How this client is mapped.
    Explanation(IpAddr),
    /// The service as its customer wrote it.
    Policy,
    /// Which resolvers its clients use.
    Pairings,
    /// What a plugin would be run on.
    Inputs,
}

/// The answer to a request, or why there is none.
pub type Response = Result<Answer, Refusal>;

/// The answer to a request that was not refused.
#[derive(Debug)]
pub enum Answer {
    /// The request has taken effect.
    Done,
    /// It had taken effect before, so this was a retry.
    AlreadyDone,
    /// See [`Topic::Status`].
    Status(Box<Status>),
    /// See [`Topic::Explanation`].
    Explanation(Box<Explanation>),
    /// See [`Topic::Policy`].
    Policy(Arc<Service>),
    /// See [`Topic::Pairings`].
    Pairings(Vec<Pairing>),
    /// See [`Topic::Inputs`].
    Inputs(Box<Inputs>),
    /// See [`Request::ReportSite`].
    Site(SiteChange),
    /// See [`Request::ReportAccount`].
    Account(AccountStatus),
}

impl Request {
    /// The request to make once this change is in the log. Adding a replica counts as its first
    /// heartbeat, so that peers know at which node it is heard.
    pub fn await_change(account: AccountId, change: &Change, issued: Timestamp) -> Self {
        let id = |service: &ServiceName, endpoint: &Endpoint| {
            ServiceId {
                account,
                name: service.clone(),
            }
            .replica(&endpoint.name)
        };
        let added = match change {
            Change::Apply(service) => {
                let endpoints = service.replicas.iter().map(|replica| &replica.endpoint);
                endpoints
                    .filter(|endpoint| endpoint.lifetime.is_some())
                    .map(|endpoint| id(&service.name, endpoint))
                    .collect()
            }
            Change::Add {
                service, endpoint, ..
            } => vec![id(service, endpoint)],
            _ => Vec::new(),
        };
        Self::AwaitChange(added, issued)
    }
}

impl Answer {
    pub(super) fn done(is_new: bool) -> Self {
        if is_new {
            Self::Done
        } else {
            Self::AlreadyDone
        }
    }
}
