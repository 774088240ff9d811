//! Finds the addresses and places of replicas that are given by a host name or only a URL.

use super::hosts::Hosts;
use super::lookup::{Lookup, Purpose};
use crate::geo::Atlas;
use crate::id::AccountId;
use crate::policy::{Endpoint, Service};
use alloc::{collections::BTreeSet, format, string::String, sync::Arc, vec::Vec};
use core::net::IpAddr;

/// The lookups that a service's replicas need.
pub(super) fn lookups(account: AccountId, service: &Service) -> BTreeSet<Lookup> {
    let endpoints = service.replicas.iter().map(|replica| &replica.endpoint);
    endpoints
        .filter_map(|endpoint| lookup_for(account, service, endpoint))
        .collect()
}

fn lookup_for(account: AccountId, service: &Service, endpoint: &Endpoint) -> Option<Lookup> {
    let lookup = |name: &str, purpose| Lookup {
        account: Some(account),
        name: name.into(),
        purpose,
    };
    let is_probed = service.is_checked_by_address(endpoint);
    match (&endpoint.host, &endpoint.url) {
        (Some(host), _) if is_probed || !service.cname => {
            Some(lookup(host.as_str(), Purpose::Addresses))
        }
        _ if endpoint.location.is_some() || !endpoint.addresses.is_empty() => None,
        (Some(host), _) => Some(lookup(host.as_str(), Purpose::Location)),
        (None, Some(url)) if url.server.address().is_none() => {
            Some(lookup(url.server.host(), Purpose::Location))
        }
        (None, _) => None,
    }
}

/// The service, with the addresses and locations that lookups have found for its replicas.
pub(super) fn resolve(
    account: AccountId,
    service: &Arc<Service>,
    hosts: &Hosts,
    atlas: &Atlas,
) -> Arc<Service> {
    let mut resolved = service.clone();
    for (index, replica) in service.replicas.iter().enumerate() {
        let endpoint = &replica.endpoint;
        let lookup = lookup_for(account, service, endpoint);
        let found = match &lookup {
            Some(lookup) => hosts.get(lookup).map(|known| known.addresses.clone()),
            None => address_in_url(endpoint).map(|address| Vec::from([address])),
        };
        let Some(addresses) = found else { continue };
        let endpoint = &mut Arc::make_mut(&mut resolved).replicas[index].endpoint;
        endpoint.location = endpoint
            .location
            .or_else(|| atlas.position_of_any(&addresses));
        if lookup.is_some_and(|lookup| lookup.purpose == Purpose::Addresses) {
            endpoint.addresses = addresses;
        }
    }
    resolved
}

/// The address in a replica's URL, if nothing else says where the replica is.
fn address_in_url(endpoint: &Endpoint) -> Option<IpAddr> {
    let says_where = endpoint.location.is_some() || !endpoint.addresses.is_empty();
    endpoint
        .url
        .as_ref()
        .filter(|_| !says_where)?
        .server
        .address()
}

/// Whether a replica of a [resolved](resolve) service is out for want of an address. A CNAME
/// needs none.
pub(super) fn is_unresolved(service: &Service, endpoint: &Endpoint) -> bool {
    endpoint.host.is_some() && endpoint.addresses.is_empty() && !service.cname
}

/// A sentence for each replica whose host cannot be resolved.
pub(super) fn warnings(account: AccountId, service: &Service, hosts: &Hosts) -> Vec<String> {
    let warning = |endpoint: &Endpoint| {
        let lookup = lookup_for(account, service, endpoint)?;
        if lookup.purpose != Purpose::Addresses {
            return None;
        }
        let name = &endpoint.name;
        let host = &lookup.name;
        let Some(known) = hosts.get(&lookup) else {
            return Some(format!("replica {name}: {host} is yet to be resolved"));
        };
        let cause = known.failure.as_ref()?;
        let effect = match (known.addresses.is_empty(), service.cname) {
            (false, _) => "keeps its last addresses",
            (true, false) => "is out",
            (true, true) => "has no addresses to check",
        };
        Some(format!(
            "replica {name} {effect}, since this node cannot resolve {host}: {cause}"
        ))
    };
    let endpoints = service.replicas.iter().map(|replica| &replica.endpoint);
    endpoints.filter_map(warning).collect()
}
