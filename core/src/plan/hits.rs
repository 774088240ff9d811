//! Plans by the hits that replicas really get, where their agents report them.

use super::sharing::Sharing;
use super::{Class, Client, Estimate, Family, Member, Planner, ReplicaState, ramp};
use crate::observed::Audience;
use crate::policy::{HttpMode, Limit, RuleKind};
use crate::sharing::{Alarm, Server, TtlRule, Ttls};
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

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
