//! What the engine tells customers, operators and its host about its state.

use super::hosts::User;
use super::request::{Answer, Topic};
use super::services::Planned;
use super::{Engine, health, locations, misplaced, own_names};
use crate::geo::Atlas;
use crate::id::{ReplicaId, ServiceId};
use crate::name::Key;
use crate::plan::Planner;
use crate::policy::Service;
use crate::report::{NodeStatus, Overview, Status};
use alloc::{boxed::Box, collections::BTreeMap, format, string::String, vec::Vec};

/// As many regions as a map can show.
const OVERVIEW_REGIONS: usize = 1500;

impl Engine {
    /// The regions that clients are located in.
    pub fn atlas(&self) -> &Atlas {
        &self.atlas
    }

    /// Every service's planner.
    pub fn planners(&self) -> impl Iterator<Item = (&ServiceId, &Planner)> {
        self.services
            .iter()
            .map(|service| (&service.id, &service.planner))
    }

    /// The replicas that fail this node's checks, and why.
    pub fn failures(&self) -> BTreeMap<ReplicaId, String> {
        self.health.all_failures()
    }

    /// Whether a name overlaps one of the operator's zones, so that no account may have it.
    pub fn is_the_operators(&self, name: &Key) -> bool {
        self.names.overlaps_the_operators(name)
    }

    /// Whether a plugin has yet to give its costs, or a host its addresses, for one service or
    /// with `None` for any.
    pub fn awaits_costs(&self, service: Option<&ServiceId>) -> bool {
        let user = service.cloned().map(User::Service);
        if self.hosts.is_pending(user.as_ref(), self.now.monotonic)
            || self.schedule.has_new_addresses(service)
        {
            return true;
        }
        match service {
            Some(service) => self.plugins.is_pending(service),
            None => self.changes.followed_version().is_none() || self.plugins.is_any_pending(),
        }
    }

    /// The live view of the service with this full name, or else of the first.
    pub fn overview(&self, name: &str, nodes: Vec<NodeStatus>) -> Overview {
        let named = self
            .services
            .iter()
            .map(|service| (self.names.full_name(&service.id), service));
        let by_name: BTreeMap<String, &Planned> = named.collect();
        let shown = by_name.get(name).or(by_name.values().next());
        Overview {
            nodes,
            status: shown.map(|service| self.status(service)),
            clients: shown
                .map(|service| service.planner.clients(OVERVIEW_REGIONS))
                .unwrap_or_default(),
            services: by_name.into_keys().collect(),
        }
    }

    pub(super) fn report(&self, service: &Planned, topic: Topic) -> Answer {
        match topic {
            Topic::Status => Answer::Status(Box::new(self.status(service))),
            Topic::Explanation(client) => {
                let mut explanation = service
                    .planner
                    .explain(self.names.full_name(&service.id), client);
                explanation.plugin = self.plugins.status(&service.id);
                Answer::Explanation(Box::new(explanation))
            }
            Topic::Policy => Answer::Policy(service.stored.entry.service.clone()),
            Topic::Pairings => {
                Answer::Pairings(self.observations.pairings(&service.id, &self.atlas))
            }
            Topic::Inputs => Answer::Inputs(Box::new(service.planner.inputs().clone())),
        }
    }

    pub(super) fn status(&self, service: &Planned) -> Status {
        let mut status = service.planner.status(self.names.full_name(&service.id));
        status.plugin = self.plugins.status(&service.id);
        let names = self.names.keys_of(&service.id);
        status.names = names.iter().skip(1).map(Key::without_dot).collect();
        let policy = self.resolved_policy(service);
        let standings = self.standings(&service.id, &policy);
        // What is broken comes first, since the account's status has room for one warning.
        let planners_warnings = core::mem::take(&mut status.warnings);
        health::show_dead_addresses(&mut status, &policy, &standings);
        status.warnings.extend(self.failures_of(service));
        status.warnings.extend(planners_warnings);
        status.warnings.extend(self.warnings(service));
        status
    }

    /// A sentence for each lookup and check that fails.
    fn failures_of(&self, service: &Planned) -> Vec<String> {
        let policy = &service.stored.entry.service;
        let mut warnings = locations::warnings(service.id.account, policy, &self.hosts);
        warnings.extend(self.health.warnings(&service.id));
        warnings
    }

    /// The other warnings that the planner cannot know of.
    fn warnings(&self, service: &Planned) -> Vec<String> {
        let entry = &service.stored.entry;
        let policy = &entry.service;
        let id = &service.id;
        let mut warnings = self.names.warnings(id, policy);
        let snapshot = self.publisher.next_snapshot();
        let full_name = self.names.full_name(id);
        warnings.extend(own_names::warnings(policy, &full_name, snapshot));
        if self
            .plugins
            .status(&service.id)
            .is_some_and(|plugin| plugin.failing)
        {
            warnings.push("the plugin is failing, so its last good costs are in force".into());
        }
        for replica in &service.planner.inputs().service.replicas {
            warnings.extend(misplaced::warning(&replica.endpoint, &self.atlas));
        }
        for (index, _) in self.ramps(service) {
            let name = &policy.replicas[index].endpoint.name;
            warnings.push(format!(
                "replica {name} is being drained, so its share is falling"
            ));
        }
        if !self.node_choice.has_front_ends()
            && let Some(effect) = effect_of_no_front_end(policy)
        {
            warnings.push(format!(
                "no node has an HTTP listener with a known address, so {effect}"
            ));
        }
        let networks = entry.latencies.keys().map(|(client, _)| client.first());
        let unlocated = networks
            .filter(|network| self.atlas.position_of(*network).is_none())
            .count();
        if unlocated > 0 {
            warnings.push(format!(
                "imported latencies are unused where no geo source knows the network: {unlocated} of them"
            ));
        }
        if policy.steering.measure.is_some() {
            for replica in policy
                .replicas
                .iter()
                .filter(|replica| replica.endpoint.url.is_none())
            {
                let name = &replica.endpoint.name;
                warnings.push(format!(
                    "replica {name} has no url, so browsers cannot time it"
                ));
            }
        }
        warnings
    }
}

fn effect_of_no_front_end(policy: &Service) -> Option<&'static str> {
    if policy.http.is_some() {
        Some("DNS answers are empty")
    } else if policy.steering.has_beacon_host() {
        Some("the beacon cannot be reached")
    } else {
        None
    }
}
