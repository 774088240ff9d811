//! Drains and heartbeats.

use super::Planning;
use super::agenda::Chore;
use donar_core::catalog::Life;
use donar_core::drain::Drain;
use donar_core::gossip::Gossip;
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::plan::{Moment, ReplicaState};
use donar_core::policy::{Replica, Site};
use donar_core::time::Timestamp;
use donar_core::update::Refusal;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const LIFETIME_TICK: Duration = Duration::from_millis(200);

impl Planning {
    /// Returns whether this changed anything; it does not for a retry.
    pub fn drain(
        &mut self,
        replica: &ReplicaId,
        ramp: Option<Duration>,
        issued: Timestamp,
    ) -> Result<bool, Refusal> {
        let slot = self
            .slot(&replica.service)
            .ok_or_else(|| crate::updates::no_service(&replica.service))?;
        let index = slot.entry.service.index_of(&replica.name)?;
        let life = slot.entry.lives[index];
        if issued < life.since {
            return Err(Refusal::Invalid(
                "the drain is dated before the replica was added; compare the clocks".into(),
            ));
        }
        if ramp.is_some_and(|ramp| ramp > donar_core::limits::LONGEST_PERIOD) {
            return Err(Refusal::Invalid("a drain may take a year at most".into()));
        }
        // A ramp would bring a replica that is drained already back first.
        let ramp = ramp.map(|ramp| {
            if slot.planner.inputs().states[index] == ReplicaState::Drained {
                Duration::ZERO
            } else {
                ramp
            }
        });
        let drain = Drain {
            born: life.born,
            issued,
            ramp,
            share: (slot.planner.largest_share(index) * 1e6) as u32,
        };
        match self.drains.get(replica) {
            Some(known)
                if (known.born, known.issued, known.ramp.is_some())
                    == (life.born, issued, ramp.is_some()) =>
            {
                return Ok(false);
            }
            Some(known) if known > drain => {
                return Err(Refusal::Invalid(
                    "a drain or undrain with a later date is in force".into(),
                ));
            }
            _ => {}
        }
        let saved = self
            .shared
            .mesh
            .disk()
            .save_drains(&[(replica.clone(), Some(drain))]);
        saved.map_err(|error| {
            Refusal::Unavailable(format!("the node cannot store the drain: {error:#}"))
        })?;
        self.outbox.push(Gossip::Drain(replica.clone(), drain));
        self.drains.merge(replica, drain);
        self.replan(&replica.service);
        Ok(true)
    }

    /// Returns whether the heartbeat is a new one.
    pub fn heartbeat(
        &mut self,
        service: ServiceId,
        site: &Site,
        issued: Timestamp,
    ) -> Result<bool, Refusal> {
        let is_current = |(known, life): (&Replica, Life)| {
            !life.expired && known.site.lifetime.is_some() && site.over(&known.site) == known.site
        };
        if !self
            .slot(&service)
            .is_some_and(|slot| slot.entry.replicas().any(is_current))
        {
            return Err(Refusal::NotCurrent);
        }
        Ok(self.take_heartbeat(
            ReplicaId {
                service,
                name: site.name.clone(),
            },
            issued,
        ))
    }

    /// Also for a replica that was just added here, so that peers know where it is heard.
    pub fn take_heartbeat(&mut self, replica: ReplicaId, issued: Timestamp) -> bool {
        let is_new = self.lifetimes.hear(&replica, issued, None);
        self.outbox
            .extend(is_new.then_some(Gossip::Heartbeat(replica, issued)));
        is_new
    }

    /// Does what only the passing of time calls for.
    pub(super) fn follow_time(&mut self) {
        let span = self.now() - self.lifetimes_checked;
        if span < LIFETIME_TICK
            && self
                .front_ends
                .as_ref()
                .is_some_and(|nodes| !nodes.states.is_empty() || self.shared.ready.load(Relaxed))
        {
            return;
        }
        self.lifetimes_checked += span;
        self.follow_nodes();
        self.clock.read(donar_system::now(), self.lifetimes_checked);
        self.unsettled
            .iter()
            .for_each(|id| self.agenda.add(id.account, Chore::Replan(id.clone())));
        self.unsettled.retain(|id| self.numbers.contains_key(id));
        self.expire_replicas(span);
    }

    fn expire_replicas(&mut self, span: Duration) {
        // A longer gap means that the node itself stood still, and heard nothing.
        let listened = if self.shared.mesh.check_quorum().is_ok() {
            span.min(2 * LIFETIME_TICK)
        } else {
            Duration::ZERO
        };
        let expired = self.lifetimes.listen(
            listened,
            Moment {
                now: self.now(),
                presence: &self.presence,
            },
        );
        while self.expiring.try_join_next().is_some() {}
        if self.expiring.is_empty() && self.shared.mesh.is_leading() {
            for command in expired {
                let mesh = self.shared.mesh.clone();
                self.expiring.spawn_on(
                    async move { drop(mesh.submit(command).await) },
                    &self.runtime,
                );
            }
        }
        let removed = self.drains.prune(&self.shared.mesh.applied().catalog);
        if let Err(error) = self.shared.mesh.disk().save_drains(
            &removed
                .into_iter()
                .map(|replica| (replica, None))
                .collect::<Vec<_>>(),
        ) {
            tracing::warn!("cannot delete old drains: {error:#}");
        }
    }
}
