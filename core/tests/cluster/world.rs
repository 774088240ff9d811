//! One run: a cluster, its customer and its clients, through faults and then calm.

use crate::checks::{Answer, Checks, Coverage};
use crate::cluster::Cluster;
use crate::customer::Customer;
use crate::faults::{self, Faults};
use crate::node::key_of;
use crate::policies::{self, REGIONS};
use donar_core::name::Key;
use donar_core::plan::Family;
use donar_core::random::Random;
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

const MOST_NODES: usize = 5;
const FAULTS_END: Duration = Duration::from_secs(40);
const RUN_ENDS: Duration = Duration::from_secs(80);
/// For each service, which makes 240 a second.
const QUERIES_PER_STEP: usize = 12;

pub struct Outcome {
    pub coverage: Coverage,
    pub digest_of_answers: u64,
}

/// A stream of queries, one in each step. Demand is steady, so that shares show the nodes'
/// errors and not those of dice.
struct Asker {
    service: usize,
    region: usize,
    family: Family,
    /// The node that it asks, for as long as that one runs.
    usual_node: usize,
}

struct World {
    cluster: Cluster,
    customer: Customer,
    keys: Vec<Key>,
    askers: Vec<Asker>,
    checks: Checks,
    answers: DefaultHasher,
    /// For the story of a replay: this second's answers by service, replica and node.
    recent_answers: BTreeMap<String, u32>,
}

/// Panics if a check fails.
pub fn run(seed: u64, is_told: bool) -> Outcome {
    let mut world = World::new(seed, is_told);
    let faults = Faults::new(&mut world.cluster.random);
    while world.cluster.now < FAULTS_END {
        faults.step(&mut world.cluster, &mut world.customer);
        world.step();
    }
    faults::heal(&mut world.cluster);
    while world.cluster.now < RUN_ENDS {
        world.step();
    }
    Outcome {
        coverage: world.checks.finish(&world.cluster),
        digest_of_answers: world.answers.finish(),
    }
}

impl World {
    fn new(seed: u64, is_told: bool) -> Self {
        let mut random = Random::new(seed);
        let size = 1 + random.below(MOST_NODES);
        let mut customer = Customer::new(1 + random.below(2));
        let asker = |number: usize| Asker {
            service: number / QUERIES_PER_STEP,
            region: random.below(REGIONS),
            family: if random.chance(0.75) {
                Family::V4
            } else {
                Family::V6
            },
            usual_node: random.below(size),
        };
        let askers = (0..customer.services.len() * QUERIES_PER_STEP)
            .map(asker)
            .collect();

        let mut cluster = Cluster::new(size, policies::atlas(&mut random), random, is_told);
        cluster.narrate(format_args!("there are {size} nodes"));
        faults::heal(&mut cluster);
        cluster.step();
        customer.create_services(&mut cluster);
        Self {
            keys: customer.services.iter().map(key_of).collect(),
            checks: Checks::new(seed, customer.services.clone()),
            cluster,
            customer,
            askers,
            answers: DefaultHasher::new(),
            recent_answers: BTreeMap::new(),
        }
    }

    fn step(&mut self) {
        if self.cluster.now.subsec_nanos() == 0 {
            self.customer.send_heartbeats(&mut self.cluster);
            let answers = std::mem::take(&mut self.recent_answers);
            self.cluster.narrate(format_args!("answers {answers:?}"));
        }
        self.customer.take_refusals(&mut self.cluster);
        self.cluster.step();
        self.checks.look_at(&mut self.cluster);
        for asker in 0..self.askers.len() {
            self.ask(asker);
        }
    }

    /// Picks through the published snapshot, as a query does.
    fn ask(&mut self, asker: usize) {
        let asker = &self.askers[asker];
        let cluster = &mut self.cluster;
        let mut in_turn = (asker.usual_node..cluster.nodes.len()).chain(0..asker.usual_node);
        let Some(node) = in_turn.find(|node| cluster.nodes[*node].is_running()) else {
            return;
        };
        let clocks = cluster.nodes[node].clocks(cluster.now);
        let process = cluster.nodes[node].process.as_mut().unwrap();
        let rules = process.rules(&self.keys[asker.service]);
        let client = policies::client_in(asker.region);
        let pick = rules
            .as_ref()
            .and_then(|rules| rules.pick(asker.family, client, &mut process.picker));
        if let Some(pick) = &pick {
            process.engine.record(pick.record, clocks.monotonic);
            pick.endpoint.name.hash(&mut self.answers);
            if cluster.is_told {
                let label = format!("s{}/{}@{node}", asker.service, pick.endpoint.name);
                *self.recent_answers.entry(label).or_default() += 1;
            }
        }
        let answer = Answer {
            node,
            service: asker.service,
            region: asker.region,
            family: asker.family,
            endpoint: pick.map(|pick| pick.endpoint),
        };
        self.checks.check_answer(cluster, &answer);
    }
}
