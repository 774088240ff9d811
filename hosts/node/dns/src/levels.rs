//! Two-level DNS. Each account is then a zone of its own, whose servers are a resolver's nearest
//! live nodes.

use crate::answer::Record;
use donar_core::name::Key;
use donar_core::plan::{Client, Pick, Rules};
use donar_core::policy::Endpoint;
use donar_core::zone::kind;

/// The part that a DNS address plays in two-level DNS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// Refers queries for accounts' names to nearby nodes.
    Top,
    /// Answers them. In a mesh with one level, every address does.
    Low,
}

/// How many nodes a referral names: one to use, and one to fail over to.
const SERVERS: usize = 2;
/// The TTL of a referral, and of a node's addresses.
pub(crate) const REFERRAL_TTL: u32 = 300;

/// The name servers of an account's zone, for one resolver.
#[derive(Default)]
pub(crate) struct Delegation {
    /// The NS records.
    pub servers: Vec<Record<'static>>,
    /// The servers' addresses.
    pub glue: Vec<Record<'static>>,
}

/// Delegates `account` to the nodes nearest this client's resolver. Each node's name is a label
/// below `zone`.
pub(crate) fn delegate(nodes: &Rules, client: Client, account: &Key, zone: &Key) -> Delegation {
    let mut delegation = Delegation::default();
    for Pick { endpoint, .. } in nearest_nodes(nodes, client).unwrap_or_default() {
        let Some(name) = zone.with_labels([endpoint.name.as_str().as_bytes()]) else {
            continue;
        };
        if delegation.glue.iter().any(|record| record.owner == name) {
            continue;
        }
        for &address in &endpoint.addresses {
            let record = Record::address(&name, REFERRAL_TTL, address);
            delegation.glue.push(record);
        }
        let server = Record::pointing(account, kind::NS, REFERRAL_TTL, &name);
        delegation.servers.push(server);
    }
    delegation
}

fn nearest_nodes(nodes: &Rules, client: Client) -> Option<Vec<Pick<'_>>> {
    // A referral is cached for all of a resolver's clients, so it is the resolver that must be near.
    let resolver = Client {
        subnet: None,
        ..client
    };
    let family = nodes.family_for(client.source)?;
    let nearest = nodes.pick_steadily(family, resolver)?;
    Some(nodes.with_runners_up(family, resolver, nearest, SERVERS))
}

/// The node that the first label of `name` stands for.
pub(crate) fn node_named<'a>(nodes: &'a Rules, name: &Key) -> Option<&'a Endpoint> {
    let label = name.labels().next()?;
    let mut endpoints = nodes.service().replicas.iter().map(|node| &node.endpoint);
    endpoints.find(|endpoint| endpoint.name.as_str().as_bytes() == label)
}
