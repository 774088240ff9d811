//! What the planner hears from peers.

use super::Planning;
use donar_core::drain::Drain;
use donar_core::gossip::Gossip;
use donar_core::id::{NodeId, ReplicaId, ServiceId};
use donar_core::plan::ServiceSketch;
use donar_mesh::{Dated, Event};
use std::time::Duration;

impl Planning {
    pub fn handle_mesh_event(&mut self, event: Event) {
        match event {
            // Sketches come again by themselves, but drains and verdicts are said only once.
            Event::Connected(peer) => {
                let drains: Vec<Gossip> = self
                    .drains
                    .iter()
                    .map(|(replica, drain)| Gossip::Drain(replica.clone(), drain))
                    .collect();
                let verdicts = Gossip::AllDown(self.votes.cast_by(self.shared.mesh.id()));
                self.shared
                    .mesh
                    .gossip(Some(peer), [drains, vec![verdicts]].concat());
                self.hand_over_observations(peer);
            }
            Event::Gossip(peer, news) => {
                let mut drains = Vec::new();
                for Dated { made, gossip } in news {
                    match gossip {
                        Gossip::Sketch(service, sketch) => {
                            self.hear_sketch(peer, &service, sketch, made)
                        }
                        Gossip::Verdict(replica, is_down) => {
                            self.hear_verdicts(peer, vec![(replica, is_down)])
                        }
                        Gossip::AllDown(down) => {
                            let earlier = self
                                .votes
                                .cast_by(peer)
                                .into_iter()
                                .map(|replica| (replica, false));
                            self.hear_verdicts(
                                peer,
                                earlier
                                    .chain(down.into_iter().map(|replica| (replica, true)))
                                    .collect(),
                            );
                        }
                        Gossip::Observed(service, news) => self.hear_observations(&service, news),
                        Gossip::Drain(replica, drain) => drains.push((replica, drain)),
                        Gossip::Heartbeat(replica, issued) => {
                            drop(self.lifetimes.hear(&replica, issued, Some(peer)))
                        }
                    }
                }
                self.hear_drains(drains);
            }
        }
    }

    fn hear_verdicts(&mut self, peer: NodeId, verdicts: Vec<(ReplicaId, bool)>) {
        verdicts
            .iter()
            .for_each(|(replica, is_down)| self.votes.cast(peer, replica, *is_down));
        verdicts
            .iter()
            .for_each(|(replica, _)| self.replan(&replica.service));
    }

    fn hear_sketch(
        &mut self,
        peer: NodeId,
        service: &ServiceId,
        sketch: ServiceSketch,
        made: Duration,
    ) {
        let now = self.now();
        let Some((number, slot)) = self
            .numbers
            .get(service)
            .and_then(|number| Some((*number, self.slots.get_mut(number)?)))
        else {
            return;
        };
        let heard = slot.planner.hear(peer, sketch, made, now);
        self.busy.insert(number);
        self.shared.counters.sketch(heard.is_ok());
        if let Err(cause) = heard {
            tracing::debug!(%service, peer, %cause, "dropped a sketch");
        }
    }

    /// News is passed on, so that it reaches nodes which its first node cannot.
    fn hear_drains(&mut self, drains: Vec<(ReplicaId, Drain)>) {
        let news: Vec<(ReplicaId, Option<Drain>)> = drains
            .into_iter()
            .filter(|(replica, drain)| self.drains.merge(replica, *drain))
            .map(|(replica, drain)| (replica, Some(drain)))
            .collect();
        if let Err(error) = self.shared.mesh.disk().save_drains(&news) {
            tracing::error!("cannot store a peer's drains: {error:#}");
        }
        for (replica, drain) in news {
            self.replan(&replica.service);
            self.outbox
                .extend(drain.map(|drain| Gossip::Drain(replica, drain)));
        }
    }
}
