//! Two-level DNS. Each account is then a zone of its own, whose servers are a resolver's nearest live nodes.

use donar_core::plan::{Client, Family, Rules};
use donar_core::policy::Site;
use hickory_proto::rr::rdata::NS;
use hickory_proto::rr::{Name, RData, Record};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// Refers queries for accounts' names.
    Top,
    Low,
}

/// One to use, and one to fail over to.
const SERVERS: usize = 2;
const REFERRAL_TTL: u32 = 300;

/// The NS records of `account` for this resolver, and their glue. Each node's name is a label below `zone`.
pub(crate) fn name_servers(
    nodes: &Rules,
    client: Client,
    account: &Name,
    zone: &Name,
) -> [Vec<Record>; 2] {
    // A referral is cached for all of a resolver's clients, and it is the resolver that must be near.
    let resolver = Client {
        subnet: None,
        ..client
    };
    let family = [Family::of(client.source), Family::V4, Family::V6]
        .into_iter()
        .find(|family| nodes.serves(*family));
    let picks = family.and_then(|family| {
        Some(nodes.with_runners_up(
            family,
            resolver,
            nodes.pick_steadily(family, resolver)?,
            SERVERS,
        ))
    });
    let [mut servers, mut glue] = [Vec::new(), Vec::new()];
    for site in picks.into_iter().flatten().map(|pick| pick.site) {
        let Ok(name) = zone.prepend_label(site.name.as_str()) else {
            continue;
        };
        if glue.iter().any(|record: &Record| record.name == name) {
            continue;
        }
        glue.extend(addresses(&name, site));
        servers.push(Record::from_rdata(
            account.clone(),
            REFERRAL_TTL,
            RData::NS(NS(name)),
        ));
    }
    [servers, glue]
}

pub(crate) fn addresses(name: &Name, node: &Site) -> Vec<Record> {
    node.addresses
        .iter()
        .map(|address| Record::from_rdata(name.clone(), REFERRAL_TTL, (*address).into()))
        .collect()
}
