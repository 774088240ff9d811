//! Plans by the hits that replicas really get, where their agents report them.
//!
//! One DNS answer may bring one request or a million, so answers are a poor measure of load.
//! `docs/ttl.md` describes the remedies: demand counted in hits, adaptive TTLs, and schedulers.

use super::sharing::Sharing;
use super::{Class, Client, Estimate, Family, Planner, ramp};
use crate::observed::Audience;
use crate::policy::{HttpMode, Limit, ReplicaState, Service};
use crate::sharing::{Alarm, Server, TtlRule, Ttls};
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

impl Planner {
    /// The latest hits a second of each member, provided that every one's log is read.
    pub(super) fn actual_hits(&self, family: Family) -> Option<Vec<f64>> {
        let audience = self.inputs.audience.as_ref()?;
        // A proxy sees every hit itself.
        let is_proxied = self.inputs.service.http == Some(HttpMode::Proxy);
        if is_proxied || audience.flows.is_empty() {
            return None;
        }
        let are_apart = self.plans_families_apart();
        let mut hits = Vec::new();
        for member in &self.families[family as usize].members {
            let by_family = (*audience.latest.get(member.replica)?)?;
            let rate = if are_apart {
                by_family[family as usize]
            } else {
                by_family.iter().sum()
            };
            hits.push(rate);
        }
        Some(hits)
    }

    /// This node's demand, counted in hits. Every node hears of all hits, so each of `nodes` plans
    /// for an equal part.
    pub(super) fn demand_in_hits(&self, family: Family, nodes: usize) -> Option<Estimate> {
        let audience = self.inputs.audience.as_ref()?;
        let rules = self.rules();
        let family_rules = rules.families[family as usize].as_ref()?;
        let are_apart = self.plans_families_apart();
        let mut rates: BTreeMap<Class, f64> = BTreeMap::new();
        for flow in audience.flows.iter() {
            if are_apart && flow.is_ipv6 != (family == Family::V6) {
                continue;
            }
            let client = Client {
                source: flow.asker.first(),
                subnet: (!flow.is_resolver).then_some(flow.asker),
            };
            let located = rules.locate(family_rules, client);
            if family_rules.is_in_split(located) {
                *rates.entry(located.class()).or_default() += flow.rate / nodes as f64;
            }
        }
        (!rates.is_empty()).then(|| Estimate::exact(rates))
    }

    /// The study's scheduler or the optimiser's adaptive TTLs, if the service asks for either.
    pub(super) fn plan_sharing(&mut self, family: Family, now: Duration) -> Sharing {
        let service = &self.inputs.service;
        let nobody = Audience::default();
        let audience = self.inputs.audience.as_deref().unwrap_or(&nobody);
        if let Some(algorithm) = service.steering.scheduler {
            let servers = self.servers(family, audience);
            let scheduler = self.pools[family as usize].scheduler(servers.len());
            Sharing::Schedule(scheduler.plan(
                algorithm,
                service.ttl_range(),
                &servers,
                &audience.domains,
                now.as_secs_f64(),
            ))
        } else if service.steering.is_adaptive() {
            let rule = TtlRule::Adaptive {
                classes: None,
                by_capacity: false,
            };
            Sharing::Ttls(Ttls::new(
                rule,
                service.ttl_range(),
                &audience.domains,
                &[],
                0,
            ))
        } else {
            Sharing::None
        }
    }

    /// Every replica of the service, as a scheduler sees it.
    fn servers(&self, family: Family, audience: &Audience) -> Vec<Server> {
        let mut capacities = capacities(&self.inputs.service);
        // A scheduler picks for the clients that no route holds, so it has no use for standbys.
        let mut members = self.families[family as usize].members.clone();
        members.retain(|member| !member.is_standby);
        ramp::scale_capacities(&members, &mut capacities);
        let server = |(replica, capacity): (usize, f64)| Server {
            capacity,
            is_open: members.iter().any(|member| member.replica == replica),
            is_strained: audience.alarms.get(replica) == Some(&Alarm::Strained),
            is_overloaded: self.inputs.states[replica] == ReplicaState::Overloaded,
        };
        capacities.into_iter().enumerate().map(server).collect()
    }

    /// Whether each address family has a pool of its own.
    fn plans_families_apart(&self) -> bool {
        self.planned_families().count() > 1
    }
}

/// Each replica's weight or cap, read as a capacity. One with no limit is as large as the largest.
fn capacities(service: &Service) -> Vec<f64> {
    let limits = || service.replicas.iter().map(|replica| replica.limit);
    let weight_or_cap = |limit: Limit| limit.numbers().0;
    let largest = limits().map(weight_or_cap).fold(0.0, f64::max);
    let capacity = |limit: Limit| match limit {
        Limit::None if largest == 0.0 => 1.0,
        Limit::None => largest,
        limit => weight_or_cap(limit),
    };
    limits().map(capacity).collect()
}
