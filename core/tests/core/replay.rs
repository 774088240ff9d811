//! Planners that answer requests and exchange sketches under a made-up clock.

use donar_core::geo::Atlas;
use donar_core::net::Prefix;
use donar_core::plan::{Client, Family, Inputs, Moment, Picker, Planner};
use donar_core::policy::Service;
use donar_core::presence::Presence;
use std::{sync::Arc, time::Duration};

pub const TICK: Duration = Duration::from_millis(25);

/// A request's network, and a number that chooses among the live nodes.
pub type Visit = (Prefix, usize);

pub struct Mesh {
    inputs: Inputs,
    nodes: [Option<(Planner, Presence)>; 3],
    picker: Picker,
    seed: u64,
    pub now: Duration,
}

impl Mesh {
    pub fn new(service: Service, atlas: Arc<Atlas>, seed: u64) -> Self {
        let inputs = Inputs::new(Arc::new(service), atlas);
        Self {
            inputs,
            nodes: [None, None, None],
            picker: Picker::new(seed),
            seed,
            now: Duration::ZERO,
        }
    }

    pub fn start(&mut self, node: usize) {
        let planner = Planner::new(1, self.seed << 8 | (node as u64) << 4, self.inputs.clone());
        self.nodes[node] = Some((planner, Presence::default()));
        self.nodes
            .iter_mut()
            .flatten()
            .for_each(|(_, presence)| presence.forget(node as u64));
    }

    pub fn kill(&mut self, node: usize) {
        self.nodes[node] = None;
    }

    pub fn tick(&mut self) {
        self.now += TICK;
        let (now, live) = (self.now, self.live());
        for node in &live {
            let (planner, presence) = self.nodes[*node].as_mut().unwrap();
            live.iter()
                .filter(|peer| *peer != node)
                .for_each(|peer| presence.hear(*peer as u64, now));
            planner.round(Moment { now, presence });
            let Some(sketch) = planner.poll_sketch(now) else {
                continue;
            };
            for peer in live.iter().filter(|peer| *peer != node) {
                let (planner, presence) = self.nodes[*peer].as_mut().unwrap();
                presence.hear(*node as u64, now);
                planner
                    .hear(*node as u64, sketch.clone(), now, now)
                    .unwrap();
            }
        }
    }

    /// Sends every visit once, and returns the replica that each was given.
    pub fn pass(&mut self, visits: &[Visit], per_tick: usize) -> Vec<usize> {
        let (mut answers, live) = (Vec::new(), self.live());
        for batch in visits.chunks(per_tick) {
            let rules: Vec<_> = live
                .iter()
                .map(|node| self.nodes[*node].as_ref().unwrap().0.rules())
                .collect();
            for (subnet, node) in batch {
                let (at, client) = (
                    node % live.len(),
                    Client {
                        source: [127, 0, 0, 1].into(),
                        subnet: Some(*subnet),
                    },
                );
                let pick = rules[at]
                    .pick(Family::V4, client, &mut self.picker)
                    .unwrap();
                answers.push(self.inputs.service.index_of(&pick.site.name).unwrap());
                self.nodes[live[at]]
                    .as_mut()
                    .unwrap()
                    .0
                    .record(pick.record, self.now);
            }
            self.tick();
        }
        answers
    }

    fn live(&self) -> Vec<usize> {
        (0..3).filter(|node| self.nodes[*node].is_some()).collect()
    }
}

pub fn share(answers: &[usize], replica: usize) -> f64 {
    answers.iter().filter(|answer| **answer == replica).count() as f64 / answers.len() as f64
}
