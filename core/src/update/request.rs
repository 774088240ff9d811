use super::PublicKey;
use crate::id::NodeId;
use crate::name::{DomainName, RecordName, ServiceName, SiteName};
use crate::net::Prefix;
use crate::observed::{Imported, Load};
use crate::policy::{ClientRule, HttpMode, Limit, Service, Site};
use alloc::{boxed::Box, sync::Arc, vec::Vec};
use core::net::IpAddr;

/// Names are relative to the signer's account, so no request can reach another's.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// Goes through the log.
    Change(Change),
    /// Changes nothing.
    Query(Query),
    /// Renews a replica's lifetime, provided that the replica still is as `site` says.
    Heartbeat {
        service: ServiceName,
        site: Box<Site>,
    },
    Drain {
        service: ServiceName,
        replica: SiteName,
        /// The time over which its traffic is to fall to nothing; `None` undrains it.
        ramp: Option<core::time::Duration>,
    },
    /// For operators, and signed with the mesh's key.
    Mesh(MeshRequest),
    /// An agent's report, which is a heartbeat too.
    Load {
        service: ServiceName,
        replica: SiteName,
        load: Load,
    },
}

/// Nodes are named by id, which is never used again, so a replay can do no harm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MeshRequest {
    List,
    Promote(NodeId),
    Remove(NodeId),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Creates or replaces a whole service.
    Apply(Service),
    Create {
        service: ServiceName,
        ttl: u32,
        http: Option<HttpMode>,
    },
    /// Adds a replica, or adds it again. It keeps whatever this leaves unsaid.
    Add {
        service: ServiceName,
        site: Box<Site>,
        limit: Option<Limit>,
    },
    Set {
        service: ServiceName,
        replica: SiteName,
        limit: Limit,
    },
    /// Adds a match or prefer rule, replacing any for the same network.
    Rule {
        service: ServiceName,
        rule: ClientRule,
    },
    RemoveRule {
        service: ServiceName,
        clients: Prefix,
    },
    /// Removes a replica, and the rules that name it.
    RemoveReplica {
        service: ServiceName,
        replica: SiteName,
    },
    RemoveService {
        service: ServiceName,
    },
    SetRecords {
        name: RecordName,
        kind: u16,
        records: RecordSet,
    },
    RemoveRecords {
        name: RecordName,
        kind: u16,
    },
    /// Ends every delegation to a key, for good.
    Revoke {
        delegate: PublicKey,
    },
    /// Gives a service a cost plugin, or with `None` takes it away.
    SetPlugin {
        service: ServiceName,
        code: Option<Arc<[u8]>>,
    },
    /// Sets several replicas' limits at once.
    SetAll {
        service: ServiceName,
        limits: Vec<(SiteName, Limit)>,
    },
    /// Claims a domain. The node that takes this first checks the proof in DNS.
    Validate {
        domain: DomainName,
        apex: Option<ServiceName>,
    },
    Release {
        domain: DomainName,
    },
    /// Stores measured round trips, over those of the same network and replica or in place of all.
    ImportLatencies {
        service: ServiceName,
        latencies: Imported,
        replace: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Query {
    Status {
        service: ServiceName,
    },
    Explain {
        service: ServiceName,
        client: IpAddr,
    },
    List,
    /// The service as a `service.toml`, in a JSON string.
    Export {
        service: ServiceName,
    },
    Associations {
        service: ServiceName,
    },
}

/// The static records of one name and type.
#[derive(Clone, Debug, PartialEq)]
pub struct RecordSet {
    pub ttl: u32,
    /// Each record's data in DNS wire form, uncompressed.
    pub data: Vec<Vec<u8>>,
}

impl Change {
    pub fn service(&self) -> Option<&ServiceName> {
        match self {
            Self::Apply(Service { name: service, .. })
            | Self::Create { service, .. }
            | Self::Add { service, .. }
            | Self::Set { service, .. }
            | Self::Rule { service, .. }
            | Self::RemoveRule { service, .. }
            | Self::RemoveReplica { service, .. }
            | Self::SetPlugin { service, .. }
            | Self::SetAll { service, .. }
            | Self::ImportLatencies { service, .. }
            | Self::RemoveService { service } => Some(service),
            Self::SetRecords { .. }
            | Self::RemoveRecords { .. }
            | Self::Revoke { .. }
            | Self::Validate { .. }
            | Self::Release { .. } => None,
        }
    }

    /// The one replica that this concerns, if it leaves all others alone.
    pub fn replica(&self) -> Option<(&ServiceName, &SiteName)> {
        match self {
            Self::Add { service, site, .. } => Some((service, &site.name)),
            Self::Set {
                service, replica, ..
            }
            | Self::RemoveReplica { service, replica } => Some((service, replica)),
            _ => None,
        }
    }
}

impl Query {
    pub fn service(&self) -> Option<&ServiceName> {
        match self {
            Self::List => None,
            Self::Status { service }
            | Self::Explain { service, .. }
            | Self::Export { service }
            | Self::Associations { service } => Some(service),
        }
    }
}

impl Request {
    /// The one replica that this concerns, if it leaves all others alone.
    pub fn replica(&self) -> Option<(&ServiceName, &SiteName)> {
        match self {
            Self::Change(change) => change.replica(),
            Self::Query(_) | Self::Mesh(_) => None,
            Self::Heartbeat { service, site } => Some((service, &site.name)),
            Self::Drain {
                service, replica, ..
            }
            | Self::Load {
                service, replica, ..
            } => Some((service, replica)),
        }
    }
}
