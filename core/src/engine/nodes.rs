//! The choice of a client's nearest live node, for HTTP services and for referrals.
//!
//! It is planned as a service whose replicas are the nodes.

use crate::geo::{Atlas, Position};
use crate::limits::REPLICAS_PER_SERVICE;
use crate::name::ReplicaName;
use crate::plan::{Inputs, Planner, Rules};
use crate::policy::{Endpoint, Limit, Replica, ReplicaState, Service};
use alloc::{collections::BTreeMap, format, sync::Arc, vec::Vec};
use core::net::IpAddr;

/// No service's planner has this number, so answers that name a node count as nobody's demand.
const PLANNER_NUMBER: u32 = 0;

/// The mesh's members, and this node's standing among them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Members {
    /// Every member, this node included.
    pub nodes: Vec<MemberNode>,
    /// Whether this node could put a command in the log.
    pub has_quorum: bool,
    /// Whether it is the leader, which expires replicas and checks domains for all.
    pub is_leading: bool,
}

/// One member of the mesh.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MemberNode {
    /// Where it is, if its operator has said.
    pub location: Option<Position>,
    /// The addresses at which it serves HTTP.
    pub http: Vec<IpAddr>,
    /// The addresses at which it serves DNS.
    pub dns: Vec<IpAddr>,
    /// Whether it refers resolvers to other nodes.
    pub is_top: bool,
    /// Whether this node hears it.
    pub is_reached: bool,
}

/// The rules that choose among nodes.
#[derive(Default)]
pub(super) struct NodeChoice {
    /// Picks a node for an HTTP client.
    pub front_ends: Option<Arc<Rules>>,
    /// Picks the nodes to refer a resolver to, if the mesh has two levels.
    pub low_level: Option<Arc<Rules>>,
}

impl NodeChoice {
    pub fn new(nodes: &[MemberNode], atlas: &Arc<Atlas>) -> Self {
        let has_levels = nodes.iter().any(|node| node.is_top);
        Self {
            front_ends: rules_for(nodes, |node| &node.http, atlas),
            low_level: if has_levels {
                rules_for(nodes, |node| &node.dns, atlas)
            } else {
                None
            },
        }
    }

    pub fn has_front_ends(&self) -> bool {
        self.front_ends
            .as_ref()
            .is_some_and(|rules| !rules.service().replicas.is_empty())
    }
}

fn rules_for(
    nodes: &[MemberNode],
    addresses_of: fn(&MemberNode) -> &[IpAddr],
    atlas: &Arc<Atlas>,
) -> Option<Arc<Rules>> {
    let mut holders: BTreeMap<IpAddr, usize> = BTreeMap::new();
    for address in nodes.iter().flat_map(addresses_of) {
        *holders.entry(*address).or_default() += 1;
    }
    let as_replica = |node: &MemberNode| {
        let addresses = addresses_of(node);
        // An anycast address would not tell the node apart.
        let own_address = addresses.iter().min_by_key(|address| holders[*address])?;
        let endpoint = Endpoint {
            location: node.location,
            ..Endpoint::new(label_for(*own_address)?, addresses.into())
        };
        let state = if node.is_reached {
            ReplicaState::Up
        } else {
            ReplicaState::Down
        };
        Some((
            Replica {
                endpoint,
                limit: Limit::None,
            },
            state,
        ))
    };
    let (replicas, states) = nodes
        .iter()
        .filter_map(as_replica)
        .take(REPLICAS_PER_SERVICE)
        .unzip();
    let service = Service {
        replicas,
        ..Service::new("nodes".parse().ok()?)
    };
    let inputs = Inputs {
        states,
        ..Inputs::new(Arc::new(service), atlas.clone())
    };
    Some(Arc::new(Planner::new(PLANNER_NUMBER, 0, inputs).rules()))
}

/// A node's name need not be a DNS label, so referrals name it by an address.
fn label_for(address: IpAddr) -> Option<ReplicaName> {
    let label = format!("ns-{address}").replace(['.', ':'], "-");
    label.trim_end_matches('-').parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Client, Family};

    fn node(host: u8, is_reached: bool) -> MemberNode {
        let anycast = [192, 0, 2, 53].into();
        MemberNode {
            dns: vec![anycast, [192, 0, 2, host].into()],
            is_reached,
            ..Default::default()
        }
    }

    #[test]
    fn a_referral_names_a_live_node_by_an_address_of_its_own() {
        let top = MemberNode {
            is_top: true,
            ..node(1, false)
        };
        let choice = NodeChoice::new(&[top, node(2, true)], &Arc::default());
        let client = Client {
            source: [198, 51, 100, 1].into(),
            subnet: None,
        };
        let rules = choice.low_level.as_ref().unwrap();
        assert_eq!(
            rules
                .pick_steadily(Family::V4, client)
                .unwrap()
                .endpoint
                .name
                .as_str(),
            "ns-192-0-2-2"
        );
        assert!(!choice.has_front_ends());
        assert!(
            NodeChoice::new(&[node(2, true)], &Arc::default())
                .low_level
                .is_none()
        );
    }
}
