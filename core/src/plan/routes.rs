//! A service's routes, laid out for finding the one that a client has.

use super::Class;
use super::network_rules::NetworkRules;
use crate::geo::Region;
use crate::name::ReplicaName;
use crate::net::{Found, Prefix};
use crate::policy::Service;
use crate::route::{Clients, Order, Otherwise, Route};
use alloc::{boxed::Box, collections::BTreeMap, vec::Vec};
use core::net::IpAddr;

/// The part of routing that follows from the policy alone. A route is known by its index.
#[derive(Debug)]
pub(super) struct Routes {
    lists: Vec<List>,
    networks: Option<NetworkRules>,
    /// The continents, countries and subdivisions that have a route, in order.
    places: Vec<(Clients, u16)>,
    everyone: Option<u16>,
    /// Whether any route keeps its clients to its list.
    has_closed_list: bool,
}

/// Where one route sends its clients.
#[derive(Debug)]
pub(super) struct List {
    replicas: Box<[u8]>,
    pub order: Order,
    /// Whether its clients may never go elsewhere.
    pub is_closed: bool,
    /// Whether they get one of its replicas even if all are down or drained.
    pub answers_while_down: bool,
    /// One of its networks, by which it is known again after a change of policy.
    network: Option<Prefix>,
}

impl List {
    fn new(route: &Route, indexes: &BTreeMap<&ReplicaName, u8>) -> Self {
        let names = route.replicas.iter();
        Self {
            replicas: names
                .filter_map(|name| indexes.get(name))
                .copied()
                .collect(),
            order: route.order,
            is_closed: route.otherwise != Otherwise::Any,
            answers_while_down: route.otherwise == Otherwise::Answer,
            network: route.networks().next(),
        }
    }

    /// The index of each of its replicas, in its order.
    #[inline]
    pub fn replicas(&self) -> impl Iterator<Item = usize> {
        self.replicas.iter().map(|replica| usize::from(*replica))
    }

    pub fn is_empty(&self) -> bool {
        self.replicas.is_empty()
    }

    #[inline]
    pub fn includes(&self, replica: usize) -> bool {
        self.replicas.contains(&(replica as u8))
    }
}

impl Routes {
    /// `None` if the service has no routes.
    pub fn new(service: &Service) -> Option<Self> {
        if service.routes.is_empty() {
            return None;
        }
        let mut networks = Vec::new();
        let mut places = Vec::new();
        let mut everyone = None;
        for (route, index) in service.routes.iter().zip(0..) {
            for clients in &route.clients {
                match *clients {
                    Clients::Everyone => everyone = Some(index),
                    Clients::Network(network) => networks.push((network, index)),
                    place => places.push((place, index)),
                }
            }
        }
        places.sort_unstable();
        let names = service
            .replicas
            .iter()
            .map(|replica| &replica.endpoint.name);
        let indexes = names.zip(0..=u8::MAX).collect();
        let list = |route| List::new(route, &indexes);
        let lists: Vec<List> = service.routes.iter().map(list).collect();
        Some(Self {
            has_closed_list: lists.iter().any(|list| list.is_closed),
            lists,
            networks: NetworkRules::new(networks.into_iter()),
            places,
            everyone,
        })
    }

    pub fn lists(&self) -> &[List] {
        &self.lists
    }

    #[inline]
    pub fn list(&self, route: Option<u16>) -> Option<&List> {
        self.lists.get(usize::from(route?))
    }

    /// The route for `*`.
    pub fn everyone(&self) -> Option<u16> {
        self.everyone
    }

    pub fn has_networks(&self) -> bool {
        self.networks.is_some()
    }

    pub fn has_places(&self) -> bool {
        !self.places.is_empty()
    }

    pub fn has_closed_list(&self) -> bool {
        self.has_closed_list
    }

    /// The route of the longest network that covers a subnet.
    #[inline]
    pub fn of_subnet(&self, first: IpAddr, length: u8) -> Found {
        match &self.networks {
            Some(networks) => networks.find(first, length),
            None => Found::NOTHING,
        }
    }

    /// The route for those of a region's clients whose network has none.
    #[inline]
    pub fn of_region(&self, region: Region) -> Option<u16> {
        let route_of = |place: Clients| {
            let index = self.places.binary_search_by_key(&place, |entry| entry.0);
            Some(self.places[index.ok()?].1)
        };
        let by_place = Clients::places_of(region).find_map(route_of);
        by_place.or(self.everyone)
    }

    /// The route that a class most likely has here, if it was counted under the `old` routes.
    pub fn successor(&self, old: Option<&Self>, class: Class, region: Region) -> Option<u16> {
        let by_network = || {
            let old = old.filter(|old| old.of_region(region) != class.route)?;
            let network = old.list(class.route)?.network?;
            self.of_subnet(network.first(), network.length()).value
        };
        by_network().or_else(|| self.of_region(region))
    }
}
