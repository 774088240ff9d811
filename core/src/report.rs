//! What `status` and `explain` say. These travel as JSON, so that fields can be added.

use crate::geo::{Country, Position};
use crate::name::SiteName;
use crate::plan::ReplicaState;
use crate::policy::RuleKind;
use crate::solver::Overload;
use alloc::{format, string::String, vec::Vec};
use core::net::IpAddr;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The full DNS name.
    pub name: String,
    pub ttl: u32,
    /// Requests a second.
    pub rate: f64,
    /// Rates and shares are of the hits that agents report, not of answers.
    pub in_hits: bool,
    /// The scheduler that takes the optimiser's place.
    pub scheduler: Option<String>,
    /// A replica appears once for each address family when families are split apart.
    pub replicas: Vec<ReplicaStatus>,
    pub overload: Option<Overload>,
    pub warnings: Vec<String>,
    pub plugin: Option<PluginStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PluginStatus {
    /// The first 32 digits of the file's SHA-256.
    pub hash: String,
    /// It has yet to run on the present replicas.
    pub pending: bool,
    /// Its latest run failed, so the last good costs are in force.
    pub failing: bool,
    pub effect: Option<crate::cost::Effect>,
    pub last_failure: Option<String>,
}

/// Shares are fractions of the traffic that no match rule took.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReplicaStatus {
    pub name: SiteName,
    /// `A` or `AAAA`, when the two have different replicas.
    pub family: Option<String>,
    pub state: ReplicaState,
    /// A match rule reserves it.
    pub matched: bool,
    pub location: Option<Position>,
    /// The normalised weight.
    pub target: Option<f64>,
    pub tolerance: Option<f64>,
    pub cap: Option<f64>,
    pub planned: f64,
    /// The share of the last few seconds' answers.
    pub actual: f64,
    pub rate: f64,
    pub price: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    pub name: String,
    pub client: IpAddr,
    /// The widest network around the client that is treated alike.
    pub network: String,
    pub location: Option<Position>,
    pub country: Option<Country>,
    pub rule: Option<(RuleKind, SiteName)>,
    pub scheduler: Option<String>,
    /// The hits a second that an answer to this network steers, where hits are known.
    pub hidden_load: Option<f64>,
    /// Where the beacon found this resolver's clients. Queries with no client subnet are mapped from there.
    pub clients_location: Option<Position>,
    pub replicas: Vec<Choice>,
    pub plugin: Option<PluginStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    pub name: SiteName,
    pub family: Option<String>,
    pub state: ReplicaState,
    pub distance_km: Option<f64>,
    pub measured_ms: Option<f64>,
    /// How many measurements that rests on.
    pub samples: u32,
    /// Absent for a forbidden pair.
    pub cost: Option<f64>,
    /// Absent for a replica outside the split.
    pub price: Option<f64>,
    /// The part of this client's requests that it gets.
    pub share: f64,
}

/// Everything that an account holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub account: String,
    /// Full DNS names.
    pub services: Vec<String>,
    pub domains: Vec<String>,
    /// Lines in zone-file form.
    pub records: Vec<String>,
}

/// One node of the mesh, as the node that was asked sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    /// In hexadecimal, since not every JSON reader keeps 64 bits.
    pub id: String,
    pub name: String,
    pub address: Option<core::net::SocketAddr>,
    pub location: Option<Position>,
    pub voter: bool,
    pub leader: bool,
    pub reachable: bool,
    /// Its release. `None` if it has not been heard, or if the node that was asked runs release 1.
    pub version: Option<String>,
    /// The highest feature level that it supports, if its release is known.
    pub highest_level: Option<u32>,
    /// The feature level that the cluster is at.
    #[serde(default = "first_level")]
    pub feature_level: u32,
}

fn first_level() -> u32 {
    crate::features::Level::FIRST.0
}

impl NodeStatus {
    pub fn role(&self) -> &'static str {
        match self {
            Self { leader: true, .. } => "leader",
            Self { voter: true, .. } => "voter",
            _ => "learner",
        }
    }

    pub fn link(&self) -> &'static str {
        if self.reachable { "up" } else { "silent" }
    }
}

impl ReplicaStatus {
    pub fn limit_text(&self) -> String {
        match (self.target.zip(self.tolerance), self.cap) {
            _ if self.matched => "matched".into(),
            (Some((share, tolerance)), _) => {
                format!("{:.1}% ± {:.1}", 100.0 * share, 100.0 * tolerance)
            }
            (None, Some(cap)) => format!("≤ {cap}/s"),
            (None, None) => "any".into(),
        }
    }
}

/// What the live view draws.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    pub nodes: Vec<NodeStatus>,
    /// Full DNS names, in order.
    pub services: Vec<String>,
    /// Of the service asked for, or else of the first.
    pub status: Option<Status>,
    pub clients: Vec<Clients>,
}

/// One region's part of a node's demand, and the replica that most of it is sent to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clients {
    pub location: Option<Position>,
    pub share: f64,
    pub replica: SiteName,
}

/// One client network and a resolver that it uses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pairing {
    pub client: String,
    pub resolver: String,
    pub sends_subnet: bool,
    /// The client network's hits a second, divided among its resolvers.
    pub hits: f64,
    pub client_location: Option<Position>,
    pub resolver_location: Option<Position>,
}
