//! Finds what a customer should know about a service's routes, and about its rules for networks.

use super::network_rules::longest_subnet;
use super::routes::{List, Routes};
use super::{Family, Member, Planner};
use crate::geo::Region;
use crate::net::Prefix;
use crate::policy::{ClientRule, Limit, Solver};
use crate::route::{Clients, Route};
use alloc::{format, string::String, vec::Vec};

impl Planner {
    pub(super) fn route_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.warn_of_long_networks());
        let Some(routes) = &self.routes else {
            return warnings;
        };
        warnings.extend(self.warn_of_unknown_places());
        warnings.extend(self.warn_of_void_rules(routes));
        warnings.extend(self.warn_of_empty_lists(routes));
        for family in self.planned_families() {
            warnings.extend(self.warn_of_unlisted(routes, family));
        }
        for (index, replica) in self.inputs.service.replicas.iter().enumerate() {
            // A closed list names a matched replica in order to let the match hold.
            let names_it = |list: &List| !list.is_closed && list.includes(index);
            if self.reserved[index] && routes.lists().iter().any(names_it) {
                let name = &replica.site.name;
                warnings.push(format!("replica {name} is matched, so routes pass over it"));
            }
        }
        warnings
    }

    /// What to say of a member whose planned share misses its band, if routes are the cause.
    pub(super) fn warn_of_conflict(&self, family: Family, member: &Member) -> Option<String> {
        let service = &self.inputs.service;
        let has_given_way = match service.solver {
            Solver::Sketch => self.pools[family as usize].balancer.has_given_way(),
            // Its nodes do not know each other's routed demand, so any miss counts.
            Solver::Paper { .. } => self.routes.is_some(),
        };
        if !has_given_way {
            return None;
        }
        let (limits, limit) = match member.limit {
            Limit::Weight { .. } => ("weights", "weight"),
            Limit::Cap { .. } => ("caps", "cap"),
            Limit::None => ("drains", "drain"),
        };
        let name = &service.replicas[member.replica].site.name;
        Some(format!(
            "routes and {limits} cannot both hold: routes win, and replica {name} is outside \
             the share that its {limit} gives"
        ))
    }

    /// This conflict is certain before any request has come.
    fn warn_of_unlisted(&self, routes: &Routes, family: Family) -> Option<String> {
        routes.everyone()?;
        let bands = &self.pools[family as usize].balancer.bands().bands;
        let is_listed = |replica| routes.lists().iter().any(|list| list.includes(replica));
        let mut members = self.membership(family).members.iter().zip(bands);
        let (member, _) =
            members.find(|(member, band)| band.low > 0.0 && !is_listed(member.replica))?;
        let name = &self.inputs.service.replicas[member.replica].site.name;
        Some(format!(
            "routes and weights cannot both hold: every client has a route, and none lists \
             replica {name}"
        ))
    }

    /// HTTP sees a client's whole address, but DNS only what its resolver passes on.
    fn warn_of_long_networks(&self) -> Option<String> {
        let service = &self.inputs.service;
        if service.http.is_some() {
            return None;
        }
        let of_rules = service.rules.iter().map(|rule| rule.clients);
        let networks = of_rules.chain(service.routes.iter().flat_map(Route::networks));
        let is_long = |network: &Prefix| network.length() > longest_subnet(network.first());
        let (first, more) = first_and_more(networks.filter(is_long))?;
        Some(format!(
            "the rule for {first}{more} is longer than the client subnets that resolvers send \
             (/24 and /56), and applies only to a subnet that it covers, or to a resolver's own \
             address"
        ))
    }

    fn warn_of_unknown_places(&self) -> Option<String> {
        let regions = self.inputs.atlas.regions();
        let tells = |knows: fn(&Region) -> bool| regions.iter().any(knows);
        let continents = tells(|region| region.continent.is_some());
        let countries = tells(|region| region.country.is_some());
        let subdivisions = tells(|region| region.subdivision.is_some());
        let is_unknown = |clients: &&Clients| match clients {
            Clients::Continent(_) => !continents,
            Clients::Country(_) => !countries,
            Clients::Subdivision(_) => !subdivisions,
            Clients::Everyone | Clients::Network(_) => false,
        };
        let routes = self.inputs.service.routes.iter();
        let clients = routes.flat_map(|route| &route.clients);
        let (first, more) = first_and_more(clients.filter(is_unknown))?;
        Some(format!(
            "the route for {first}{more} has no clients, since no geo source of this node tells \
             such places"
        ))
    }

    fn warn_of_void_rules(&self, routes: &Routes) -> Option<String> {
        let service = &self.inputs.service;
        let atlas = &self.inputs.atlas;
        let is_void = |rule: &&ClientRule| {
            let first = rule.clients.first();
            let by_network = routes.of_subnet(first, rule.clients.length()).value;
            let by_place = || routes.of_region(atlas.region(atlas.locate(first).0));
            let Some(list) = routes.list(by_network.or_else(by_place)) else {
                return false;
            };
            let replica = service.index_of(&rule.replica);
            list.is_closed && replica.is_ok_and(|replica| !list.includes(replica))
        };
        let (first, more) = first_and_more(service.rules.iter().filter(is_void))?;
        Some(format!(
            "the rule for {}{more} has no effect: its route keeps clients to its list, and does \
             not list replica {}",
            first.clients, first.replica
        ))
    }

    /// A list that lacks one family, or that is empty on purpose, is no news.
    fn warn_of_empty_lists(&self, routes: &Routes) -> Option<String> {
        let is_refused = |index: &usize| {
            let families = self.families.iter();
            let mut routings = families.filter_map(|family| family.routing.as_ref());
            let has_replicas = routes.lists()[*index].replicas().len() > 0;
            has_replicas && routings.all(|routing| routing.refuses(Some(*index as u16)))
        };
        let (first, more) = first_and_more((0..routes.lists().len()).filter(is_refused))?;
        let clients = self.inputs.service.routes[first].clients.first()?;
        Some(format!(
            "the route for {clients}{more} has no replica up and says otherwise = \"none\", so \
             its clients get no answer"
        ))
    }
}

/// The first item, and words for how many follow it. A service may have thousands of rules.
fn first_and_more<T>(mut items: impl Iterator<Item = T>) -> Option<(T, String)> {
    let first = items.next()?;
    let more = match items.count() {
        0 => String::new(),
        count => format!(" (and {count} more)"),
    };
    Some((first, more))
}
