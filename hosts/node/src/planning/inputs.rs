//! Gathers what a service's rules depend on: its policy, drains, health and places.

use super::{Planning, Slot};
use donar_core::catalog::ServiceId;
use donar_core::plan::{Inputs, Moment, Planner, ReplicaState};
use donar_core::policy::{Limit, Replica, Service, Site};
use donar_core::sharing::Alarm;
use donar_core::soft::{ReplicaId, hold_to_share};
use std::sync::Arc;

/// No service has this planner, so answers that name a node count as nobody's demand.
const FRONT_ENDS: u32 = 0;

impl Planning {
    /// Plans a service again, if its policy or the state of a replica has changed.
    pub(super) fn replan(&mut self, id: &ServiceId) {
        let Some((number, mut inputs)) =
            self.numbers.get(id).and_then(|number| Some((*number, self.inputs_of(self.slots.get(number)?))))
        else {
            return;
        };
        let is_unsettled =
            self.slot(id).is_some_and(|slot| self.ramps(slot).next().is_some() || slot.observing.is_active())
                || self.votes.concerns(id);
        let _ = if is_unsettled { self.unsettled.insert(id.clone()) } else { self.unsettled.remove(id) };
        let Some(slot) = self.slots.get_mut(&number) else { return };
        slot.digest(&mut inputs, self.shared.mesh.now());
        slot.costing.follow(id, slot.entry.plugin.as_ref(), &inputs, &self.shared, &self.runtime);
        inputs.matrix = slot.costing.matrix(&inputs.service);
        if !inputs.is_same(slot.planner.inputs()) {
            slot.planner.update(inputs, Moment { now: self.shared.mesh.now(), presence: &self.presence });
            self.stale.insert(number);
        }
    }

    /// Each replica that is part-way through a drain, with the share that it has for now.
    pub(super) fn ramps<'a>(&'a self, slot: &'a Slot) -> impl Iterator<Item = (usize, f64)> + 'a {
        let now = donar_client::now();
        slot.entry.replicas().enumerate().filter_map(move |(index, (replica, life))| {
            let drain =
                self.drains.in_force(&ReplicaId { service: slot.id.clone(), name: replica.site.name.clone() }, life)?;
            Some((index, drain.ramped(now)?))
        })
    }

    fn inputs_of(&self, slot: &Slot) -> Inputs {
        let ramps: Vec<(usize, f64)> = self.ramps(slot).collect();
        let voters = self.presence.peers().into_iter().filter(|peer| self.presence.reaches(*peer, self.now()));
        let voters: Vec<_> = voters.chain([self.shared.mesh.id()]).collect();
        let states = slot.entry.replicas().enumerate().map(|(index, (replica, life))| {
            let id = ReplicaId { service: slot.id.clone(), name: replica.site.name.clone() };
            match () {
                () if life.expired => ReplicaState::Expired,
                () if self.drains.in_force(&id, life).is_some() && !ramps.iter().any(|(at, _)| *at == index) => {
                    ReplicaState::Drained
                }
                () if replica.site.check.is_some() && self.votes.is_down(&id, &voters) => ReplicaState::Down,
                () if slot.observing.loads.alarm(&id.name) == Alarm::Overloaded => ReplicaState::Overloaded,
                () => ReplicaState::Up,
            }
        });
        let (states, mut service): (Vec<ReplicaState>, _) = (states.collect(), slot.entry.service.clone());
        ramps.iter().for_each(|(index, share)| hold_to_share(Arc::make_mut(&mut service), &states, *index, *share));
        for (index, Replica { site, .. }) in slot.entry.service.replicas.iter().enumerate() {
            if let Some(addresses) = slot.locating.addresses(site) {
                Arc::make_mut(&mut service).replicas[index].site.location =
                    addresses.iter().find_map(|address| self.atlas.position_of(*address));
            }
        }
        let planned = &slot.planner.inputs().service;
        let service = if !Arc::ptr_eq(planned, &service) && *planned == service { planned.clone() } else { service };
        Inputs { states, ..Inputs::new(service, self.atlas.clone()) }
    }

    /// DNS gives the clients of an HTTP service their nearest live node. That is a service too.
    pub(super) fn follow_front_ends(&mut self) {
        let nodes = self.shared.mesh.members().into_iter().filter(|(member, _)| !member.http.is_empty());
        let (replicas, states): (Vec<Replica>, Vec<ReplicaState>) = nodes
            .filter_map(|(member, is_reached)| {
                let site = Site { location: member.location, ..Site::new(member.name.parse().ok()?, member.http) };
                Some((
                    Replica { site, limit: Limit::None },
                    if is_reached { ReplicaState::Up } else { ReplicaState::Down },
                ))
            })
            .take(donar_core::limits::REPLICAS_PER_SERVICE)
            .unzip();
        let Ok(name) = "nodes".parse() else { return };
        let inputs =
            Inputs { states, ..Inputs::new(Arc::new(Service { replicas, ..Service::new(name) }), self.atlas.clone()) };
        if self.front_ends.as_ref().is_none_or(|old| {
            (&old.service, &old.states) != (&inputs.service, &inputs.states) || !Arc::ptr_eq(&old.atlas, &inputs.atlas)
        }) {
            self.snapshot.front_ends = Some(Arc::new(Planner::new(FRONT_ENDS, 0, inputs.clone()).rules()));
            (self.front_ends, self.snapshot_changed) = (Some(inputs), true);
        }
    }
}
