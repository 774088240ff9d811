//! The immutable rules that queries read: they locate a client, and pick its replica.

use super::client_rules::ClientRules;
use super::pick::{
    Client, Located, MATCHED_POOL, NO_PREFERENCE, NO_ROUTE, Pick, PickRecord, WHOLE_ADDRESS,
};
use super::picker::{Picker, steady_draw};
use super::routes::Routes;
use super::sharing::Sharing;
use super::{Class, Family, Pricing};
use crate::cost::Costs;
use crate::geo::Atlas;
use crate::limits;
use crate::net::Prefix;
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
    pub(super) routes: Option<Arc<Routes>>,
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
    /// Whether a client counts in the split. A matched one does not, nor one whose route keeps it
    /// from every member.
    #[inline]
    pub fn is_in_split(&self, located: Located) -> bool {
        let routing = self.pricing.routing.as_ref();
        let is_kept_out = routing.is_some_and(|routing| routing.bypasses_split(located.route));
        located.replica_by(RuleKind::Match).is_none() && !is_kept_out
    }

    /// The scheduler that picks for a class, unless a preference or a route overrules it.
    #[inline]
    pub fn schedule_for(&self, class: Class) -> Option<&Schedule> {
        let Sharing::Schedule(schedule) = &self.sharing else {
            return None;
        };
        let is_out = |replica: u8| !self.pricing.is_open_to_all(replica.into());
        let is_routed = self.pricing.list_in_force(class).is_some();
        (class.preferred.is_none_or(is_out) && !is_routed).then_some(schedule)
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

    /// Whether all replicas are hosts for which this node has no address, though another node may.
    pub fn is_unresolved(&self) -> bool {
        let service = self.service();
        let mut endpoints = service.replicas.iter().map(|replica| &replica.endpoint);
        let gives_addresses = service.http.is_none() && !service.cname;
        gives_addresses
            && !service.replicas.is_empty()
            && endpoints.all(|endpoint| endpoint.host.is_some() && endpoint.addresses.is_empty())
    }

    /// Whether the service has addresses of this family. It is the same for every client, though
    /// a route may still [refuse](Self::refusal_scope) some.
    pub fn serves(&self, family: Family) -> bool {
        self.families[family as usize].is_some()
    }

    /// The family to pick in for a client that asks for none: its own, or else the other.
    pub fn family_for(&self, source: IpAddr) -> Option<Family> {
        let client = Client {
            source,
            subnet: Some(Prefix::around(source, WHOLE_ADDRESS)),
        };
        [Family::of(source), Family::V4, Family::V6]
            .into_iter()
            .find(|family| self.serves(*family) && !self.refuses(*family, client))
    }

    /// Whether the client has a closed list, with no replica for this family.
    fn refuses(&self, family: Family, client: Client) -> bool {
        let Some(rules) = &self.families[family as usize] else {
            return false;
        };
        let Some(routing) = &rules.pricing.routing else {
            return false;
        };
        let located = self.locate(rules, client);
        located.replica_by(RuleKind::Match).is_none() && routing.refuses(located.route)
    }

    /// The scope of the empty answer, for a client that gets no [`pick`](Self::pick). It is 0 if
    /// nobody gets one, and otherwise keeps a route's refusal from being cached for other clients.
    pub fn refusal_scope(&self, family: Family, client: Client) -> u8 {
        let rules = self.families[family as usize].as_ref();
        rules.map_or(0, |rules| self.locate(rules, client).scope)
    }

    /// Picks a replica, without locking or allocating. `None` if the family is not served, or if
    /// the client's route leaves it nothing.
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
            endpoint: &self.service.replicas[replica].endpoint,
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
        PickRecord {
            planner: self.planner,
            region: located.region,
            preferred: located.class().preferred.unwrap_or(NO_PREFERENCE),
            route: located.route.unwrap_or(NO_ROUTE),
            epoch: self.epoch,
            pool: if rules.is_in_split(located) {
                rules.pool
            } else {
                MATCHED_POOL as u8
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
}
