//! Describes a planner's state to its customer.

use super::rules::MATCHED_POOL;
use super::sharing::Sharing;
use super::{Class, Client, Family, Planner, ReplicaState};
use crate::net::Prefix;
use crate::observed::network_of;
use crate::policy::{AllDown, HttpMode, Limit, RuleKind};
use crate::report::{Choice, Clients, Explanation, ReplicaStatus, Status};
use crate::solver::Overload;
use alloc::string::{String, ToString};
use alloc::{format, vec::Vec};
use core::net::IpAddr;

/// A planned share further than this outside its band has given way.
const MISSED: f64 = 0.0025;

impl Planner {
    pub fn status(&self, name: String) -> Status {
        let positions = self.inputs.positions();
        let (mut replicas, hits) = (
            Vec::new(),
            Family::BOTH.map(|family| self.actual_hits(family)),
        );
        for (family, index) in self.rows() {
            let replica = &self.inputs.service.replicas[index];
            let pool = &self.pools[family as usize];
            let member = self.member_index(family, index);
            let band = member.and_then(|member| pool.balancer.bands().bands.get(member));
            let (target, tolerance, cap) = match replica.limit {
                Limit::Weight { tolerance, .. } => {
                    let (target, tolerance) =
                        band.map_or((0.0, 0.0), |band| (band.target, tolerance));
                    (Some(target), Some(tolerance), None)
                }
                Limit::Cap { rate, .. } => (None, None, Some(rate)),
                Limit::None => (None, None, None),
            };
            let hits = hits[family as usize]
                .as_ref()
                .filter(|_| pool.hit_rate.is_some())
                .map(|hits| {
                    let own = member.map_or(0.0, |member| hits[member]);
                    (own / hits.iter().sum::<f64>().max(f64::MIN_POSITIVE), own)
                });
            let (actual, rate) = hits.unwrap_or_else(|| self.answered(family as usize, index));
            replicas.push(ReplicaStatus {
                name: replica.site.name.clone(),
                family: self.family_label(family),
                state: self.inputs.states[index],
                matched: self.reserved[index],
                location: positions[index],
                target,
                tolerance,
                cap,
                planned: self.planned(family, index),
                actual,
                rate: rate + self.answered(MATCHED_POOL, index).1,
                price: self.price(family, index),
            });
        }
        Status {
            name,
            ttl: self.inputs.service.ttl,
            rate: self.pools.iter().map(|pool| pool.rate()).sum(),
            in_hits: self.pools.iter().any(|pool| pool.hit_rate.is_some()),
            scheduler: self.scheduler_name(),
            replicas,
            overload: self.overload(),
            warnings: self.warnings(),
            plugin: None,
        }
    }

    pub fn explain(&self, name: String, client: IpAddr) -> Explanation {
        let (client, rules, positions) =
            (client.to_canonical(), self.rules(), self.inputs.positions());
        let (region_id, scope) = self.inputs.atlas.locate(client);
        let asker = self
            .inputs
            .audience
            .as_ref()
            .map(|audience| audience.asker(network_of(client)))
            .unwrap_or_default();
        let region = self.inputs.atlas.region(region_id);
        // A known resolver is answered as its clients would be.
        let mapped_from = asker.region.unwrap_or(region_id);
        let (costs, origin) = (
            self.costs.row(mapped_from),
            self.inputs.atlas.region(mapped_from).position,
        );
        let site_name = |index: usize| self.inputs.service.replicas[index].site.name.clone();
        let mut explanation = Explanation {
            name,
            client,
            network: Prefix::around(client, scope).to_string(),
            location: region.position,
            country: region.country,
            rule: None,
            scheduler: self.scheduler_name(),
            hidden_load: (asker.rate > 0.0).then_some(asker.rate),
            clients_location: asker
                .region
                .and_then(|region| self.inputs.atlas.region(region).position),
            replicas: Vec::new(),
            plugin: None,
        };
        for (family, index) in self.rows() {
            let share = rules.families[family as usize]
                .as_ref()
                .map_or(0.0, |family_rules| {
                    let asker = Client {
                        source: client,
                        subnet: Some(Prefix::around(client, 128)),
                    };
                    let located = rules.locate(family_rules, asker);
                    explanation.network = Prefix::around(client, located.scope).to_string();
                    if let Some((kind, replica)) = located.rule {
                        explanation.rule = Some((kind, site_name(replica.into())));
                    }
                    match (located.rule, &family_rules.sharing) {
                        (Some((RuleKind::Match, replica)), _) => {
                            f64::from(usize::from(replica) == index)
                        }
                        (None, Sharing::Schedule(schedule)) => schedule.expected_share(index),
                        _ => family_rules.pricing.shares(
                            &self.costs,
                            Class {
                                region: mapped_from,
                                ..located.class()
                            },
                        )[index],
                    }
                });
            let measured = self
                .inputs
                .measured
                .as_ref()
                .and_then(|measured| measured.get(mapped_from, index));
            explanation.replicas.push(Choice {
                measured_ms: measured.map(|(ms, _)| ms.into()),
                samples: measured.map_or(0, |(_, samples)| samples),
                name: site_name(index),
                family: self.family_label(family),
                state: self.inputs.states[index],
                distance_km: origin
                    .zip(positions[index])
                    .map(|(from, to)| from.distance_km(to)),
                cost: finite(costs[index]),
                price: self.price(family, index),
                share,
            });
        }
        explanation
    }

    /// Where this node's clients are, at most `most` regions with the busiest first.
    pub fn clients(&self, most: usize) -> Vec<Clients> {
        let Some(pool) = self
            .planned_families()
            .next()
            .map(|family| &self.pools[family as usize])
        else {
            return Vec::new();
        };
        let mut mix = pool.demand.estimate().mix;
        mix.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut row = alloc::vec![0.0; self.costs.replicas()];
        let describe = |(class, share): (Class, f64)| {
            let replica = pool
                .balancer
                .pricing()
                .pick(&self.costs, class, &mut row, || 0.5)?;
            Some(Clients {
                location: self.inputs.atlas.region(class.region).position,
                share,
                replica: self.inputs.service.replicas[replica].site.name.clone(),
            })
        };
        mix.into_iter().take(most).filter_map(describe).collect()
    }

    pub fn overload(&self) -> Option<Overload> {
        self.planned_families()
            .find_map(|family| self.pools[family as usize].balancer.bands().overload)
    }

    fn scheduler_name(&self) -> Option<String> {
        self.inputs.service.steering.scheduler.map(String::from)
    }

    fn warnings(&self) -> Vec<String> {
        let service = &self.inputs.service;
        let mut warnings: Vec<String> = Vec::new();
        let mut warn = |text: String| {
            if !warnings.contains(&text) {
                warnings.push(text);
            }
        };
        if self.inputs.atlas.is_empty() {
            warn("this node has no geo source, so it splits by weight alone and cannot tell what is near".into());
        }
        if self.planned_families().next().is_none() {
            let key = if service.all_down == AllDown::None {
                ", and all_down is \"none\""
            } else {
                ""
            };
            warn(format!(
                "no replica can take traffic{key}, so answers are empty"
            ));
        }
        match self.overload() {
            Some(Overload::FallbackWeights) => {
                warn("the caps cannot hold the load; fallback weights apply".into())
            }
            Some(Overload::ExcessSpread) => {
                warn(
                    "the caps cannot hold the load; the excess is spread over the capped replicas"
                        .into(),
                );
            }
            None => {}
        }
        for family in self.planned_families() {
            let (membership, balancer) = (
                &self.families[family as usize],
                &self.pools[family as usize].balancer,
            );
            if balancer.bands().normalised {
                warn(
                    "weights beside caps or unlimited replicas are fractions; these exceed 1 and were normalised"
                        .into(),
                );
            }
            let pool = &self.pools[family as usize];
            let logs = self
                .inputs
                .audience
                .iter()
                .flat_map(|audience| &audience.latest);
            if logs.flatten().next().is_some()
                && self.actual_hits(family).is_none()
                && service.http != Some(HttpMode::Proxy)
            {
                warn(
                    "answers are counted, not hits, until an agent reads the log of every replica in the split".into(),
                );
            }
            let answers = pool.answered.iter().sum::<f64>();
            for spare in membership
                .spares
                .iter()
                .filter(|spare| pool.answered[**spare] > 0.01 * answers && self.costs.may_forbid())
            {
                let name = &service.replicas[*spare].site.name;
                warn(format!(
                    "replica {name} is outside the split, but takes clients for whom forbidden pairs leave no other"
                ));
            }
            if membership.last_resort {
                let kind = self
                    .family_label(family)
                    .map(|label| format!(" for {label}"))
                    .unwrap_or_default();
                warn(format!(
                    "no replica in the split{kind} is up, so they answer as if they were"
                ));
            }
            for ((member, band), planned) in membership
                .members
                .iter()
                .zip(&balancer.bands().bands)
                .zip(balancer.planned())
            {
                let name = &service.replicas[member.replica].site.name;
                if band.miss(*planned) > MISSED && self.costs.may_forbid() {
                    warn(format!(
                        "replica {name} is outside its limit: forbidden pairs leave no way to meet it"
                    ));
                }
                if self.reserved[member.replica] {
                    warn(format!(
                        "replica {name} is matched but serves every client, since no other replica can"
                    ));
                }
            }
        }
        for (index, position) in self.inputs.positions().iter().enumerate() {
            let name = &service.replicas[index].site.name;
            if position.is_none() && !self.inputs.atlas.is_empty() {
                warn(format!(
                    "replica {name} has no location, and no geo source knows its address"
                ));
            }
            let families = service.replicas[index]
                .site
                .addresses
                .iter()
                .map(|address| Family::of(*address));
            if self.reserved[index]
                && families
                    .into_iter()
                    .any(|family| self.families[family as usize].members.is_empty())
            {
                warn(format!(
                    "matched replica {name} has an address family that no other has, which is served to no one"
                ));
            }
            let unusable = self
                .families
                .iter()
                .any(|family| family.matchable.get(index) == Some(&false));
            if self.reserved[index] && unusable {
                let is_zero = service.replicas[index].limit.is_zero();
                let cause = if is_zero {
                    "has weight 0"
                } else {
                    "is out or lacks an address family"
                };
                warn(format!(
                    "replica {name} {cause}, so its matched clients go elsewhere"
                ));
            }
            if self.inputs.states[index] == ReplicaState::Up
                && Family::BOTH
                    .iter()
                    .all(|family| self.member_index(*family, index).is_none())
                && service
                    .rules
                    .iter()
                    .any(|rule| rule.kind == RuleKind::Prefer && rule.replica == *name)
            {
                warn(format!(
                    "replica {name} is preferred to no effect: it is matched, a backup, or of weight 0"
                ));
            }
        }
        warnings
    }

    /// Each replica, under each family that is planned apart.
    fn rows(&self) -> Vec<(Family, usize)> {
        let replicas = &self.inputs.service.replicas;
        let mut families: Vec<Family> = self.planned_families().collect();
        if families.is_empty() {
            families.push(Family::V4);
        }
        let apart = families.len() > 1;
        let listed = |(family, index): &(Family, usize)| {
            !apart
                || replicas[*index]
                    .site
                    .addresses
                    .iter()
                    .any(|address| Family::of(*address) == *family)
        };
        families
            .iter()
            .flat_map(|family| (0..replicas.len()).map(|index| (*family, index)))
            .filter(listed)
            .collect()
    }

    fn family_label(&self, family: Family) -> Option<String> {
        (self.planned_families().count() > 1)
            .then(|| if family == Family::V4 { "A" } else { "AAAA" }.into())
    }

    pub(super) fn planned(&self, family: Family, replica: usize) -> f64 {
        let pool = &self.pools[family as usize];
        match (&pool.sharing, self.member_index(family, replica)) {
            (Sharing::Schedule(schedule), _) => schedule.expected_share(replica),
            (_, member) => member
                .and_then(|member| pool.balancer.planned().get(member))
                .copied()
                .unwrap_or(0.0),
        }
    }

    pub(super) fn member_index(&self, family: Family, replica: usize) -> Option<usize> {
        self.families[family as usize]
            .members
            .iter()
            .position(|member| member.replica == replica)
    }

    fn price(&self, family: Family, replica: usize) -> Option<f64> {
        self.member_index(family, replica)
            .filter(|_| self.inputs.service.steering.scheduler.is_none())?;
        finite(
            *self.pools[family as usize]
                .balancer
                .pricing()
                .prices
                .get(replica)?,
        )
    }

    /// A replica's share of a pool's recent answers, and the rate that makes.
    fn answered(&self, pool: usize, replica: usize) -> (f64, f64) {
        let pool = &self.pools[pool];
        let share = pool.answered_share(replica, self.keys[replica]);
        (share, share * pool.rate())
    }
}

impl core::fmt::Display for ReplicaState {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.pad(match self {
            Self::Up => "up",
            Self::Overloaded => "overloaded",
            Self::Down => "down",
            Self::Drained => "drained",
            Self::Expired => "expired",
        })
    }
}

fn finite(value: f32) -> Option<f64> {
    value.is_finite().then_some(value.into())
}
