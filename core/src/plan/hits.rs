//! Plans by the hits that replicas really get, where their agents report them.

use super::{Class, Client, Estimate, Family, Member, Planner, ReplicaKey, ReplicaState, ramp};
use crate::observed::Audience;
use crate::policy::{HttpMode, Limit, RuleKind};
use crate::sharing::{Alarm, Schedule, Server, TtlRule, Ttls};
use crate::solver::Band;
use alloc::{collections::BTreeMap, vec, vec::Vec};
use core::time::Duration;

/// How far each member's share of the hits lies above its planned one, on average. It covers what
/// the plan cannot see, such as a resolver far from its clients, or a client that ignores TTLs.
#[derive(Default)]
pub(super) struct Drift {
    keys: Vec<ReplicaKey>,
    pub shares: Vec<f64>,
    updated: Duration,
}

/// The average must be far slower than caches expire, or the correction would swing.
const DRIFT_TTLS: f64 = 10.0;
const SHORTEST_DRIFT_SECONDS: f64 = 10.0;
const LARGEST_DRIFT: f64 = 0.3;

impl Drift {
    pub fn follow(
        &mut self,
        members: &[Member],
        actual: &[f64],
        planned: &[f64],
        ttl: u32,
        now: Duration,
    ) {
        let keys: Vec<ReplicaKey> = members.iter().map(|member| member.key).collect();
        let (span, total) = (
            now.saturating_sub(core::mem::replace(&mut self.updated, now)),
            actual.iter().sum::<f64>(),
        );
        if keys != self.keys {
            (self.shares, self.keys) = (vec![0.0; keys.len()], keys);
        } else if total > 0.0 {
            let gain = 1.0
                - libm::exp(
                    -span.as_secs_f64() / (DRIFT_TTLS * f64::from(ttl)).max(SHORTEST_DRIFT_SECONDS),
                );
            for ((drift, actual), planned) in self.shares.iter_mut().zip(actual).zip(planned) {
                *drift += gain * (actual / total - planned - *drift);
            }
            let largest = self
                .shares
                .iter()
                .fold(LARGEST_DRIFT, |largest, drift| drift.abs().max(largest));
            self.shares
                .iter_mut()
                .for_each(|drift| *drift *= LARGEST_DRIFT / largest);
        }
    }
}

/// Moves bands against the drift. Hits come in lumps, so the plan uses only half of a tolerance.
pub(super) fn correct(bands: &mut [Band], drift: &[f64]) {
    for (band, drift) in bands.iter_mut().zip(drift) {
        let moved = |edge: f64| {
            (if band.is_cap {
                edge
            } else {
                (edge + band.target) / 2.0
            } - drift)
                .clamp(0.0, 1.0)
        };
        let high = if band.high < 1.0 && band.high > 0.0 {
            moved(band.high)
        } else {
            band.high
        };
        (band.low, band.high) = (
            if band.low > 0.0 {
                moved(band.low).min(high)
            } else {
                0.0
            },
            high,
        );
    }
    let (low, high) = bands.iter().fold((0.0, 0.0), |(low, high), band| {
        (low + band.low, high + band.high)
    });
    for band in bands.iter_mut().filter(|_| high > 0.0) {
        (band.low, band.high) = (
            band.low / f64::max(low, 1.0),
            band.high / f64::min(high, 1.0),
        );
    }
}

impl Planner {
    /// The latest hits a second of each member, provided that every one's log is read.
    pub(super) fn actual_hits(&self, family: Family) -> Option<Vec<f64>> {
        let audience = self
            .inputs
            .audience
            .as_ref()
            .filter(|audience| !audience.flows.is_empty())?;
        let rate = |member: &Member| {
            let by_family = (*audience.latest.get(member.replica)?)?;
            Some(if self.planned_families().count() > 1 {
                by_family[family as usize]
            } else {
                by_family.iter().sum()
            })
        };
        // A proxy sees every hit itself.
        (self.inputs.service.http != Some(HttpMode::Proxy)).then(|| {
            self.families[family as usize]
                .members
                .iter()
                .map(rate)
                .collect()
        })?
    }

    /// Every node hears all hits, so each of `nodes` plans for an equal part.
    pub(super) fn demand_in_hits(&self, family: Family, nodes: usize) -> Option<Estimate> {
        let (rules, audience) = (self.rules(), self.inputs.audience.as_ref()?);
        let (family_rules, is_apart) = (
            rules.families[family as usize].as_ref()?,
            self.planned_families().count() > 1,
        );
        let mut rates: BTreeMap<Class, f64> = BTreeMap::new();
        for flow in audience
            .flows
            .iter()
            .filter(|flow| !is_apart || flow.is_ipv6 == (family == Family::V6))
        {
            let client = Client {
                source: flow.asker.first(),
                subnet: (!flow.is_resolver).then_some(flow.asker),
            };
            let located = rules.locate(family_rules, client);
            if located.rule.is_none_or(|(kind, _)| kind != RuleKind::Match) {
                *rates.entry(located.class()).or_default() += flow.rate / nodes as f64;
            }
        }
        (!rates.is_empty()).then(|| Estimate::exact(rates))
    }

    /// The study's scheduler or the optimiser's adaptive TTLs, if the service asks for either.
    pub(super) fn plan_sharing(&mut self, family: Family, now: Duration) -> Sharing {
        let (service, nobody) = (&self.inputs.service, Audience::default());
        let audience = self.inputs.audience.as_deref().unwrap_or(&nobody);
        let Some(algorithm) = service.steering.scheduler else {
            let rule = TtlRule::Adaptive {
                classes: None,
                by_capacity: false,
            };
            return match service.steering.is_adaptive() {
                true => Sharing::Ttls(Ttls::new(
                    rule,
                    service.ttl_range(),
                    &audience.domains,
                    &[],
                    0,
                )),
                false => Sharing::None,
            };
        };
        let largest = service
            .replicas
            .iter()
            .map(|replica| replica.limit.numbers().0)
            .fold(0.0, f64::max);
        let capacity = |limit: Limit| match limit {
            Limit::None if largest == 0.0 => 1.0,
            Limit::None => largest,
            limit => limit.numbers().0,
        };
        let mut capacities: Vec<f64> = service
            .replicas
            .iter()
            .map(|replica| capacity(replica.limit))
            .collect();
        ramp::scale_capacities(&self.families[family as usize].members, &mut capacities);
        let server = |(index, capacity): (usize, f64)| Server {
            capacity,
            is_open: self.member_index(family, index).is_some(),
            is_strained: audience.alarms.get(index) == Some(&Alarm::Strained),
            is_overloaded: self.inputs.states[index] == ReplicaState::Overloaded,
        };
        let servers: Vec<Server> = capacities.into_iter().enumerate().map(server).collect();
        let scheduler = self.pools[family as usize].scheduler(servers.len());
        Sharing::Schedule(scheduler.plan(
            algorithm,
            service.ttl_range(),
            &servers,
            &audience.domains,
            now.as_secs_f64(),
        ))
    }
}

#[derive(Clone, Debug, Default)]
pub(super) enum Sharing {
    #[default]
    None,
    Ttls(Ttls),
    Schedule(Schedule),
}
