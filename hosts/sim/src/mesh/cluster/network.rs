//! The made-up network between nodes. It delays all gossip, and loses some sketches and pings.
//!
//! As on a real link, what is not lost arrives in order, and health votes and drains are never
//! lost while the link is up.

use super::clock::Clock;
use donar_core::gossip::Gossip;
use donar_core::plan::CheckedSketch;
use donar_core::random::Random;
use donar_core::wire::size_of_sketch;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// A link's delay is at least this part of the mean, and at most one more.
const SHORTEST_DELAY: f64 = 0.5;

/// Gossip on its way from one node to another. Both are given by their place in the cluster.
pub(super) struct Message {
    pub from: usize,
    pub to: usize,
    pub sent: Duration,
    pub body: Body,
}

/// What a message says. All of its receivers share one copy.
#[derive(Clone)]
pub(super) enum Body {
    Sketch(CheckedSketch),
    News(Arc<[Gossip]>),
}

/// The sketches that nodes have sent.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    /// From all nodes to all peers.
    pub bytes: usize,
    pub largest_sketch: usize,
}

pub(super) struct Network {
    random: Random,
    /// Decides each link's delay.
    seed: u64,
    loss: f64,
    mean_delay: Duration,
    /// How many peers a node sends its sketches to, whether or not they hear it.
    peers: usize,
    /// By the time of arrival.
    in_flight: BTreeMap<Duration, Vec<Message>>,
    traffic: Traffic,
}

impl Network {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random::new(seed),
            seed,
            loss: 0.0,
            mean_delay: Duration::ZERO,
            peers: 0,
            in_flight: BTreeMap::new(),
            traffic: Traffic::default(),
        }
    }

    pub fn configure(&mut self, loss: f64, mean_delay: Duration, peers: usize) {
        // What is on its way arrives now, so that nothing overtakes it.
        if mean_delay < self.mean_delay {
            let waiting = self.take_arrivals(Duration::MAX);
            self.in_flight.insert(Duration::ZERO, waiting);
        }
        self.loss = loss;
        self.mean_delay = mean_delay;
        self.peers = peers;
    }

    /// Draws whether a ping or a sketch is lost.
    pub fn loses(&mut self) -> bool {
        self.random.chance(self.loss)
    }

    /// Sends one node's gossip to these receivers.
    pub fn send(&mut self, from: usize, receivers: &[usize], gossip: Vec<Gossip>, clock: Clock) {
        for body in self.pack(gossip) {
            for &to in receivers {
                let is_lost = match body {
                    Body::Sketch(_) => self.loses(),
                    Body::News(_) => false,
                };
                if is_lost {
                    continue;
                }
                let arrival = clock.tick_after(self.delay(from, to));
                self.in_flight.entry(arrival).or_default().push(Message {
                    from,
                    to,
                    sent: clock.elapsed(),
                    body: body.clone(),
                });
            }
        }
    }

    /// The messages that have arrived by now, in order.
    pub fn take_arrivals(&mut self, now: Duration) -> Vec<Message> {
        let due = self.in_flight.extract_if(..=now, |_, _| true);
        due.flat_map(|(_, messages)| messages).collect()
    }

    /// What has been sent since the last call.
    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }

    /// Sets sketches apart from other news, and counts their bytes.
    fn pack(&mut self, gossip: Vec<Gossip>) -> Vec<Body> {
        let mut bodies = Vec::new();
        let mut news = Vec::new();
        for item in gossip {
            let Gossip::Sketch(_, sketch) = item else {
                news.push(item);
                continue;
            };
            for part in sketch.0 {
                let bytes = size_of_sketch(&part.sketch);
                self.traffic.bytes += bytes * self.peers;
                self.traffic.largest_sketch = self.traffic.largest_sketch.max(bytes);
                bodies.extend(CheckedSketch::try_from(part).map(Body::Sketch));
            }
        }
        if !news.is_empty() {
            bodies.push(Body::News(news.into()));
        }
        bodies
    }

    /// It is the same for every message on a link.
    fn delay(&self, from: usize, to: usize) -> Duration {
        let link = ((from as u64) << u32::BITS) | to as u64;
        let draw = Random::new(self.seed ^ link).unit();
        self.mean_delay.mul_f64(SHORTEST_DELAY + draw)
    }
}
