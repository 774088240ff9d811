//! Keeps the latest drain of each replica, stores it, and spreads it to peers.

use super::action::{Job, JobId, Notice};
use super::outbox::Outbox;
use super::request::{Answer, Ticket};
use crate::catalog::Life;
use crate::drain::Drain;
use crate::gossip::Gossip;
use crate::id::{ReplicaId, ServiceId};
use crate::update::Refusal;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{format, string::String, vec, vec::Vec};

pub(super) struct Drains {
    latest: BTreeMap<ReplicaId, Drain>,
    /// Customers' drains. Each takes effect only once it is stored, so that none is lost.
    being_stored: BTreeMap<JobId, Requested>,
}

struct Requested {
    ticket: Ticket,
    replica: ReplicaId,
    drain: Drain,
}

impl Drains {
    pub fn new(stored: Vec<(ReplicaId, Drain)>) -> Self {
        Self {
            latest: stored.into_iter().collect(),
            being_stored: BTreeMap::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }

    /// The drain of this life of the replica, unless an undrain has ended it.
    pub fn in_force(&self, replica: &ReplicaId, life: Life) -> Option<Drain> {
        let drain = *self.latest.get(replica)?;
        (drain.ramp.is_some() && drain.born == life.born).then_some(drain)
    }

    /// Takes a customer's drain or undrain, and responds to it now or once it is stored.
    pub fn request(&mut self, ticket: Ticket, replica: ReplicaId, drain: Drain, out: &mut Outbox) {
        match self.latest.get(&replica) {
            Some(known) if is_retry(known, &drain) => out.respond(ticket, Ok(Answer::AlreadyDone)),
            Some(known) if *known > drain => {
                let cause = "a drain or undrain with a later date is in force";
                out.respond(ticket, Err(Refusal::Invalid(cause.into())));
            }
            _ => {
                let job = out.start(Job::StoreDrains(vec![(replica.clone(), Some(drain))]));
                self.being_stored.insert(
                    job,
                    Requested {
                        ticket,
                        replica,
                        drain,
                    },
                );
            }
        }
    }

    /// Takes the result of storing drains, and returns the service to plan again, if any.
    pub fn take_result(
        &mut self,
        job: JobId,
        result: Result<(), String>,
        out: &mut Outbox,
    ) -> Option<ServiceId> {
        let Some(Requested {
            ticket,
            replica,
            drain,
        }) = self.being_stored.remove(&job)
        else {
            if let Err(cause) = result {
                out.notice(Notice::DrainsNotStored(cause));
            }
            return None;
        };
        if let Err(cause) = result {
            let cause = format!("the node cannot store the drain: {cause}");
            out.respond(ticket, Err(Refusal::Unavailable(cause)));
            return None;
        }
        self.merge(&replica, drain, out);
        out.respond(ticket, Ok(Answer::Done));
        Some(replica.service)
    }

    /// Takes a peer's drains, and returns the services to plan again.
    pub fn hear(
        &mut self,
        drains: Vec<(ReplicaId, Drain)>,
        out: &mut Outbox,
    ) -> BTreeSet<ServiceId> {
        let mut news = Vec::new();
        for (replica, drain) in drains {
            let is_news = self.merge(&replica, drain, out);
            if is_news {
                news.push((replica, Some(drain)));
            }
        }
        let services = news
            .iter()
            .map(|(replica, _)| replica.service.clone())
            .collect();
        if !news.is_empty() {
            out.start(Job::StoreDrains(news));
        }
        services
    }

    /// Returns whether the drain is news. News is passed on, so that it reaches nodes which its
    /// first node cannot.
    fn merge(&mut self, replica: &ReplicaId, drain: Drain, out: &mut Outbox) -> bool {
        let is_news = self.latest.get(replica) < Some(&drain);
        if is_news {
            self.latest.insert(replica.clone(), drain);
            out.tell_peers(Gossip::Drain(replica.clone(), drain));
        }
        is_news
    }

    /// Every drain and undrain, for a peer that has just connected.
    pub fn all(&self) -> impl Iterator<Item = Gossip> {
        self.latest
            .iter()
            .map(|(replica, drain)| Gossip::Drain(replica.clone(), *drain))
    }

    /// Forgets the drains of replicas that the catalog no longer has at this version. Gossip may
    /// outrun the log, so a drain of a replica that is born later stays.
    pub fn prune(
        &mut self,
        version: u64,
        life_of: impl Fn(&ReplicaId) -> Option<Life>,
        out: &mut Outbox,
    ) {
        let is_removed = |replica: &ReplicaId, drain: &mut Drain| {
            drain.born <= version && life_of(replica).is_none_or(|life| life.born != drain.born)
        };
        let removed = self.latest.extract_if(.., is_removed);
        let removed: Vec<_> = removed.map(|(replica, _)| (replica, None)).collect();
        if !removed.is_empty() {
            out.start(Job::StoreDrains(removed));
        }
    }
}

/// A retry may find the replica with another share, or drained already, so those may differ.
fn is_retry(known: &Drain, new: &Drain) -> bool {
    known.born == new.born
        && known.issued == new.issued
        && known.ramp.is_some() == new.ramp.is_some()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{jobs, life, replica_id, responses, seconds};
    use crate::time::Timestamp;

    fn drain(born: u64, issued: u64) -> Drain {
        Drain {
            born,
            issued: Timestamp(issued),
            ramp: Some(seconds(0)),
            share: 0,
        }
    }

    #[test]
    fn a_customers_drain_takes_effect_only_once_it_is_stored() {
        let replica = replica_id("a");
        let mut drains = Drains::new(Vec::new());
        let mut out = Outbox::default();
        for result in [Err("the disk is full".into()), Ok(())] {
            drains.request(Ticket(0), replica.clone(), drain(1, 5), &mut out);
            assert_eq!(drains.in_force(&replica, life(1)), None);
            let (job, _) = jobs(&mut out).remove(0);
            drains.take_result(job, result.clone(), &mut out);
            assert_eq!(responses(&mut out)[0].is_ok(), result.is_ok());
            assert_eq!(drains.in_force(&replica, life(1)).is_some(), result.is_ok());
        }
        drains.request(Ticket(1), replica.clone(), drain(1, 5), &mut out);
        drains.request(Ticket(2), replica, drain(1, 4), &mut out);
        assert!(matches!(
            responses(&mut out)[..],
            [Ok(Answer::AlreadyDone), Err(Refusal::Invalid(_))]
        ));
    }

    #[test]
    fn the_latest_drain_wins_and_dies_with_its_replica() {
        let replica = replica_id("a");
        let mut drains = Drains::new(vec![(replica.clone(), drain(3, 2))]);
        let mut out = Outbox::default();
        let earlier_undrain = Drain {
            ramp: None,
            ..drain(3, 1)
        };
        assert!(
            drains
                .hear(vec![(replica.clone(), earlier_undrain)], &mut out)
                .is_empty()
        );

        drains.prune(2, |_| None, &mut out);
        drains.prune(3, |_| Some(life(3)), &mut out);
        assert!(drains.in_force(&replica, life(3)).is_some());
        assert!(drains.in_force(&replica, life(5)).is_none());

        drains.prune(5, |_| Some(life(5)), &mut out);
        assert!(drains.is_empty());
        assert!(
            matches!(&jobs(&mut out)[..], [(_, Job::StoreDrains(list))] if *list == [(replica, None)])
        );
    }
}
