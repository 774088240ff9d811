//! Tests of the order in which the engine leads things to its parts.

use super::REVIEW_INTERVAL;
use super::testing::{endpoint, new_engine, replica_id, seconds, service_id, stored};
use super::{Action, CatalogChanges, Engine, Event, Job, Members, Now, Request, Ticket};
use crate::gossip::Gossip;
use crate::policy::Endpoint;
use crate::presence::Presence;
use crate::time::Timestamp;
use std::time::Duration;

const PEER: u64 = 2;

fn site_with_lifetime() -> Endpoint {
    Endpoint {
        lifetime: Some(seconds(2)),
        ..endpoint("a")
    }
}

/// A leader that has just been told of a replica with a lifetime.
struct Leader {
    engine: Engine,
    now: Now,
}

impl Leader {
    fn new() -> Self {
        let mut leader = Self {
            engine: new_engine(),
            now: Now::default(),
        };
        leader.tell(Event::Members(Members {
            nodes: Vec::new(),
            has_quorum: true,
            is_leading: true,
        }));
        let mut changes = CatalogChanges::default();
        let service = stored([site_with_lifetime()]);
        changes.services.insert(service_id(), Some(service));
        leader.tell(Event::Catalog(changes));
        leader
    }

    fn tell(&mut self, event: Event) {
        self.engine.handle(self.now, event);
    }

    /// Lets this much time pass, and returns whether the engine submitted an expiry in it.
    fn expires_within(&mut self, span: Duration) -> bool {
        let end = self.now.monotonic + span;
        while self.now.monotonic < end {
            self.now.monotonic += REVIEW_INTERVAL;
            self.engine.run(self.now);
        }
        std::iter::from_fn(|| self.engine.poll_action())
            .any(|action| matches!(action, Action::Start(_, Job::Submit(_))))
    }
}

#[test]
fn a_heartbeat_that_waits_for_its_turn_counts_before_the_expiry() {
    let mut leader = Leader::new();
    assert!(!leader.expires_within(seconds(2)));
    let heartbeat = Request::Heartbeat(service_id(), Box::new(site_with_lifetime()), Timestamp(1));
    leader.tell(Event::Request(Ticket(0), service_id().account, heartbeat));
    assert!(!leader.expires_within(seconds(1)));
    assert!(leader.expires_within(seconds(2)));
}

#[test]
fn a_first_heartbeat_that_comes_with_its_replica_is_not_lost() {
    let mut leader = Leader::new();
    let mut presence = Presence::default();
    presence.hear(PEER, Duration::ZERO);
    leader.tell(Event::Presence(presence));
    let heartbeat = Gossip::Heartbeat(replica_id("a"), Timestamp(1));
    leader.tell(Event::Gossip(PEER, vec![(Duration::ZERO, heartbeat)]));
    // The peer falls silent, and may be taking the heartbeats still.
    assert!(!leader.expires_within(seconds(10)));
}
