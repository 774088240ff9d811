//! Finds what holds for one client: its region, its match or prefer rule, and its route. It also
//! finds the *scope*, which is how many leading bits of the client's subnet decided all that.

use super::pick::{Client, Located, WHOLE_ADDRESS};
use super::rules::{FamilyRules, Rules};
use crate::geo::RegionId;
use crate::net::{Found, is_unroutable};
use crate::observed::network_of;
use crate::policy::RuleKind;
use core::net::IpAddr;

/// What the tables say about one client, whatever the state of the replicas.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entries {
    pub region: RegionId,
    geo_scope: u8,
    rule: Option<(RuleKind, u8)>,
    rule_scope: u8,
    /// The route for its network.
    route: Found,
}

impl Entries {
    /// Those of a client that is known only by its region.
    pub fn of_region(region: RegionId) -> Self {
        Self {
            region,
            geo_scope: 0,
            rule: None,
            rule_scope: 0,
            route: Found::NOTHING,
        }
    }
}

impl Rules {
    /// Locates a client: by its subnet if that is known, or else by its resolver.
    #[inline]
    pub(super) fn locate(&self, rules: &FamilyRules, client: Client) -> Located {
        let Some(subnet) = client.network() else {
            return self.locate_source(rules, client.source);
        };
        let mut entries = self.look_up(subnet.first(), subnet.length());
        if entries.region != RegionId::UNLOCATED {
            let mut located = self.decide(rules, entries);
            // A route may pass over the client's place. But a wider scope could take in private
            // subnets, to which the resolver's own rules apply.
            if located.scope < entries.geo_scope && self.may_lend_rule(client.source, entries) {
                located.scope = entries.geo_scope;
            }
            return located;
        }
        // The resolver is the best guess at the place. The rules for its network hold for private
        // clients alone, so then no answer may be cached for both kinds.
        let resolver = self.look_up(client.source.to_canonical(), WHOLE_ADDRESS);
        entries.region = resolver.region;
        let is_private = || is_unroutable(subnet.first());
        if entries.rule.is_none() && resolver.rule.is_some() {
            entries.rule_scope = entries.rule_scope.max(subnet.length());
            entries.rule = resolver.rule.filter(|_| is_private());
        }
        if entries.route.value.is_none() && resolver.route.value.is_some() {
            entries.route.scope = entries.route.scope.max(subnet.length());
            entries.route.value = resolver.route.value.filter(|_| is_private());
        }
        self.decide(rules, entries)
    }

    /// Whether a resolver has a rule or a route for its network, where a subnet has none.
    fn may_lend_rule(&self, resolver: IpAddr, subnet: Entries) -> bool {
        let Some(routes) = &self.routes else {
            return false;
        };
        let resolver = resolver.to_canonical();
        let has_route = || routes.of_subnet(resolver, WHOLE_ADDRESS).value.is_some();
        let has_rule = || {
            let client_rules = self.client_rules.as_ref();
            client_rules.is_some_and(|rules| rules.find(resolver, WHOLE_ADDRESS).0.is_some())
        };
        (subnet.route.value.is_none() && has_route()) || (subnet.rule.is_none() && has_rule())
    }

    /// Locates a request that names no subnet. A resolver whose clients are known counts as there.
    #[inline]
    fn locate_source(&self, rules: &FamilyRules, source: IpAddr) -> Located {
        let mut entries = self.look_up(source.to_canonical(), WHOLE_ADDRESS);
        if let Some(audience) = &self.audience
            && let Some(of_clients) = audience.asker(network_of(source)).region
        {
            entries.region = of_clients;
        }
        Located {
            scope: 0,
            ..self.decide(rules, entries)
        }
    }

    /// Looks up the subnet that starts at `first`, and has that `length`.
    #[inline]
    pub(super) fn look_up(&self, first: IpAddr, length: u8) -> Entries {
        // Scope 0 would let a resolver keep the answer for clients of the other address family
        // too. So any table takes a bit, though it may be blank for the whole of this family.
        let (region, geo_scope) = self.atlas.locate(first);
        let mut entries = Entries::of_region(region);
        entries.geo_scope = geo_scope.max(u8::from(!self.atlas.is_empty()));
        if let Some(client_rules) = &self.client_rules {
            let (rule, scope) = client_rules.find(first, length);
            entries.rule = rule;
            entries.rule_scope = scope.max(1);
        }
        if let Some(routes) = &self.routes
            && routes.has_networks()
        {
            entries.route = routes.of_subnet(first, length);
            entries.route.scope = entries.route.scope.max(1);
        }
        entries
    }

    /// Applies the entries to the replicas as they stand. A match rule is void while its replica is
    /// out, or is forbidden to the region.
    #[inline]
    pub(super) fn decide(&self, rules: &FamilyRules, entries: Entries) -> Located {
        let mut located = Located {
            region: entries.region,
            rule: entries.rule,
            route: None,
            scope: entries.rule_scope.max(entries.geo_scope),
        };
        if let Some(replica) = located.replica_by(RuleKind::Match).map(usize::from) {
            if !rules.matchable[replica] || self.costs.forbids(entries.region, replica) {
                located.rule = None;
            } else if !self.costs.may_forbid() {
                // The region has played no part, so the answer holds for the rule's whole network.
                located.scope = entries.rule_scope;
            }
        }
        if self.routes.is_some() {
            self.add_route(rules, entries, &mut located);
        }
        located
    }

    /// Finds the client's route. No match or prefer rule takes it out of a closed list.
    fn add_route(&self, rules: &FamilyRules, entries: Entries, located: &mut Located) {
        let Some(routing) = &rules.pricing.routing else {
            return;
        };
        let routes = &routing.routes;
        let by_place = || routes.of_region(self.atlas.region(entries.region));
        located.route = entries.route.value.or_else(by_place);
        if let Some(list) = routes.list(located.route).filter(|list| list.is_closed) {
            let is_listed = |(_, replica): &(RuleKind, u8)| list.includes(usize::from(*replica));
            located.rule = located.rule.filter(is_listed);
        }

        let is_matched = located.replica_by(RuleKind::Match).is_some();
        if is_matched && !routes.has_closed_list() {
            return;
        }
        let is_routed_by_place = routes.has_places() && entries.route.value.is_none();
        let goes_by_distance = !is_matched && !routing.ignores_distance(located.route);
        located.scope = entries.rule_scope.max(entries.route.scope);
        if is_routed_by_place || goes_by_distance || self.costs.may_forbid() {
            located.scope = located.scope.max(entries.geo_scope);
        }
    }
}
