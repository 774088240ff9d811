//! The immutable rules that queries read.

use super::sharing::Sharing;
use super::{Class, Family, Pricing};
use crate::cost::Costs;
use crate::geo::{Atlas, RegionId};
use crate::limits;
use crate::net::{Prefix, PrefixTable, is_unroutable};
use crate::observed::{Audience, network_of};
use crate::policy::{RuleKind, Service, Site};
use crate::random::Random;
use alloc::{boxed::Box, sync::Arc, vec::Vec};
use core::net::IpAddr;

/// Who is asking.
#[derive(Clone, Copy, Debug)]
pub struct Client {
    /// The sender of the request; for DNS, the resolver.
    pub source: IpAddr,
    /// The network that a resolver says it asks for.
    pub subnet: Option<Prefix>,
}

impl Client {
    /// The subnet, unless it is the `/0` by which a client declines to give one.
    #[inline]
    pub fn network(self) -> Option<Prefix> {
        self.subnet.filter(|subnet| subnet.length() > 0)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Pick<'a> {
    pub site: &'a Site,
    /// How many leading bits of the client's subnet decided the pick.
    pub scope: u8,
    pub ttl: u32,
    pub record: PickRecord,
}

/// One answered request, to be handed to [`Planner::record`](super::Planner::record).
#[derive(Clone, Copy, Debug)]
pub struct PickRecord {
    /// The number that the host gave the service's planner.
    pub planner: u32,
    pub(super) region: RegionId,
    pub(super) preferred: u8,
    pub(super) epoch: u8,
    pub(super) pool: u8,
    pub(super) replica: u8,
}

pub(super) const NO_PREFERENCE: u8 = u8::MAX;
/// The pool that counts matched clients, after one pool for each family.
pub(super) const MATCHED_POOL: usize = 2;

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
    pub(super) families: [Option<FamilyRules>; 2],
}

#[derive(Clone, Debug)]
pub(super) struct FamilyRules {
    pub pool: u8,
    pub pricing: Pricing,
    pub matchable: Vec<bool>,
    pub sharing: Sharing,
}

/// What the tables say about one client.
#[derive(Clone, Copy, Debug)]
pub(super) struct Located {
    pub region: RegionId,
    pub rule: Option<(RuleKind, u8)>,
    pub scope: u8,
}

impl Rules {
    pub fn service(&self) -> &Service {
        &self.service
    }

    /// The number that the host gave the service's planner.
    pub fn planner(&self) -> u32 {
        self.planner
    }

    /// Whether the service has addresses of this family. It is the same for every client.
    pub fn serves(&self, family: Family) -> bool {
        self.families[family as usize].is_some()
    }

    /// Picks a replica, without locking or allocating.
    #[inline]
    pub fn pick(&self, family: Family, client: Client, picker: &mut Picker) -> Option<Pick<'_>> {
        let Picker { row, sequences } = picker;
        self.pick_by(family, client, row, |pool, class, network| {
            sequences.draw(self.planner, pool, class, network)
        })
    }

    /// Breaks ties by the client's network, so that all nodes pick alike every time.
    pub fn pick_steadily(&self, family: Family, client: Client) -> Option<Pick<'_>> {
        let draw = fraction(spread(network_of(client.source)).wrapping_mul(Sequences::GOLDEN));
        self.pick_by(
            family,
            client,
            &mut [0.0; limits::REPLICAS_PER_SERVICE],
            |_, _, _| draw,
        )
    }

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
        let rate = domain.map_or(1.0, |(_, rate)| rate);
        let scheduled = || match &rules.sharing {
            Sharing::Schedule(schedule)
                if class
                    .preferred
                    .is_none_or(|at| rules.pricing.prices[usize::from(at)].is_infinite()) =>
            {
                schedule.assign(rate, |replica| !self.costs.forbids(class.region, replica))
            }
            _ => None,
        };
        let (pool, replica) = match located.rule {
            Some((RuleKind::Match, replica)) => (MATCHED_POOL as u8, usize::from(replica)),
            _ => {
                let draw = || draw(rules.pool, class, domain.map(|(network, _)| network));
                let priced = || {
                    rules
                        .pricing
                        .pick(&self.costs, class, &mut row[..self.costs.replicas()], draw)
                };
                (rules.pool, scheduled().or_else(priced)?)
            }
        };
        // An answer that is made for one network's load must not be cached for a wider one.
        let narrow = || {
            domain
                .filter(|_| client.network().is_some())
                .map_or(0, |(network, _)| network.length())
        };
        let (ttl, scope) = match &rules.sharing {
            Sharing::None => (self.service.ttl, located.scope),
            Sharing::Ttls(ttls) => (ttls.of(rate, 1.0), located.scope.max(narrow())),
            Sharing::Schedule(schedule) => {
                (schedule.ttl(rate, replica), located.scope.max(narrow()))
            }
        };
        let record = PickRecord {
            planner: self.planner,
            region: class.region,
            preferred: class.preferred.unwrap_or(NO_PREFERENCE),
            epoch: self.epoch,
            pool,
            replica: replica as u8,
        };
        Some(Pick {
            site: &self.service.replicas[replica].site,
            scope,
            ttl,
            record,
        })
    }

    /// The network that shares this answer, and its hits a second, where hits are known. A
    /// client network with none counts as the quietest.
    #[inline]
    pub(super) fn domain(&self, client: Client) -> Option<(Prefix, f64)> {
        let audience = self.audience.as_ref()?;
        let subnet = client.network();
        let (network, quietest) = (
            network_of(subnet.map_or(client.source, Prefix::first)),
            *audience.domains.first()?,
        );
        let unknown = if subnet.is_some() {
            quietest
        } else {
            audience.typical_rate
        };
        Some((
            network,
            Some(audience.asker(network).rate)
                .filter(|rate| *rate > 0.0)
                .unwrap_or(unknown),
        ))
    }

    /// A pick, and then the next cheapest replicas of its tier, up to `count` in all.
    pub fn with_runners_up<'a>(
        &'a self,
        family: Family,
        client: Client,
        first: Pick<'a>,
        count: usize,
    ) -> Vec<Pick<'a>> {
        let (mut picks, tier) = (alloc::vec![first], |pick: &Pick<'_>| pick.site.tier());
        while picks.len() < count
            && let Some(next) = self
                .pick_another(family, client, &picks)
                .filter(|next| tier(next) == tier(&first))
        {
            picks.push(next);
        }
        picks
    }

    /// The cheapest replica that has not been tried, for a request that could not be delivered.
    pub fn pick_another(
        &self,
        family: Family,
        client: Client,
        tried: &[Pick<'_>],
    ) -> Option<Pick<'_>> {
        let (rules, last) = (self.families[family as usize].as_ref()?, tried.last()?);
        let (class, mut row) = (
            self.locate(rules, client).class(),
            alloc::vec![0.0; self.costs.replicas()],
        );
        // A matched client, or one that only a spare may take, has no second choice.
        if usize::from(last.record.pool) == MATCHED_POOL
            || rules
                .pricing
                .fill_costs(&self.costs, class, &mut row)
                .is_some()
        {
            return None;
        }
        let total = |replica: &usize| row[*replica] + rules.pricing.prices[*replica];
        let is_new = |replica: &usize| {
            tried
                .iter()
                .all(|pick| usize::from(pick.record.replica) != *replica)
        };
        let (replicas, reserved) = (&self.service.replicas, super::reserved(&self.service));
        let backups = rules
            .pricing
            .spares
            .iter()
            .copied()
            .filter(|at| rules.matchable[*at] && !reserved[*at] && row[*at].is_finite());
        let backup = || {
            backups.filter(is_new).min_by(|a, b| {
                replicas[*a]
                    .site
                    .tier()
                    .cmp(&replicas[*b].site.tier())
                    .then(row[*a].total_cmp(&row[*b]))
            })
        };
        let members = (0..row.len()).filter(|replica| total(replica).is_finite());
        let replica = members
            .filter(is_new)
            .min_by(|a, b| total(a).total_cmp(&total(b)))
            .or_else(backup)?;
        Some(Pick {
            site: &self.service.replicas[replica].site,
            record: PickRecord {
                replica: replica as u8,
                ..last.record
            },
            ..*last
        })
    }

    #[inline]
    pub(super) fn locate(&self, rules: &FamilyRules, client: Client) -> Located {
        let by_source = || self.look_up(rules, client.source.to_canonical());
        let Some(subnet) = client.network() else {
            let located = by_source();
            let of_clients = self
                .audience
                .as_ref()
                .and_then(|audience| audience.asker(network_of(client.source)).region);
            // A matched client's region has already been checked against forbidden pairs.
            let region =
                of_clients.filter(|_| located.rule.is_none_or(|(kind, _)| kind != RuleKind::Match));
            return Located {
                scope: 0,
                region: region.unwrap_or(located.region),
                ..located
            };
        };
        let located = self.look_up(rules, subnet.first());
        if located.region != RegionId::UNLOCATED {
            return located;
        }
        // The resolver is the best guess at the place. Its rule holds for private clients alone, so
        // then no answer may be cached for both kinds.
        let resolver = by_source();
        let scope = located.scope.max(
            resolver
                .rule
                .filter(|_| located.rule.is_none())
                .map_or(0, |_| subnet.length()),
        );
        let rule = located
            .rule
            .or(resolver.rule.filter(|_| is_unroutable(subnet.first())));
        Located {
            region: resolver.region,
            rule,
            scope,
        }
    }

    #[inline]
    fn look_up(&self, rules: &FamilyRules, address: IpAddr) -> Located {
        let (region, geo_scope) = self.atlas.locate(address);
        let (rule, scope) = self
            .client_rules
            .as_ref()
            .map_or((None, 0), |table| table.find(address));
        match rule {
            Some((RuleKind::Match, replica))
                if rules.matchable[usize::from(replica)] && !self.costs.may_forbid() =>
            {
                Located {
                    region,
                    rule,
                    scope,
                }
            }
            Some((RuleKind::Match, replica))
                if rules.matchable[usize::from(replica)]
                    && !self.costs.forbids(region, replica.into()) =>
            {
                Located {
                    region,
                    rule,
                    scope: scope.max(geo_scope),
                }
            }
            Some((RuleKind::Prefer, _)) => Located {
                region,
                rule,
                scope: scope.max(geo_scope),
            },
            _ => Located {
                region,
                rule: None,
                scope: scope.max(geo_scope),
            },
        }
    }
}

impl Located {
    pub fn class(self) -> Class {
        let preferred = self
            .rule
            .filter(|(kind, _)| *kind == RuleKind::Prefer)
            .map(|(_, replica)| replica);
        Class {
            region: self.region,
            preferred,
        }
    }
}

/// A service's match and prefer rules. The longest prefix wins.
#[derive(Debug)]
pub(super) struct ClientRules(PrefixTable);

impl ClientRules {
    const MATCH: u16 = 0x100;

    pub fn new(service: &Service) -> Self {
        Self(PrefixTable::from_prefixes(service.rules.iter().filter_map(
            |rule| {
                let kind = if rule.kind == RuleKind::Match {
                    Self::MATCH
                } else {
                    0
                };
                Some((
                    rule.clients,
                    kind | service.index_of(&rule.replica).ok()? as u16,
                ))
            },
        )))
    }

    fn find(&self, address: IpAddr) -> (Option<(RuleKind, u8)>, u8) {
        let found = self.0.find(address);
        let kind = |value: u16| {
            if value & Self::MATCH == 0 {
                RuleKind::Prefer
            } else {
                RuleKind::Match
            }
        };
        (
            found.value.map(|value| (kind(value), value as u8)),
            found.scope,
        )
    }
}

/// One thread's state for picking.
pub struct Picker {
    row: [f32; limits::REPLICAS_PER_SERVICE],
    sequences: Sequences,
}

impl Picker {
    pub fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let states: Vec<u32> = (0..1 << Sequences::BITS)
            .map(|_| random.bits() as u32)
            .collect();
        Self {
            row: [0.0; limits::REPLICAS_PER_SERVICE],
            sequences: Sequences(states.into()),
        }
    }
}

/// Golden-ratio sequences, which hit a share to within a few draws where dice need thousands.
/// Classes that hash to one slot share a sequence, which at worst makes it as even as dice.
struct Sequences(Box<[u32]>);

impl Sequences {
    const BITS: u32 = 12;
    const GOLDEN: u32 = 0x9e37_79b9;

    /// Where hits are known each network has its own, so that a busy one is split over time.
    #[inline]
    fn draw(&mut self, planner: u32, pool: u8, class: Class, network: Option<Prefix>) -> f32 {
        let network = network.map_or(0, spread);
        let preferred = u32::from(class.preferred.unwrap_or(NO_PREFERENCE));
        let key = network
            ^ planner.wrapping_mul(0x85eb_ca6b)
            ^ class.region.0
            ^ preferred << 20
            ^ u32::from(pool) << 28;
        let state = &mut self.0[(key.wrapping_mul(Self::GOLDEN) >> (32 - Self::BITS)) as usize];
        *state = state.wrapping_add(Self::GOLDEN);
        fraction(*state)
    }
}

#[inline]
fn spread(network: Prefix) -> u32 {
    match network.first() {
        IpAddr::V4(v4) => v4.to_bits().wrapping_mul(0xc2b2_ae35).rotate_left(13),
        IpAddr::V6(v6) => Random::new((v6.to_bits() >> 64) as u64).bits() as u32,
    }
}

#[inline]
fn fraction(bits: u32) -> f32 {
    (bits >> 8) as f32 / (1 << 24) as f32
}
