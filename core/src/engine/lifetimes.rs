//! Expires replicas whose heartbeats have stopped.
//!
//! Silence is counted in monotonic time, and only while the node can hear, so neither a restart
//! nor a jump of the clock expires anything.

use super::action::{Job, JobId};
use super::outbox::Outbox;
use crate::catalog::{Command, Entry};
use crate::gossip::Gossip;
use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::ReplicaName;
use crate::plan::Moment;
use crate::presence::SILENT;
use crate::time::Timestamp;
use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use core::time::Duration;

#[derive(Default)]
pub(super) struct Lifetimes {
    timers: BTreeMap<ServiceId, BTreeMap<ReplicaName, Timer>>,
    /// The expiries that are on their way into the log.
    submitting: BTreeSet<JobId>,
}

struct Timer {
    lifetime: Duration,
    /// The catalog version that last added the replica.
    renewed: u64,
    silence: Duration,
    last_heartbeat: Timestamp,
    /// The peer that took the last heartbeat, if this node did not.
    via: Option<NodeId>,
}

impl Timer {
    fn new(lifetime: Duration, renewed: u64) -> Self {
        Self {
            lifetime,
            renewed,
            silence: Duration::ZERO,
            last_heartbeat: Timestamp(0),
            via: None,
        }
    }

    /// How long the peer that passes the heartbeats on has itself been silent.
    fn peer_silence(&self, moment: Moment<'_>) -> Duration {
        let silence = self
            .via
            .and_then(|peer| moment.presence.silence(peer, moment.now));
        silence.unwrap_or_default()
    }
}

impl Lifetimes {
    /// Follows a change to a service. Only a replica that was added again starts its time anew.
    pub fn follow(&mut self, service: &ServiceId, entry: Option<&Entry>) {
        let mut old = self.timers.remove(service).unwrap_or_default();
        let mut new = BTreeMap::new();
        for (replica, life) in entry.into_iter().flat_map(Entry::replicas) {
            let Some(lifetime) = replica.endpoint.lifetime.filter(|_| !life.expired) else {
                continue;
            };
            let timer = match old.remove(&replica.endpoint.name) {
                Some(timer) if timer.renewed == life.renewed => timer,
                _ => Timer::new(lifetime, life.renewed),
            };
            new.insert(replica.endpoint.name.clone(), timer);
        }
        if !new.is_empty() {
            self.timers.insert(service.clone(), new);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.timers.is_empty()
    }

    /// Takes a heartbeat from the replica itself. Returns whether it is newer than all before.
    pub fn take_heartbeat(
        &mut self,
        replica: ReplicaId,
        issued: Timestamp,
        out: &mut Outbox,
    ) -> bool {
        let is_new = self.hear(&replica, issued, None);
        if is_new {
            out.tell_peers(Gossip::Heartbeat(replica, issued));
        }
        is_new
    }

    /// Takes a heartbeat, which may have come by way of a peer. Returns whether it is a new one.
    pub fn hear(&mut self, replica: &ReplicaId, issued: Timestamp, via: Option<NodeId>) -> bool {
        let timers = self.timers.get_mut(&replica.service);
        let Some(timer) = timers.and_then(|timers| timers.get_mut(&replica.name)) else {
            return false;
        };
        if !issued.supersedes(timer.last_heartbeat) {
            return false;
        }
        timer.last_heartbeat = issued;
        timer.silence = Duration::ZERO;
        timer.via = via;
        true
    }

    /// Counts a span of listening. It does not count against a replica whose heartbeats come by
    /// way of a peer that is out of reach.
    pub fn listen(&mut self, span: Duration, moment: Moment<'_>) {
        for timer in self.timers.values_mut().flat_map(BTreeMap::values_mut) {
            if timer.peer_silence(moment) < SILENT {
                timer.silence += span;
            } else {
                timer.silence = Duration::ZERO;
            }
        }
    }

    /// Submits the expiry of each replica that has been silent for too long, unless earlier ones
    /// are still on their way. This is the leader's job.
    pub fn expire(&mut self, moment: Moment<'_>, out: &mut Outbox) {
        if !self.submitting.is_empty() {
            return;
        }
        for (service, timers) in &self.timers {
            for (replica, timer) in timers {
                if timer.silence > timer.lifetime + timer.peer_silence(moment) {
                    let command = Command::Expire {
                        service: service.clone(),
                        replica: replica.clone(),
                        renewed: timer.renewed,
                    };
                    let job = out.start(Job::Submit(Box::new(command)));
                    self.submitting.insert(job);
                }
            }
        }
    }

    pub fn finish_submitting(&mut self, job: JobId) {
        self.submitting.remove(&job);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{endpoint, jobs, replica_id, seconds, service_id, stored};
    use crate::policy::Endpoint;
    use crate::presence::Presence;

    const PEER: NodeId = 7;

    fn with_ten_seconds_to_live() -> Lifetimes {
        let mut lifetimes = Lifetimes::default();
        let mortal = Endpoint {
            lifetime: Some(seconds(10)),
            ..endpoint("a")
        };
        lifetimes.follow(&service_id(), Some(&stored([mortal, endpoint("b")]).entry));
        lifetimes
    }

    /// The peer was last heard at second 0.
    fn expiries_after(lifetimes: &mut Lifetimes, span: u64, second: u64) -> Vec<JobId> {
        let mut presence = Presence::default();
        presence.hear(PEER, seconds(0));
        let moment = Moment {
            now: seconds(second),
            presence: &presence,
        };
        let mut out = Outbox::default();
        lifetimes.listen(seconds(span), moment);
        lifetimes.expire(moment, &mut out);
        jobs(&mut out).into_iter().map(|(id, _)| id).collect()
    }

    #[test]
    fn a_lifetime_ends_without_new_heartbeats() {
        let mut lifetimes = with_ten_seconds_to_live();
        assert_eq!(expiries_after(&mut lifetimes, 9, 0), []);
        assert!(lifetimes.hear(&replica_id("a"), Timestamp(1), None));
        assert_eq!(expiries_after(&mut lifetimes, 9, 0), []);
        assert!(
            !lifetimes.hear(&replica_id("a"), Timestamp(1), None),
            "a replayed heartbeat counted"
        );
        let expiries = expiries_after(&mut lifetimes, 2, 0);
        assert_eq!(expiries.len(), 1);

        assert_eq!(
            expiries_after(&mut lifetimes, 1, 0),
            [],
            "it was submitted twice at once"
        );
        lifetimes.finish_submitting(expiries[0]);
        assert_eq!(expiries_after(&mut lifetimes, 1, 0).len(), 1);
    }

    #[test]
    fn a_replica_does_not_expire_behind_a_silent_peer() {
        let mut lifetimes = with_ten_seconds_to_live();
        assert!(lifetimes.hear(&replica_id("a"), Timestamp(1), Some(PEER)));
        assert_eq!(expiries_after(&mut lifetimes, 99, 99), []);
        assert_eq!(expiries_after(&mut lifetimes, 11, 0).len(), 1);
    }
}
