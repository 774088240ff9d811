//! Drains and heartbeats.

use super::Planning;
use donar_core::catalog::{Life, ServiceId};
use donar_core::policy::{Replica, Site};
use donar_core::soft::{Drain, ReplicaId};
use donar_core::time::Timestamp;
use donar_core::update::Refusal;
use std::time::Duration;

const LIFETIME_TICK: Duration = Duration::from_millis(200);

impl Planning {
    /// Returns whether this changed anything; it does not for a retry.
    pub fn drain(&mut self, replica: &ReplicaId, drained: bool, issued: Timestamp) -> Result<bool, Refusal> {
        let slot = self.slot(&replica.service).ok_or_else(|| crate::updates::no_service(&replica.service))?;
        let life = slot.entry.lives[slot.entry.service.index_of(&replica.name)?];
        let drain = Drain { born: life.born, issued, drained };
        match self.drains.get(replica) {
            Some(known) if known == drain => return Ok(false),
            Some(known) if known > drain => {
                return Err(Refusal::Invalid("a drain or undrain with a later date is in force".into()));
            }
            _ => {}
        }
        self.shared.store.save_drain(replica, Some(drain)).map_err(crate::updates::unavailable)?;
        self.drains.merge(replica, drain);
        self.replan(&replica.service);
        Ok(true)
    }

    /// Returns whether the heartbeat is a new one.
    pub fn heartbeat(&mut self, service: ServiceId, site: &Site, issued: Timestamp) -> Result<bool, Refusal> {
        let is_current = |(known, life): (&Replica, Life)| {
            !life.expired && known.site.lifetime.is_some() && site.over(&known.site) == known.site
        };
        if !self.slot(&service).is_some_and(|slot| slot.entry.replicas().any(is_current)) {
            return Err(Refusal::NotCurrent);
        }
        Ok(self.lifetimes.hear(&ReplicaId { service, name: site.name.clone() }, issued))
    }

    pub(super) fn expire_replicas(&mut self) {
        let span = self.now() - self.lifetimes_checked;
        if span < LIFETIME_TICK {
            return;
        }
        self.lifetimes_checked += span;
        // A longer gap means that the node itself stood still, and heard nothing.
        for command in self.lifetimes.listen(span.min(2 * LIFETIME_TICK)) {
            let store = self.shared.store.clone();
            self.runtime.spawn(async move { store.submit(command).await });
        }
        let removed = self.drains.prune(&self.shared.store.applied().catalog);
        for replica in removed {
            if let Err(error) = self.shared.store.save_drain(&replica, None) {
                tracing::warn!("cannot delete an old drain: {error:#}");
            }
        }
    }
}
