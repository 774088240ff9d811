//! Nodes running the core's balancer, and the lossy links between them.

use super::{Layout, Scenario};
use donar_core::id::NodeId;
use donar_core::plan::{Balancer, Demand, Estimate, ROUND, Received, Round, Sketch};
use donar_core::presence::{PING, Presence};
use donar_core::random::Random;
use std::sync::Arc;
use std::time::Duration;

/// In this part of the rounds, half of the nodes update at one instant, as in the paper.
const SIMULTANEOUS_ROUNDS: f64 = 0.4;

pub struct Network {
    random: Random,
    /// In the order of the scenario's nodes; `None` while crashed.
    nodes: Vec<Option<Running>>,
    /// A node keeps its id through a crash, as a real one does with its disk.
    names: Vec<String>,
}

struct Running {
    name: String,
    id: NodeId,
    balancer: Balancer,
    demand: Demand,
    presence: Presence,
    last_turn: Duration,
    inbox: Vec<(Duration, NodeId, Arc<Received>)>,
}

/// What the nodes sent in one round.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub bytes: usize,
    pub largest_sketch: usize,
}

impl Network {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random::new(seed),
            nodes: Vec::new(),
            names: Vec::new(),
        }
    }

    pub fn balancer(&self, node: usize) -> Option<&Balancer> {
        Some(&self.nodes.get(node)?.as_ref()?.balancer)
    }

    /// Starts and stops nodes to match the scenario. Those that stay keep what they know.
    pub fn follow(&mut self, scenario: &Scenario) {
        let (mut old, mut restarted) = (std::mem::take(&mut self.nodes), Vec::new());
        for node in &scenario.nodes {
            let kept = old
                .iter_mut()
                .find_map(|running| running.take_if(|running| running.name == node.name));
            let running = (!node.crashed).then(|| {
                kept.unwrap_or_else(|| {
                    let id = self
                        .names
                        .iter()
                        .position(|name| *name == node.name)
                        .unwrap_or(self.names.len());
                    if id < self.names.len() {
                        restarted.push(id as NodeId);
                    } else {
                        self.names.push(node.name.clone());
                    }
                    let (balancer, demand) = (Balancer::new(self.random.bits()), Demand::default());
                    Running {
                        name: node.name.clone(),
                        id: id as NodeId,
                        balancer,
                        demand,
                        presence: Presence::default(),
                        last_turn: Duration::ZERO,
                        inbox: Vec::new(),
                    }
                })
            });
            self.nodes.push(running);
        }
        for node in self.nodes.iter_mut().flatten() {
            restarted
                .iter()
                .for_each(|peer| node.presence.forget(*peer));
        }
    }

    /// Every node updates once, at a random time in the round.
    pub fn run(
        &mut self,
        scenario: &Scenario,
        layout: &Layout,
        flows: &[(usize, usize, f64)],
        round: usize,
    ) -> Traffic {
        let mut seen = vec![Vec::new(); self.nodes.len()];
        for (node, region, rate) in flows {
            seen[*node].extend(layout.class(*region).map(|class| (class, *rate)));
        }
        let mut traffic = Traffic::default();
        for (phase, index) in self.schedule() {
            let now = ROUND * round as u32 + ROUND.mul_f64(phase);
            let pings = self.pings_for(index, scenario, now);
            let Some(node) = &mut self.nodes[index] else {
                continue;
            };
            node.last_turn = now;
            node.inbox.sort_by_key(|(arrival, ..)| *arrival);
            for (arrival, peer, received) in node
                .inbox
                .drain(..node.inbox.partition_point(|(arrival, ..)| *arrival <= now))
            {
                node.presence.hear(peer, arrival);
                node.balancer.hear(peer, received, arrival, now);
            }
            pings
                .into_iter()
                .for_each(|(peer, at)| node.presence.hear(peer, at));
            let demand = if scenario.noise {
                seen[index].iter().for_each(|(class, rate)| {
                    node.demand.record(*class, self.random.poisson(*rate))
                });
                node.demand.advance(ROUND.as_secs_f64(), &layout.costs);
                node.demand.estimate()
            } else {
                Estimate::exact(seen[index].iter().copied())
            };
            let (members, costs) = (&layout.members, &layout.costs);
            node.balancer.round(&Round {
                solver: scenario.solver(),
                members,
                spares: &[],
                costs,
                demand: &demand,
                presence: &node.presence,
                now,
            });
            if let Some(sketch) = node.balancer.poll_sketch(now).cloned() {
                let bytes = donar_core::wire::size_of_sketch(&sketch);
                traffic.bytes += bytes * (scenario.nodes.len() - 1);
                traffic.largest_sketch = traffic.largest_sketch.max(bytes);
                self.broadcast(index, sketch, scenario, now);
            }
        }
        traffic
    }

    fn schedule(&mut self) -> Vec<(f64, usize)> {
        let mut turns: Vec<(f64, usize)> = (0..self.nodes.len())
            .map(|node| (self.random.unit(), node))
            .collect();
        if self.random.chance(SIMULTANEOUS_ROUNDS) {
            self.random.shuffle(&mut turns);
            let together = self.random.unit();
            turns
                .iter_mut()
                .step_by(2)
                .for_each(|(phase, _)| *phase = together);
        }
        turns.sort_by(|a, b| a.0.total_cmp(&b.0));
        turns
    }

    /// Each peer's latest ping that got through since the receiver's last turn.
    fn pings_for(
        &mut self,
        receiver: usize,
        scenario: &Scenario,
        now: Duration,
    ) -> Vec<(NodeId, Duration)> {
        let since = self.nodes[receiver]
            .as_ref()
            .map_or(now, |node| node.last_turn);
        let times = || {
            (0..).map_while(|back: u32| {
                now.checked_sub(PING * back)
                    .filter(|at| back == 0 || *at > since)
            })
        };
        let linked = self
            .nodes
            .iter()
            .enumerate()
            .filter(|(sender, _)| is_linked(scenario, *sender, receiver));
        linked
            .filter_map(|(_, node)| {
                Some((
                    node.as_ref()?.id,
                    times().find(|_| !self.random.chance(scenario.loss))?,
                ))
            })
            .collect()
    }

    fn broadcast(&mut self, sender: usize, sketch: Sketch, scenario: &Scenario, now: Duration) {
        let received = Received::try_from(sketch).ok().map(Arc::new);
        let (Some(received), Some(id)) =
            (received, self.nodes[sender].as_ref().map(|node| node.id))
        else {
            return;
        };
        for (receiver, node) in self.nodes.iter_mut().enumerate() {
            if let Some(node) = node
                && is_linked(scenario, sender, receiver)
                && !self.random.chance(scenario.loss)
            {
                let delay = Duration::from_secs_f64(
                    scenario.delay_ms / 1000.0 * (0.5 + self.random.unit()),
                );
                // Even with no delay, nodes that update at one instant do not see each other.
                node.inbox.push((
                    now + delay.max(Duration::from_nanos(1)),
                    id,
                    received.clone(),
                ));
            }
        }
    }
}

fn is_linked(scenario: &Scenario, a: usize, b: usize) -> bool {
    a != b && scenario.nodes[a].cut_off == scenario.nodes[b].cut_off
}
