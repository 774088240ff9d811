//! Planners that answer requests and exchange sketches under a made-up clock.

use donar_core::geo::Atlas;
use donar_core::id::NodeId;
use donar_core::net::Prefix;
use donar_core::plan::{Client, Family, Inputs, Moment, Picker, Planner, Rules};
use donar_core::policy::Service;
use donar_core::presence::Presence;
use std::net::Ipv4Addr;
use std::{sync::Arc, time::Duration};

pub const NODES: usize = 3;
pub const TICK: Duration = Duration::from_millis(25);

/// One request.
#[derive(Clone, Copy)]
pub struct Visit {
    pub network: Prefix,
    /// Which of the live nodes it asks, counting round them.
    pub node: usize,
}

struct Node {
    planner: Planner,
    presence: Presence,
}

/// Nodes that plan one service, on a network with no delay or loss.
pub struct Mesh {
    inputs: Inputs,
    nodes: [Option<Node>; NODES],
    picker: Picker,
    seed: u64,
    pub now: Duration,
}

impl Mesh {
    /// A mesh in which no node has started yet.
    pub fn new(service: Service, atlas: Arc<Atlas>, seed: u64) -> Self {
        Self {
            inputs: Inputs::new(Arc::new(service), atlas),
            nodes: Default::default(),
            picker: Picker::new(seed),
            seed,
            now: Duration::ZERO,
        }
    }

    /// Starts a node, which remembers nothing of any earlier run.
    pub fn start(&mut self, index: usize) {
        let seed = (self.seed << 8) | ((index as u64) << 4);
        self.nodes[index] = Some(Node {
            planner: Planner::new(1, seed, self.inputs.clone()),
            presence: Presence::default(),
        });
        for node in self.nodes.iter_mut().flatten() {
            node.presence.forget(index as NodeId);
        }
    }

    pub fn start_all(&mut self) {
        for index in 0..NODES {
            self.start(index);
        }
    }

    pub fn kill(&mut self, index: usize) {
        self.nodes[index] = None;
    }

    /// Advances the clock. Each node in turn hears its peers, plans, and sends any new sketch.
    pub fn tick(&mut self) {
        self.now += TICK;
        let now = self.now;
        let live = self.live();
        for &index in &live {
            let peers = || live.iter().copied().filter(|peer| *peer != index);
            let Node { planner, presence } = self.node(index);
            for peer in peers() {
                presence.hear(peer as NodeId, now);
            }
            planner.round(Moment { now, presence });
            let Some(sketch) = planner.poll_sketch(now) else {
                continue;
            };
            let sender = index as NodeId;
            for peer in peers() {
                let peer = self.node(peer);
                peer.presence.hear(sender, now);
                peer.planner.hear(sender, sketch.clone(), now, now).unwrap();
            }
        }
    }

    /// Sends every visit once, and returns the replica that each was given.
    pub fn pass(&mut self, visits: &[Visit], per_tick: usize) -> Vec<usize> {
        let live = self.live();
        let mut answers = Vec::new();
        for batch in visits.chunks(per_tick) {
            let now = self.now;
            let nodes = self.nodes.iter().flatten();
            let rules: Vec<Rules> = nodes.map(|node| node.planner.rules()).collect();
            for visit in batch {
                let asked = visit.node % live.len();
                let client = Client {
                    source: Ipv4Addr::LOCALHOST.into(),
                    subnet: Some(visit.network),
                };
                let pick = rules[asked]
                    .pick(Family::V4, client, &mut self.picker)
                    .unwrap();
                answers.push(self.inputs.service.index_of(&pick.endpoint.name).unwrap());
                self.node(live[asked]).planner.record(pick.record, now);
            }
            self.tick();
        }
        answers
    }

    fn node(&mut self, index: usize) -> &mut Node {
        self.nodes[index].as_mut().expect("the node is live")
    }

    fn live(&self) -> Vec<usize> {
        (0..NODES)
            .filter(|index| self.nodes[*index].is_some())
            .collect()
    }
}

/// A replica's share of the answers.
pub fn share(answers: &[usize], replica: usize) -> f64 {
    let count = answers.iter().filter(|answer| **answer == replica).count();
    count as f64 / answers.len() as f64
}
