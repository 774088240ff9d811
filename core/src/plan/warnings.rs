//! Finds what a customer should know about how a service is being answered.

use super::{Family, Planner};
use crate::policy::{
    AllDown, ClientRule, HttpMode, Limit, Replica, ReplicaState, RuleKind, Service,
};
use crate::solver::Overload;
use alloc::{format, string::String, vec::Vec};

/// A planned share further than this outside its band has given way.
const MISSED: f64 = 0.0025;
/// A spare is worth a warning once it gives this part of the answers.
const NOTABLE_SHARE: f64 = 0.01;

/// Sentences in the order that they were found, each only once.
#[derive(Default)]
struct Warnings(Vec<String>);

impl Warnings {
    fn add(&mut self, text: impl Into<String>) {
        let text = text.into();
        if !self.0.contains(&text) {
            self.0.push(text);
        }
    }
}

impl Planner {
    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = Warnings::default();
        self.warn_of_service(&mut warnings);
        for family in self.planned_families() {
            self.warn_of_family(family, &mut warnings);
            self.warn_of_members(family, &mut warnings);
        }
        let is_split_by_name = splits_names_by_weight(&self.inputs.service);
        for (index, position) in self.inputs.positions().iter().enumerate() {
            let name = &self.inputs.service.replicas[index].endpoint.name;
            let is_unknown = position.is_none() && !self.inputs.atlas.is_empty();
            if is_unknown && !is_split_by_name && self.inputs.service.needs_location(name) {
                warnings.add(format!(
                    "replica {name} has no location, and no geo source knows its address"
                ));
            }
            if self.reserved[index] {
                self.warn_of_matched(index, &mut warnings);
            }
            self.warn_of_preferred(index, &mut warnings);
        }
        for warning in self.route_warnings() {
            warnings.add(warning);
        }
        warnings.0
    }

    fn warn_of_service(&self, warnings: &mut Warnings) {
        let service = &self.inputs.service;
        let needs_location = |replica: &Replica| service.needs_location(&replica.endpoint.name);
        let goes_by_distance = self.routes.is_none() || service.replicas.iter().any(needs_location);
        if self.inputs.atlas.is_empty() && goes_by_distance {
            warnings.add(
                "this node has no geo source, so it splits by weight alone and cannot tell what is near",
            );
        }
        if self.planned_families().next().is_none() {
            let key = match self.inputs.service.all_down {
                AllDown::None => ", and all_down is \"none\"",
                AllDown::Answer => "",
            };
            warnings.add(format!(
                "no replica can take traffic{key}, so answers are empty"
            ));
        }
        if let Some(overload) = self.overload() {
            let effect = match overload {
                Overload::FallbackWeights => "fallback weights apply",
                Overload::ExcessSpread => "the excess is spread over the capped replicas",
            };
            warnings.add(format!("the caps cannot hold the load; {effect}"));
        }
    }

    fn warn_of_family(&self, family: Family, warnings: &mut Warnings) {
        let service = &self.inputs.service;
        let membership = self.membership(family);
        let pool = &self.pools[family as usize];
        if pool.balancer.bands().normalised {
            warnings.add(
                "weights beside caps or unlimited replicas are fractions; these exceed 1 and were normalised",
            );
        }
        let audience = self.inputs.audience.as_ref();
        let reads_a_log =
            audience.is_some_and(|audience| audience.latest.iter().any(Option::is_some));
        let is_proxied = service.http == Some(HttpMode::Proxy);
        if reads_a_log && self.actual_hits(family).is_none() && !is_proxied {
            warnings.add(
                "answers are counted, not hits, until an agent reads the log of every replica in the split",
            );
        }
        let answers: f64 = pool.answered.iter().sum();
        for &spare in &membership.spares {
            let is_standby = self.member_index(family, spare).is_some();
            let is_notable = pool.answered[spare] > NOTABLE_SHARE * answers;
            if is_notable && !is_standby && self.costs.may_forbid() {
                let name = &service.replicas[spare].endpoint.name;
                warnings.add(format!(
                    "replica {name} is outside the split, but takes clients for whom forbidden pairs leave no other"
                ));
            }
        }
        if membership.last_resort {
            let kind = self
                .family_label(family)
                .map(|label| format!(" for {label}"))
                .unwrap_or_default();
            warnings.add(format!(
                "no replica in the split{kind} is up, so they answer as if they were"
            ));
        }
    }

    fn warn_of_members(&self, family: Family, warnings: &mut Warnings) {
        let balancer = &self.pools[family as usize].balancer;
        let members = self.membership(family).members.iter();
        let plans = balancer.bands().bands.iter().zip(balancer.planned());
        for (member, (band, planned)) in members.zip(plans) {
            let name = &self.inputs.service.replicas[member.replica].endpoint.name;
            let is_missed = band.miss(*planned) > MISSED;
            if is_missed && let Some(conflict) = self.warn_of_conflict(family, member) {
                warnings.add(conflict);
            }
            if is_missed && self.costs.may_forbid() {
                warnings.add(format!(
                    "replica {name} is outside its limit: forbidden pairs leave no way to meet it"
                ));
            }
            if self.reserved[member.replica] {
                warnings.add(format!(
                    "replica {name} is matched but serves every client, since no other replica can"
                ));
            }
        }
    }

    fn warn_of_matched(&self, index: usize, warnings: &mut Warnings) {
        let Replica { endpoint, limit } = &self.inputs.service.replicas[index];
        let name = &endpoint.name;
        let mut families = endpoint
            .addresses
            .iter()
            .map(|address| Family::of(*address));
        if families.any(|family| self.membership(family).members.is_empty()) {
            warnings.add(format!(
                "matched replica {name} has an address family that no other has, which is served to no one"
            ));
        }
        let mut memberships = self.families.iter();
        if memberships.any(|family| family.matchable.get(index) == Some(&false)) {
            let cause = if limit.is_zero() {
                "has weight 0"
            } else {
                "is out or lacks an address family"
            };
            warnings.add(format!(
                "replica {name} {cause}, so its matched clients go elsewhere"
            ));
        }
    }

    fn warn_of_preferred(&self, index: usize, warnings: &mut Warnings) {
        let service = &self.inputs.service;
        let name = &service.replicas[index].endpoint.name;
        let is_member = |family: Family| self.member_index(family, index).is_some();
        let prefers_it = |rule: &ClientRule| rule.kind == RuleKind::Prefer && rule.replica == *name;
        if self.inputs.states[index] == ReplicaState::Up
            && !Family::BOTH.into_iter().any(is_member)
            && service.rules.iter().any(prefers_it)
        {
            warnings.add(format!(
                "replica {name} is preferred to no effect: it is matched, a backup, or of weight 0"
            ));
        }
    }
}

/// Whether weights alone split a service among CNAMEs. A CDN is in no one place.
fn splits_names_by_weight(service: &Service) -> bool {
    let has_weight = |replica: &Replica| matches!(replica.limit, Limit::Weight { .. });
    service.cname && service.replicas.iter().all(has_weight)
}
