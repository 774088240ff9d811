//! The immutable rules that queries read: they locate a client, and pick its replica.

use super::client_rules::ClientRules;
use super::pick::{Client, MATCHED_POOL, NO_PREFERENCE, Pick, PickRecord};
use super::picker::{Picker, steady_draw};
use super::sharing::Sharing;
use super::{Class, Family, Pricing};
use crate::cost::Costs;
use crate::geo::{Atlas, RegionId};
use crate::limits;
use crate::net::{Prefix, is_unroutable};
use crate::observed::{Audience, network_of};
use crate::policy::{RuleKind, Service};
use crate::sharing::Schedule;
use alloc::{sync::Arc, vec::Vec};
use core::net::IpAddr;

/// How one service answers, until its next round.
#[derive(Clone, Debug)]
pub struct Rules {
    pub(super) planner: u32,
    pub(super) epoch: u8,
    pub(super) service: Arc<Service>,
    pub(super) atlas: Arc<Atlas>,
    pub(super) costs: Costs,
    pub(super) audience: Option<Arc<Audience>>,
    pub(super) client_rules: Option<Arc<ClientRules>>,
    /// Absent for a family in which the service has no answer.
    pub(super) families: [Option<FamilyRules>; 2],
}

/// The part of the rules that differs by address family.
#[derive(Clone, Debug)]
pub(super) struct FamilyRules {
    /// The pool that counts this family's requests.
    pub pool: u8,
    pub pricing: Pricing,
    /// For each replica, whether a match rule may send its clients there.
    pub matchable: Vec<bool>,
    pub sharing: Sharing,
}

impl FamilyRules {
    /// The scheduler that picks for a class, if there is one and no preference overrules it.
    #[inline]
    pub fn schedule_for(&self, class: Class) -> Option<&Schedule> {
        let Sharing::Schedule(schedule) = &self.sharing else {
            return None;
        };
        let is_out = |replica: u8| self.pricing.prices[usize::from(replica)].is_infinite();
        class.preferred.is_none_or(is_out).then_some(schedule)
    }
}

/// What the tables say about one client.
#[derive(Clone, Copy, Debug)]
pub(super) struct Located {
    pub region: RegionId,
    /// The kind and replica of the rule that holds for it.
    pub rule: Option<(RuleKind, u8)>,
    /// How many leading bits of its address decided the rest.
    pub scope: u8,
}

impl Located {
    #[inline]
    pub fn class(self) -> Class {
        Class {
            region: self.region,
            preferred: self.replica_by(RuleKind::Prefer),
        }
    }

    /// The replica that its rule names, if the rule is of this kind.
    #[inline]
    pub fn replica_by(self, kind: RuleKind) -> Option<u8> {
        let (own_kind, replica) = self.rule?;
        (own_kind == kind).then_some(replica)
    }
}

impl Rules {
    /// The service that these rules are for.
    pub fn service(&self) -> &Service {
        &self.service
    }

    /// The number of the service's planner.
    pub fn planner(&self) -> u32 {
        self.planner
    }

    /// Whether the service has addresses of this family. It is the same for every client.
    pub fn serves(&self, family: Family) -> bool {
        self.families[family as usize].is_some()
    }

    /// The family to pick in for a client that asks for none: its own, or else the other.
    pub fn family_for(&self, source: IpAddr) -> Option<Family> {
        [Family::of(source), Family::V4, Family::V6]
            .into_iter()
            .find(|family| self.serves(*family))
    }

    /// Picks a replica, without locking or allocating.
    #[inline]
    pub fn pick(&self, family: Family, client: Client, picker: &mut Picker) -> Option<Pick<'_>> {
        let Picker { row, sequences } = picker;
        self.pick_by(family, client, row, |pool, class, network| {
            sequences.draw(self.planner, pool, class, network)
        })
    }

    /// Picks a replica, and breaks ties by the client's network, so that all nodes pick alike
    /// every time.
    pub fn pick_steadily(&self, family: Family, client: Client) -> Option<Pick<'_>> {
        let draw = steady_draw(network_of(client.source));
        let mut row = [0.0; limits::REPLICAS_PER_SERVICE];
        self.pick_by(family, client, &mut row, |_, _, _| draw)
    }

    /// A match rule decides first, then a scheduler, and then prices. [`Rules::split`] gives the
    /// shares that result, so the two must change together.
    #[inline]
    fn pick_by(
        &self,
        family: Family,
        client: Client,
        row: &mut [f32],
        draw: impl FnOnce(u8, Class, Option<Prefix>) -> f32,
    ) -> Option<Pick<'_>> {
        let rules = self.families[family as usize].as_ref()?;
        let located = self.locate(rules, client);
        let class = located.class();
        let domain = self.domain(client);
        let network = domain.map(|(network, _)| network);
        let rate = domain.map_or(1.0, |(_, rate)| rate);

        let scheduled = || {
            let is_allowed = |replica| !self.costs.forbids(class.region, replica);
            rules.schedule_for(class)?.assign(rate, is_allowed)
        };
        let priced = || {
            let row = &mut row[..self.costs.replicas()];
            let draw = || draw(rules.pool, class, network);
            rules.pricing.pick(&self.costs, class, row, draw)
        };
        let replica = match located.replica_by(RuleKind::Match) {
            Some(replica) => usize::from(replica),
            None => scheduled().or_else(priced)?,
        };

        // An answer that is made for one network's load must not be cached for a wider one.
        let narrowed_scope = || match network {
            Some(network) if client.network().is_some() => located.scope.max(network.length()),
            _ => located.scope,
        };
        let (ttl, scope) = match &rules.sharing {
            Sharing::None => (self.service.ttl, located.scope),
            Sharing::Ttls(ttls) => (ttls.of(rate, 1.0), narrowed_scope()),
            Sharing::Schedule(schedule) => (schedule.ttl(rate, replica), narrowed_scope()),
        };
        Some(Pick {
            site: &self.service.replicas[replica].site,
            scope,
            ttl,
            record: self.record_of(rules, located, replica),
        })
    }

    #[inline]
    pub(super) fn record_of(
        &self,
        rules: &FamilyRules,
        located: Located,
        replica: usize,
    ) -> PickRecord {
        let is_matched = located.replica_by(RuleKind::Match).is_some();
        PickRecord {
            planner: self.planner,
            region: located.region,
            preferred: located.class().preferred.unwrap_or(NO_PREFERENCE),
            epoch: self.epoch,
            pool: if is_matched {
                MATCHED_POOL as u8
            } else {
                rules.pool
            },
            replica: replica as u8,
        }
    }

    /// The network that shares this answer, and its hits a second, where hits are known. A
    /// client network with none counts as the quietest.
    #[inline]
    pub(super) fn domain(&self, client: Client) -> Option<(Prefix, f64)> {
        let audience = self.audience.as_ref()?;
        let quietest = *audience.domains.first()?;
        let subnet = client.network();
        let network = network_of(subnet.map_or(client.source, Prefix::first));
        let known = audience.asker(network).rate;
        let rate = if known > 0.0 {
            known
        } else if subnet.is_some() {
            quietest
        } else {
            audience.typical_rate
        };
        Some((network, rate))
    }

    /// Finds a client's region and rule: by its subnet if that is known, or else by its resolver.
    #[inline]
    pub(super) fn locate(&self, rules: &FamilyRules, client: Client) -> Located {
        let Some(subnet) = client.network() else {
            return self.locate_source(rules, client.source);
        };
        let mut located = self.look_up(rules, subnet.first());
        if located.region != RegionId::UNLOCATED {
            return located;
        }
        // The resolver is the best guess at the place. Its rule holds for private clients alone, so
        // then no answer may be cached for both kinds.
        let resolver = self.look_up(rules, client.source.to_canonical());
        located.region = resolver.region;
        if located.rule.is_none() && resolver.rule.is_some() {
            located.scope = located.scope.max(subnet.length());
            if is_unroutable(subnet.first()) {
                located.rule = resolver.rule;
            }
        }
        located
    }

    /// Locates a request that names no subnet. A resolver whose clients are known counts as there.
    #[inline]
    fn locate_source(&self, rules: &FamilyRules, source: IpAddr) -> Located {
        let mut located = self.look_up(rules, source.to_canonical());
        located.scope = 0;
        // A matched client's region has already been checked against forbidden pairs.
        if let Some(audience) = &self.audience
            && located.replica_by(RuleKind::Match).is_none()
            && let Some(of_clients) = audience.asker(network_of(source)).region
        {
            located.region = of_clients;
        }
        located
    }

    #[inline]
    fn look_up(&self, rules: &FamilyRules, address: IpAddr) -> Located {
        let (region, geo_scope) = self.atlas.locate(address);
        self.apply_rule(rules, address, region, geo_scope)
    }

    /// Finds the rule for an address in a known region. A match rule is void while its replica is
    /// out, or is forbidden to the region.
    #[inline]
    pub(super) fn apply_rule(
        &self,
        rules: &FamilyRules,
        address: IpAddr,
        region: RegionId,
        geo_scope: u8,
    ) -> Located {
        let (rule, rule_scope) = match &self.client_rules {
            Some(table) => table.find(address),
            None => (None, 0),
        };
        let mut located = Located {
            region,
            rule,
            scope: rule_scope.max(geo_scope),
        };
        if let Some(replica) = located.replica_by(RuleKind::Match).map(usize::from) {
            if !rules.matchable[replica] || self.costs.forbids(region, replica) {
                located.rule = None;
            } else if !self.costs.may_forbid() {
                // The region has played no part, so the answer holds for the rule's whole network.
                located.scope = rule_scope;
            }
        }
        located
    }
}
