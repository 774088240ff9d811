//! Leads what peers say to the engine's parts.

use crate::engine::Engine;
use crate::engine::action::{Action, Notice};
use crate::gossip::Gossip;
use crate::id::{NodeId, ServiceId};
use crate::observed::Observation;
use crate::plan::ServiceSketch;
use alloc::{collections::BTreeSet, string::ToString, vec::Vec};
use core::time::Duration;

impl Engine {
    /// Tells a peer all that is said only once. Sketches and loads come again by themselves.
    pub(super) fn greet(&mut self, peer: NodeId) {
        let mut news: Vec<Gossip> = self.drains.all().collect();
        news.extend(self.health.all_votes());
        news.extend(self.observations.all());
        self.out.push(Action::Gossip(Some(peer), news));
    }

    /// Each service is planned again once, after all the news.
    pub(super) fn hear(&mut self, peer: NodeId, news: Vec<(Duration, Gossip)>) {
        for service in &self.take_news(peer, news) {
            self.replan(service);
        }
    }

    /// Returns the services to plan again.
    pub(in crate::engine) fn take_news(
        &mut self,
        peer: NodeId,
        news: Vec<(Duration, Gossip)>,
    ) -> BTreeSet<ServiceId> {
        let mut changed = BTreeSet::new();
        let mut drains = Vec::new();
        let mut site_drains = Vec::new();
        for (made, gossip) in news {
            match gossip {
                Gossip::Sketch(service, sketch) => self.hear_sketch(peer, service, sketch, made),
                Gossip::Drain(replica, drain) => drains.push((replica, drain)),
                Gossip::SiteDrain(site, drain) => site_drains.push((site, drain)),
                Gossip::Heartbeat(replica, issued) => {
                    self.lifetimes.hear(&replica, issued, Some(peer));
                }
                Gossip::Verdict(replica, is_down) => {
                    self.health.hear_verdict(peer, &replica, is_down);
                    changed.insert(replica.service);
                }
                Gossip::Ballot(replica, ballot) => {
                    self.health.hear_ballot(peer, &replica, ballot);
                    changed.insert(replica.service);
                }
                Gossip::AllDown(down) => changed.extend(self.health.hear_all_verdicts(peer, &down)),
                Gossip::Observed(service, observations) => {
                    self.hear_observations(service, observations)
                }
            }
        }
        changed.extend(self.drains.hear(drains, &mut self.out));
        let sites = self.drains.hear_sites(site_drains, &mut self.out);
        self.review_sites(&sites);
        changed
    }

    fn hear_sketch(
        &mut self,
        peer: NodeId,
        service: ServiceId,
        sketch: ServiceSketch,
        made: Duration,
    ) {
        match self
            .services
            .hear(&service, peer, sketch, made, self.now.monotonic)
        {
            Some(Ok(())) => self.out.notice(Notice::SketchTaken),
            Some(Err(cause)) => {
                self.out
                    .notice(Notice::SketchDropped(peer, service, cause.to_string()))
            }
            None => {}
        }
    }

    fn hear_observations(&mut self, service: ServiceId, observations: Vec<Observation>) {
        if self.services.get(&service).is_none() {
            return self.observations.hear_early(service, observations);
        }
        self.observations
            .hear(&service, observations, self.now.monotonic);
        self.reviews.unsettled.insert(service);
    }
}
