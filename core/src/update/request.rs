//! Everything that a customer, an agent or an operator can ask of a node.

use super::{PublicKey, ZoneChange, ZoneQuery};
use crate::id::NodeId;
use crate::name::{DomainName, Key, RecordName, ReplicaName, ServiceName, SiteName};
use crate::net::Prefix;
use crate::observed::{Imported, Load};
use crate::policy::{ClientRule, Endpoint, HttpMode, Limit, Service};
use crate::zone::{RecordEdit, RecordSet};
use alloc::{boxed::Box, sync::Arc, vec::Vec};
use core::net::IpAddr;

/// What a signed update asks for. Names are relative to the signer's account, so no request can
/// reach another's.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// A change to stored state, which goes through the log.
    Change(Change),
    /// A question, which changes nothing.
    Query(Query),
    /// Renews a replica's lifetime, provided that the replica still is as `endpoint` says.
    Heartbeat {
        /// The service that the replica belongs to.
        service: ServiceName,
        /// The replica as its sender believes it to be.
        endpoint: Box<Endpoint>,
    },
    /// Takes a replica out of service, or puts it back.
    Drain {
        /// The service that the replica belongs to.
        service: ServiceName,
        /// The replica to drain or undrain.
        replica: ReplicaName,
        /// The time over which its traffic is to fall to nothing; `None` undrains it.
        ramp: Option<core::time::Duration>,
    },
    /// Takes all of the account's replicas at a site out of service, or puts them back. The answer
    /// is a [`SiteChange`](crate::report::SiteChange).
    DrainSite {
        /// The site to drain or undrain.
        site: SiteName,
        /// The time over which its traffic is to fall to nothing; `None` undrains it.
        ramp: Option<core::time::Duration>,
    },
    /// An operator's request, signed with the mesh's key.
    Mesh(MeshRequest),
    /// An agent's report, which is a heartbeat too.
    Load {
        /// The service that the replica belongs to.
        service: ServiceName,
        /// The replica that the agent watches.
        replica: ReplicaName,
        /// What the agent saw.
        load: Load,
    },
}

/// A request about the mesh's members. Nodes are named by id, which is never used again, so a
/// replay can do no harm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MeshRequest {
    /// Lists the nodes.
    List,
    /// Makes a learner a voter.
    Promote(NodeId),
    /// Takes a node out of the mesh.
    Remove(NodeId),
}

/// A change to what an account has stored.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Creates or replaces a whole service.
    Apply(Box<Service>),
    /// Creates a service with no replicas.
    Create {
        /// The new service's name.
        service: ServiceName,
        /// The TTL of its answers, in seconds.
        ttl: u32,
        /// How nodes serve it by HTTP, if they do.
        http: Option<HttpMode>,
    },
    /// Adds a replica, or adds it again. It keeps whatever this leaves unsaid.
    Add {
        /// The service to add it to.
        service: ServiceName,
        /// The replica.
        endpoint: Box<Endpoint>,
        /// Its limit, unless that is to stay as it is.
        limit: Option<Limit>,
    },
    /// Sets one replica's limit.
    Set {
        /// The service that the replica belongs to.
        service: ServiceName,
        /// The replica to change.
        replica: ReplicaName,
        /// Its new limit.
        limit: Limit,
    },
    /// Adds a match or prefer rule, replacing any for the same network.
    Rule {
        /// The service to change.
        service: ServiceName,
        /// The new rule.
        rule: ClientRule,
    },
    /// Removes the rule for a network.
    RemoveRule {
        /// The service to change.
        service: ServiceName,
        /// The network, exactly as the rule has it.
        clients: Prefix,
    },
    /// Removes a replica, and the rules that name it.
    RemoveReplica {
        /// The service that the replica belongs to.
        service: ServiceName,
        /// The replica to remove.
        replica: ReplicaName,
    },
    /// Removes a service with all of its replicas.
    RemoveService {
        /// The service to remove.
        service: ServiceName,
    },
    /// Creates or replaces the static records of one name and type.
    SetRecords {
        /// The name, relative to the account's.
        name: RecordName,
        /// The numeric DNS type.
        kind: u16,
        /// The new records.
        records: RecordSet,
    },
    /// Removes the static records of one name and type.
    RemoveRecords {
        /// The name, relative to the account's.
        name: RecordName,
        /// The numeric DNS type.
        kind: u16,
    },
    /// Ends every delegation to a key, for good.
    Revoke {
        /// The key to revoke.
        delegate: PublicKey,
    },
    /// Gives a service a cost plugin, or with `None` takes it away.
    SetPlugin {
        /// The service to change.
        service: ServiceName,
        /// The plugin's WebAssembly file.
        code: Option<Arc<[u8]>>,
    },
    /// Sets several replicas' limits at once.
    SetAll {
        /// The service to change.
        service: ServiceName,
        /// The replicas to change, each with its new limit.
        limits: Vec<(ReplicaName, Limit)>,
    },
    /// Claims a domain. The node that takes this first checks the proof in DNS.
    Validate {
        /// The domain to claim.
        domain: DomainName,
        /// The service that answers at the domain's own name. `None` keeps any earlier choice.
        apex: Option<ServiceName>,
    },
    /// Gives up a domain.
    Release {
        /// The domain to give up.
        domain: DomainName,
    },
    /// Stores round trips that the customer measured.
    ImportLatencies {
        /// The service that they belong to.
        service: ServiceName,
        /// The measurements.
        latencies: Imported,
        /// Whether all earlier ones go, and not just those of the same network and replica.
        replace: bool,
    },
    /// Adds or removes single static records.
    EditRecords {
        /// The name, relative to the account's.
        name: RecordName,
        /// The numeric DNS type.
        kind: u16,
        /// What is to happen to them.
        edit: RecordEdit,
    },
    /// Changes one of the account's zones.
    Zone {
        /// The zone's name.
        apex: Key,
        /// What is to change.
        change: ZoneChange,
    },
}

/// A question about an account. The answer is a [`Reply::Report`](super::Reply::Report).
#[derive(Clone, Debug, PartialEq)]
pub enum Query {
    /// How a service's traffic is split at present.
    Status {
        /// The service to report on.
        service: ServiceName,
    },
    /// Where one client is sent, and why.
    Explain {
        /// The service that the client asks for.
        service: ServiceName,
        /// The client's address.
        client: IpAddr,
    },
    /// One [page](crate::report::AccountStatus) of how all of the account's services fare.
    AccountStatus {
        /// The first service on the page, unless this is the first page.
        from: Option<ServiceName>,
    },
    /// Everything that the account holds.
    List,
    /// The service as a `service.toml`, in a JSON string.
    Export {
        /// The service to export.
        service: ServiceName,
    },
    /// Something about the account's zones.
    Zone(ZoneQuery),
    /// Which resolvers a service's clients use.
    Associations {
        /// The service to report on.
        service: ServiceName,
    },
}

impl Change {
    /// The service that this changes, unless it concerns the account as a whole.
    pub fn service(&self) -> Option<&ServiceName> {
        match self {
            Self::Apply(service) => Some(&service.name),
            Self::Create { service, .. }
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
            | Self::EditRecords { .. }
            | Self::Zone { .. }
            | Self::Revoke { .. }
            | Self::Validate { .. }
            | Self::Release { .. } => None,
        }
    }

    /// The one replica that this concerns, if it leaves all others alone.
    pub fn replica(&self) -> Option<(&ServiceName, &ReplicaName)> {
        match self {
            Self::Add {
                service, endpoint, ..
            } => Some((service, &endpoint.name)),
            Self::Set {
                service, replica, ..
            }
            | Self::RemoveReplica { service, replica } => Some((service, replica)),
            _ => None,
        }
    }
}

impl Query {
    /// The service that this asks about, unless it concerns the account as a whole.
    pub fn service(&self) -> Option<&ServiceName> {
        match self {
            Self::List | Self::Zone(_) | Self::AccountStatus { .. } => None,
            Self::Status { service }
            | Self::Explain { service, .. }
            | Self::Export { service }
            | Self::Associations { service } => Some(service),
        }
    }
}

impl Request {
    /// The one replica that this concerns, if it leaves all others alone.
    pub fn replica(&self) -> Option<(&ServiceName, &ReplicaName)> {
        match self {
            Self::Change(change) => change.replica(),
            Self::Query(_) | Self::Mesh(_) | Self::DrainSite { .. } => None,
            Self::Heartbeat { service, endpoint } => Some((service, &endpoint.name)),
            Self::Drain {
                service, replica, ..
            }
            | Self::Load {
                service, replica, ..
            } => Some((service, replica)),
        }
    }
}
