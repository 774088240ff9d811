//! Leads each event to the parts that it concerns.

mod catalog;
mod drains;
mod gossip;
mod lookups;
mod requests;

use super::action::JobId;
use super::event::{AtlasChange, Event, JobResult};
use super::nodes::{Members, NodeChoice};
use super::schedule::Task;
use super::{Engine, REVIEW_INTERVAL};
use crate::id::{ReplicaId, ServiceId};
use crate::observed::Observation;
use crate::plan::Moment;
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

/// A longer gap between reviews means that the node itself stood still, and heard nothing.
const LONGEST_LISTENING: Duration = REVIEW_INTERVAL.saturating_mul(2);

impl Engine {
    pub(super) fn dispatch(&mut self, event: Event) {
        match event {
            Event::Timeout => self.start_what_is_due(),
            Event::Ready => self.health.finish_starting(),
            Event::Catalog(changes) => self.schedule_changes(changes),
            Event::Atlas(change) => self.change_atlas(change),
            Event::OperatorZones(zones) => self.follow_operator_zones(zones),
            Event::Presence(presence) => self.presence = presence,
            Event::Members(members) => self.follow_members(members),
            Event::Connected(peer) => self.greet(peer),
            Event::Gossip(peer, news) => self.hear(peer, news),
            Event::Observed(observations) => self.take_observations(observations),
            Event::Request(ticket, account, request) => {
                self.schedule.add_request(account, ticket, request)
            }
            Event::Finished(job, result) => self.finish(job, result),
        }
    }

    fn start_what_is_due(&mut self) {
        let now = self.now.monotonic;
        while let Some(service) = self.services.pop_due(now) {
            self.schedule.add_task(Task::Round(service));
        }
        self.health.start_due_probes(now, &mut self.out);
        self.plugins.start_due_retries(now, &mut self.out);
        if self.proofs.next_timeout().is_some_and(|due| due <= now) {
            self.proofs
                .start_pass(self.members.is_leading, now, &mut self.out);
        }
        if now >= self.reviews.last + REVIEW_INTERVAL {
            self.review();
        }
    }

    /// Does what only the passing of time calls for.
    fn review(&mut self) {
        let now = self.now.monotonic;
        let span = now - self.reviews.last;
        self.reviews.last = now;
        self.observations.watch_clock(self.now.date, now);
        for service in &self.reviews.unsettled {
            self.schedule.add_task(Task::Review(service.clone()));
        }
        while let Some((_, service)) = self.reviews.ramp_steps.pop_due(now) {
            self.schedule.add_task(Task::Review(service));
        }

        let moment = Moment {
            now,
            presence: &self.presence,
        };
        // Without a quorum, replicas may be sending their heartbeats to nodes out of reach.
        let listened = if self.members.has_quorum {
            span.min(LONGEST_LISTENING)
        } else {
            Duration::ZERO
        };
        self.lifetimes.listen(listened, moment);
        self.reviews.is_under_way = true;
    }

    /// Ends a review. This comes after the accounts' turns, so that heartbeats which were waiting
    /// for theirs count.
    pub(super) fn finish_review(&mut self) {
        self.reviews.is_under_way = false;
        if self.members.is_leading {
            let moment = Moment {
                now: self.now.monotonic,
                presence: &self.presence,
            };
            self.lifetimes.expire(moment, &mut self.out);
        }

        if let Some(version) = self.changes.followed_version() {
            let life_of = |replica: &ReplicaId| {
                self.services
                    .get(&replica.service)?
                    .stored
                    .entry
                    .life(&replica.name)
            };
            self.drains.prune(version, life_of, &mut self.out);
        }
    }

    fn change_atlas(&mut self, change: AtlasChange) {
        self.atlas = change.atlas;
        self.services.relocate(&change.successors);
        self.plugins.relocate(&change.predecessors);
        let all: Vec<ServiceId> = self
            .services
            .iter()
            .map(|service| service.id.clone())
            .collect();
        for service in &all {
            self.replan(service);
        }
        self.plan_node_choice();
    }

    fn follow_members(&mut self, members: Members) {
        let has_changed = members.nodes != self.members.nodes;
        self.members = members;
        if has_changed {
            self.plan_node_choice();
        }
    }

    fn plan_node_choice(&mut self) {
        self.node_choice = NodeChoice::new(&self.members.nodes, &self.atlas);
        self.publisher
            .set_nodes(&self.node_choice, self.names.zone());
    }

    fn take_observations(&mut self, observations: Vec<(u32, Observation)>) {
        let mut by_planner: BTreeMap<u32, Vec<Observation>> = BTreeMap::new();
        for (planner, observation) in observations {
            by_planner.entry(planner).or_default().push(observation);
        }
        for (planner, news) in by_planner {
            let Some(service) = self.services.numbered(planner) else {
                continue;
            };
            self.observations
                .take_own(&service.id, news, self.now.monotonic, &mut self.out);
            self.reviews.unsettled.insert(service.id.clone());
        }
    }

    fn finish(&mut self, job: JobId, result: JobResult) {
        let now = self.now.monotonic;
        let out = &mut self.out;
        let changed_service = match result {
            JobResult::Probed(replica, result) => {
                let has_voted = self.health.take_result(&replica, job, result, now, out);
                has_voted.then_some(replica.service)
            }
            JobResult::PluginRan(service, result) => {
                let has_new_costs = self.plugins.take_result(&service, job, result, now, out);
                has_new_costs.then_some(service)
            }
            JobResult::Resolved(lookup, result) => {
                self.finish_lookup(lookup, job, result);
                None
            }
            JobResult::DrainsStored(result) => self.finish_storing_drains(job, result),
            JobResult::ProofChecked(result) => {
                self.proofs.take_result(job, result, now, out);
                None
            }
            JobResult::Submitted => {
                self.lifetimes.finish_submitting(job);
                None
            }
        };
        if let Some(service) = changed_service {
            self.replan(&service);
        }
    }
}
