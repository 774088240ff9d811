//! Gathers what a service's rules depend on from the engine's parts, and hands it to the planner.

use super::Engine;
use super::services::Planned;
use crate::catalog::Life;
use crate::id::{NodeId, ServiceId};
use crate::plan::{Inputs, Moment, Ramp};
use crate::policy::{ReplicaState, Service, Site};
use alloc::{sync::Arc, vec::Vec};

impl Engine {
    /// Plans a service again, if its policy, its costs or the state of a replica has changed.
    pub(super) fn replan(&mut self, id: &ServiceId) {
        let Some(service) = self.services.get(id) else {
            return;
        };
        let now = self.now.monotonic;
        let mut inputs = Inputs::new(self.located_policy(service), self.atlas.clone());
        inputs.ramps = self.ramps(service);
        inputs.states = self.states(service, &inputs.ramps);

        // This is asked before the digest, so that an alarm which lapses in it gets one more review.
        let may_change = !inputs.ramps.is_empty()
            || self.health.has_votes(id)
            || self.observations.is_active(id);
        if may_change {
            self.reviews.unsettled.insert(id.clone());
        } else {
            self.reviews.unsettled.remove(id);
        }

        self.observations
            .add_to(&mut inputs, id, &service.stored.entry, now, self.now.date);
        self.plugins
            .follow(id, &service.stored, &inputs, &mut self.out);
        inputs.matrix = self.plugins.matrix(id, &inputs.service);
        self.services.update(
            id,
            inputs,
            Moment {
                now,
                presence: &self.presence,
            },
        );
    }

    /// A policy that has not changed keeps its `Arc`, which is how the planner tells.
    fn located_policy(&self, service: &Planned) -> Arc<Service> {
        let planned = &service.planner.inputs().service;
        let located =
            self.locations
                .locate(&service.id, &service.stored.entry.service, &self.atlas);
        if Arc::ptr_eq(planned, &located) || *planned == located {
            planned.clone()
        } else {
            located
        }
    }

    /// Each replica that is part-way through a drain, by its index.
    pub(super) fn ramps(&self, service: &Planned) -> Vec<(usize, Ramp)> {
        let entry = &service.stored.entry;
        let mut ramps = Vec::new();
        for (index, (replica, life)) in entry.replicas().enumerate() {
            let drain = self
                .drains
                .in_force(&service.id.replica(&replica.site.name), life);
            let Some(ramp) = drain.and_then(|drain| drain.ramped(self.now.date)) else {
                continue;
            };
            // With no share to begin with, only matched clients are left to wait for.
            if ramp.share > 0.0 || entry.service.reserved()[index] {
                ramps.push((index, ramp));
            }
        }
        ramps
    }

    fn states(&self, service: &Planned, ramps: &[(usize, Ramp)]) -> Vec<ReplicaState> {
        let voters = if self.health.has_votes(&service.id) {
            self.nodes_in_reach()
        } else {
            Vec::new()
        };
        let state = |index: usize, site: &Site, life: Life| {
            let replica = service.id.replica(&site.name);
            let is_ramping = ramps.iter().any(|(ramping, _)| *ramping == index);
            if life.expired {
                ReplicaState::Expired
            } else if self.drains.in_force(&replica, life).is_some() && !is_ramping {
                ReplicaState::Drained
            } else if site.check.is_some() && self.health.is_down(&replica, &voters) {
                ReplicaState::Down
            } else if self.observations.is_overloaded(&replica) {
                ReplicaState::Overloaded
            } else {
                ReplicaState::Up
            }
        };
        let replicas = service.stored.entry.replicas().enumerate();
        replicas
            .map(|(index, (replica, life))| state(index, &replica.site, life))
            .collect()
    }

    /// This node, and the peers that it hears.
    fn nodes_in_reach(&self) -> Vec<NodeId> {
        let mut nodes = self.presence.peers();
        nodes.retain(|peer| self.presence.reaches(*peer, self.now.monotonic));
        nodes.push(self.node);
        nodes
    }
}
