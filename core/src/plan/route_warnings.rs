//! Finds what a customer should know about a service's routes, and about its rules for networks.

use super::network_rules::longest_subnet;
use super::routes::{List, Routes};
use super::routing::Routing;
use super::{Family, Member, Planner, Standing};
use crate::net::Prefix;
use crate::place::Continent;
use crate::policy::{ClientRule, Limit, Solver};
use crate::route::{Clients, Route};
use alloc::{collections::BTreeSet, format, string::String, vec::Vec};

impl Planner {
    pub(super) fn route_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.warn_of_long_networks());
        let Some(routes) = &self.routes else {
            return warnings;
        };
        warnings.extend(self.warn_of_unknown_places());
        warnings.extend(self.warn_of_void_rules(routes));
        warnings.extend(self.warn_of_refusals(routes));
        warnings.extend(self.warn_of_down_answers(routes));
        for family in self.planned_families() {
            warnings.extend(self.warn_of_unlisted(routes, family));
        }
        for (index, replica) in self.inputs.service.replicas.iter().enumerate() {
            // A closed list names a matched replica in order to let the match hold.
            let names_it = |list: &List| !list.is_closed && list.includes(index);
            if self.reserved[index] && routes.lists().iter().any(names_it) {
                let name = &replica.endpoint.name;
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
        // One family may exceed its part of a cap while the other makes room.
        let load_in = |family| self.planned_load(family, member.replica);
        let load: f64 = self.planned_families().map(load_in).sum();
        let is_staying = member.standing == Standing::Staying;
        let holds_its_cap = is_staying && member.limit.cap().is_some_and(|cap| load <= cap);
        if !has_given_way || holds_its_cap {
            return None;
        }
        let (limits, limit) = match member.limit {
            Limit::Weight { .. } => ("weights", "weight"),
            Limit::Cap { .. } => ("caps", "cap"),
            Limit::None => ("drains", "drain"),
        };
        let name = &service.replicas[member.replica].endpoint.name;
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
        let name = &self.inputs.service.replicas[member.replica].endpoint.name;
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

    /// A mistyped place would let its clients slip past their route.
    fn warn_of_unknown_places(&self) -> Option<String> {
        let regions = self.inputs.atlas.regions();
        let tells_continents = regions.iter().any(|region| region.continent.is_some());
        let tells_countries = regions.iter().any(|region| region.country.is_some());
        // A real country may be too small for any source to list, which is no mistake.
        let is_in_doubt = |clients: &Clients| match clients {
            Clients::Continent(_) => !tells_continents,
            Clients::Country(country) => !tells_countries || Continent::of(*country).is_none(),
            Clients::Subdivision(_) => true,
            Clients::Everyone | Clients::Network(_) => false,
        };
        let routes = self.inputs.service.routes.iter();
        let clients = routes.flat_map(|route| route.clients.iter().copied());
        let mut unknown: BTreeSet<Clients> = clients.filter(is_in_doubt).collect();
        for place in regions.iter().copied().flat_map(Clients::places_of) {
            unknown.remove(&place);
            if unknown.is_empty() {
                break;
            }
        }
        let (first, more) = first_and_more(unknown.into_iter())?;
        Some(format!(
            "the route for {first}{more} has no clients, since no geo source of this node knows \
             that place"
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
    fn warn_of_refusals(&self, routes: &Routes) -> Option<String> {
        // A service with no answer at all has a warning of its own.
        self.routings().next()?;
        let clients = self.name_routes(routes, |route| {
            let is_empty = routes.list(route).is_none_or(List::is_empty);
            !is_empty && self.routings().all(|routing| routing.refuses(route))
        })?;
        Some(format!(
            "the route for {clients} has no replica up and keeps to its list, so its clients get \
             no answer"
        ))
    }

    fn warn_of_down_answers(&self, routes: &Routes) -> Option<String> {
        let clients = self.name_routes(routes, |route| {
            let mut routings = self.routings();
            routings.any(|routing| routing.answers_while_down(route))
        })?;
        Some(format!(
            "the route for {clients} has no replica up and says otherwise = \"answer\", so its \
             clients get one that is down or drained"
        ))
    }

    /// The routing of each family that has answers.
    fn routings(&self) -> impl Iterator<Item = &Routing> {
        let families = self.families.iter();
        families.filter_map(|family| family.routing.as_ref())
    }

    /// Names the first route that passes the test by its clients, and counts the others.
    fn name_routes(&self, routes: &Routes, test: impl Fn(Option<u16>) -> bool) -> Option<String> {
        let indexes = 0..routes.lists().len() as u16;
        let (first, more) = first_and_more(indexes.filter(|index| test(Some(*index))))?;
        let route = &self.inputs.service.routes[usize::from(first)];
        Some(format!("{}{more}", route.clients.first()?))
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
