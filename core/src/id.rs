//! What tells nodes, accounts, services, replicas and sites apart.

use crate::name::{ReplicaName, ServiceName, SiteName};
use core::fmt;

/// A node. It is drawn at random when the node first makes its store, so a node that lost its
/// disk is a new one.
pub type NodeId = u64;

/// An account: the first half of the SHA-256 of its public key. As text, it is the account's DNS
/// label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccountId(pub(crate) [u8; 16]);

/// A service, among those of all accounts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServiceId {
    /// The account that owns the service.
    pub account: AccountId,
    /// Its name within that account.
    pub name: ServiceName,
}

/// A replica, among those of all services.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReplicaId {
    /// The service that the replica belongs to.
    pub service: ServiceId,
    /// Its name within that service.
    pub name: ReplicaName,
}

/// A site, among those of all accounts. Replicas of several services may be at it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SiteId {
    /// The account whose replicas are there.
    pub account: AccountId,
    /// Its name within that account.
    pub name: SiteName,
}

impl ServiceId {
    /// The id of this service's replica of that name.
    pub fn replica(&self, name: &ReplicaName) -> ReplicaId {
        ReplicaId {
            service: self.clone(),
            name: name.clone(),
        }
    }
}

/// The service's DNS name without the zone.
impl fmt::Display for ServiceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.name, self.account)
    }
}
