//! Gathers what a service's rules depend on: its policy, drains, health and places.

use super::{Planning, Slot};
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::plan::{Inputs, Moment, Ramp, ReplicaState, reserved};
use donar_core::policy::Replica;
use donar_core::sharing::Alarm;
use std::sync::Arc;

impl Planning {
    /// Plans a service again, if its policy or the state of a replica has changed.
    pub(super) fn replan(&mut self, id: &ServiceId) {
        let Some((number, mut inputs)) = self
            .numbers
            .get(id)
            .and_then(|number| Some((*number, self.inputs_of(self.slots.get(number)?))))
        else {
            return;
        };
        let is_unsettled = self
            .slot(id)
            .is_some_and(|slot| self.ramps(slot).next().is_some() || slot.observing.is_active())
            || self.votes.concerns(id);
        let _ = if is_unsettled {
            self.unsettled.insert(id.clone())
        } else {
            self.unsettled.remove(id)
        };
        let Some(slot) = self.slots.get_mut(&number) else {
            return;
        };
        let now = self.shared.mesh.now();
        slot.digest(&mut inputs, now, self.clock.read(donar_system::now(), now));
        slot.costing.follow(
            id,
            slot.entry.plugin.as_ref(),
            &inputs,
            &self.shared,
            &self.runtime,
        );
        inputs.matrix = slot.costing.matrix(&inputs.service);
        if !inputs.is_same(slot.planner.inputs()) {
            slot.planner.update(
                inputs,
                Moment {
                    now,
                    presence: &self.presence,
                },
            );
            self.stale.insert(number);
        }
    }

    /// Each replica that is part-way through a drain.
    pub(super) fn ramps<'a>(&'a self, slot: &'a Slot) -> impl Iterator<Item = (usize, Ramp)> + 'a {
        let now = donar_system::now();
        slot.entry
            .replicas()
            .enumerate()
            .filter_map(move |(index, (replica, life))| {
                let drain = self.drains.in_force(
                    &ReplicaId {
                        service: slot.id.clone(),
                        name: replica.site.name.clone(),
                    },
                    life,
                )?;
                // With no share to begin with, only matched clients are left to wait for.
                Some((
                    index,
                    drain
                        .ramped(now)
                        .filter(|ramp| ramp.share > 0.0 || reserved(&slot.entry.service)[index])?,
                ))
            })
    }

    fn inputs_of(&self, slot: &Slot) -> Inputs {
        let ramps: Vec<(usize, Ramp)> = self.ramps(slot).collect();
        let voters = self
            .presence
            .peers()
            .into_iter()
            .filter(|peer| self.presence.reaches(*peer, self.now()));
        let voters: Vec<_> = voters.chain([self.shared.mesh.id()]).collect();
        let states = slot
            .entry
            .replicas()
            .enumerate()
            .map(|(index, (replica, life))| {
                let id = ReplicaId {
                    service: slot.id.clone(),
                    name: replica.site.name.clone(),
                };
                match () {
                    () if life.expired => ReplicaState::Expired,
                    () if self.drains.in_force(&id, life).is_some()
                        && !ramps.iter().any(|(at, _)| *at == index) =>
                    {
                        ReplicaState::Drained
                    }
                    () if replica.site.check.is_some() && self.votes.is_down(&id, &voters) => {
                        ReplicaState::Down
                    }
                    () if slot.observing.loads.alarm(&id.name) == Alarm::Overloaded => {
                        ReplicaState::Overloaded
                    }
                    () => ReplicaState::Up,
                }
            });
        let (states, mut service): (Vec<ReplicaState>, _) =
            (states.collect(), slot.entry.service.clone());
        for (index, Replica { site, .. }) in slot.entry.service.replicas.iter().enumerate() {
            if let Some(addresses) = slot.locating.addresses(site) {
                Arc::make_mut(&mut service).replicas[index].site.location = addresses
                    .iter()
                    .find_map(|address| self.atlas.position_of(*address));
            }
        }
        let planned = &slot.planner.inputs().service;
        let service = if !Arc::ptr_eq(planned, &service) && *planned == service {
            planned.clone()
        } else {
            service
        };
        Inputs {
            states,
            ramps,
            ..Inputs::new(service, self.atlas.clone())
        }
    }
}
