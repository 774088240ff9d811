//! State about replicas that needs no log: drains and heartbeats.
//!
//! The latest signed date wins. That makes merging order-free and a replay harmless.

use crate::catalog::{Catalog, Command, Entry, Life};
use crate::drain::Drain;
use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::SiteName;
use crate::plan::Moment;
use crate::presence::SILENT;
use crate::time::Timestamp;
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct Drains(BTreeMap<ReplicaId, Drain>);

impl Drains {
    pub fn get(&self, replica: &ReplicaId) -> Option<Drain> {
        self.0.get(replica).copied()
    }

    /// Returns whether the drain is news.
    pub fn merge(&mut self, replica: &ReplicaId, drain: Drain) -> bool {
        let is_news = self.get(replica) < Some(drain);
        if is_news {
            self.0.insert(replica.clone(), drain);
        }
        is_news
    }

    pub fn in_force(&self, replica: &ReplicaId, life: Life) -> Option<Drain> {
        self.get(replica)
            .filter(|drain| drain.ramp.is_some() && drain.born == life.born)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&ReplicaId, Drain)> {
        self.0.iter().map(|(replica, drain)| (replica, *drain))
    }

    /// Forgets and returns the drains of replicas that have been removed.
    pub fn prune(&mut self, catalog: &Catalog) -> Vec<ReplicaId> {
        let removed = |replica: &ReplicaId, drain: &mut Drain| {
            let life = catalog
                .entry(&replica.service)
                .and_then(|entry| entry.life(&replica.name));
            drain.born <= catalog.version() && life.is_none_or(|life| life.born != drain.born)
        };
        self.0
            .extract_if(.., removed)
            .map(|(replica, _)| replica)
            .collect()
    }
}

/// Times each replica's lifetime. It runs on monotonic time and only while the node can hear, so
/// neither a restart nor a jump of the clock expires anything.
#[derive(Clone, Debug, Default)]
pub struct Lifetimes(BTreeMap<ServiceId, BTreeMap<SiteName, Timer>>);

#[derive(Clone, Debug)]
struct Timer {
    lifetime: Duration,
    renewed: u64,
    silence: Duration,
    last_heartbeat: Timestamp,
    /// The peer that took the last heartbeat, if this node did not.
    via: Option<NodeId>,
}

impl Lifetimes {
    /// Follows a change of the catalog.
    pub fn track(&mut self, service: &ServiceId, entry: Option<&Entry>) {
        let mut old = self.0.remove(service).unwrap_or_default();
        let mut timers = BTreeMap::new();
        for (replica, life) in entry
            .into_iter()
            .flat_map(Entry::replicas)
            .filter(|(_, life)| !life.expired)
        {
            let Some(lifetime) = replica.site.lifetime else {
                continue;
            };
            let new = Timer {
                lifetime,
                renewed: life.renewed,
                silence: Duration::ZERO,
                last_heartbeat: Timestamp(0),
                via: None,
            };
            let kept = old
                .remove(&replica.site.name)
                .filter(|timer| timer.renewed == life.renewed);
            timers.insert(replica.site.name.clone(), kept.unwrap_or(new));
        }
        if !timers.is_empty() {
            self.0.insert(service.clone(), timers);
        }
    }

    /// Returns whether the heartbeat is newer than every one before.
    pub fn hear(&mut self, replica: &ReplicaId, issued: Timestamp, via: Option<NodeId>) -> bool {
        let timer = self
            .0
            .get_mut(&replica.service)
            .and_then(|timers| timers.get_mut(&replica.name));
        let Some(timer) = timer.filter(|timer| issued.supersedes(timer.last_heartbeat)) else {
            return false;
        };
        timer.last_heartbeat = issued;
        (timer.silence, timer.via) = (Duration::ZERO, via);
        true
    }

    /// Counts `span` of listening, and returns a command for each replica silent for too long.
    /// A replica whose heartbeats come through a peer is given up only if that peer is heard.
    pub fn listen(&mut self, span: Duration, Moment { now, presence }: Moment<'_>) -> Vec<Command> {
        let mut expired = Vec::new();
        for (service, timers) in &mut self.0 {
            for (replica, timer) in timers {
                let unheard = timer
                    .via
                    .and_then(|peer| presence.silence(peer, now))
                    .unwrap_or_default();
                timer.silence = if unheard < SILENT {
                    timer.silence + span
                } else {
                    Duration::ZERO
                };
                if timer.silence > timer.lifetime + unheard {
                    expired.push(Command::Expire {
                        service: service.clone(),
                        replica: replica.clone(),
                        renewed: timer.renewed,
                    });
                }
            }
        }
        expired
    }
}
