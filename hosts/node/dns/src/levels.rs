//! Two-level DNS. Each account is then a zone of its own, whose servers are a resolver's nearest
//! live nodes.

use donar_core::plan::{Client, Pick, Rules};
use donar_core::policy::Site;
use hickory_proto::rr::rdata::NS;
use hickory_proto::rr::{Name, RData, Record};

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
const REFERRAL_TTL: u32 = 300;

/// The name servers of an account's zone, for one resolver.
#[derive(Default)]
pub(crate) struct Delegation {
    /// The NS records.
    pub servers: Vec<Record>,
    /// The servers' addresses.
    pub glue: Vec<Record>,
}

/// Delegates `account` to the nodes nearest this client's resolver. Each node's name is a label
/// below `zone`.
pub(crate) fn delegate(nodes: &Rules, client: Client, account: &Name, zone: &Name) -> Delegation {
    let mut delegation = Delegation::default();
    for Pick { site, .. } in nearest_nodes(nodes, client).unwrap_or_default() {
        let Ok(name) = zone.prepend_label(site.name.as_str()) else {
            continue;
        };
        if delegation.glue.iter().any(|record| record.name == name) {
            continue;
        }
        delegation.glue.extend(addresses(&name, site));
        let server = Record::from_rdata(account.clone(), REFERRAL_TTL, RData::NS(NS(name)));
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

/// The node that the first label of `name` stands for. The name is in lower-case wire form.
pub(crate) fn node_named<'a>(nodes: &'a Rules, name: &[u8]) -> Option<&'a Site> {
    let (&length, rest) = name.split_first()?;
    let label = rest.get(..length.into())?;
    let mut sites = nodes.service().replicas.iter().map(|node| &node.site);
    sites.find(|site| site.name.as_str().as_bytes() == label)
}

/// A node's A and AAAA records, under `name`.
pub(crate) fn addresses(name: &Name, node: &Site) -> Vec<Record> {
    node.addresses
        .iter()
        .map(|address| Record::from_rdata(name.clone(), REFERRAL_TTL, (*address).into()))
        .collect()
}
