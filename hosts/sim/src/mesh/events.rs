//! What the events of a scenario do to it, and random ones for stress tests.

use super::scenario::{Event, Scenario};
use donar_core::name::ReplicaName;
use donar_core::policy::Limit;
use donar_core::random::Random;

/// Keeps the draws for faults apart from those of the run, which has the same seed.
const FAULT_STREAM: u64 = 0xfa17;
/// The chance that a random partition cuts off any one node.
const CUT_OFF_CHANCE: f64 = 0.4;
const LONGEST_FAULT_ROUNDS: usize = 15;

impl Scenario {
    /// Makes an event happen. One for a node or replica that does not exist does nothing.
    pub fn apply(&mut self, event: &Event) {
        match event {
            Event::Weights(weights) => {
                for (replica, new) in self.service.replicas.iter_mut().zip(weights) {
                    if let Limit::Weight { weight, .. } = &mut replica.limit {
                        *weight = *new;
                    }
                }
            }
            Event::Crashed { node, crashed } => {
                if let Some(node) = self.nodes.get_mut(*node) {
                    node.crashed = *crashed;
                }
            }
            Event::Partition(side) => {
                for (index, node) in self.nodes.iter_mut().enumerate() {
                    node.cut_off = side.contains(&index);
                }
            }
            Event::Down { replica, down } => {
                let Some(name) = self.replica_name(*replica) else {
                    return;
                };
                if *down {
                    self.down.insert(name);
                } else {
                    self.down.remove(&name);
                }
            }
            Event::Drain { replica, rounds } => {
                if let Some(name) = self.replica_name(*replica) {
                    self.drained.insert(name, *rounds);
                }
            }
            Event::Undrain { replica } => {
                if let Some(name) = self.replica_name(*replica) {
                    self.drained.remove(&name);
                }
            }
            Event::Crowd(crowd) => self.crowd = Some(*crowd).filter(|crowd| crowd.size != 0.0),
            Event::Tolerance(new) => {
                for replica in &mut self.service.replicas {
                    if let Limit::Weight { tolerance, .. } = &mut replica.limit {
                        *tolerance = *new;
                    }
                }
            }
            Event::Loss(loss) => self.loss = *loss,
        }
    }

    /// Adds crashes, partitions and dead replicas from the seed. All are over after round `until`.
    pub fn add_faults(&mut self, count: usize, until: usize) {
        let mut random = Random::new(self.seed ^ FAULT_STREAM);
        for _ in 0..count {
            let [fault, repair] = self.random_fault(&mut random);
            let start = 1 + random.below(until);
            let end = start + 1 + random.below(LONGEST_FAULT_ROUNDS);
            self.events.push((start, fault));
            self.events.push((end.min(until + 1), repair));
        }
    }

    /// A fault, and the event that repairs it.
    fn random_fault(&self, random: &mut Random) -> [Event; 2] {
        let node = random.below(self.nodes.len());
        let replica = random.below(self.service.replicas.len());
        match random.below(3) {
            0 => [true, false].map(|crashed| Event::Crashed { node, crashed }),
            1 => {
                let mut side = Vec::new();
                for node in 0..self.nodes.len() {
                    if random.chance(CUT_OFF_CHANCE) {
                        side.push(node);
                    }
                }
                [side, Vec::new()].map(Event::Partition)
            }
            _ => [true, false].map(|down| Event::Down { replica, down }),
        }
    }

    fn replica_name(&self, index: usize) -> Option<ReplicaName> {
        Some(self.service.replicas.get(index)?.endpoint.name.clone())
    }
}
