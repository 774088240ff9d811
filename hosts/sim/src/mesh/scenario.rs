//! What is simulated: a world of clients, a service, its nodes, and what happens to them.

use super::algorithm::Algorithm;
use super::world::{self, World};
use donar_core::Invalid;
use donar_core::geo::Position;
use donar_core::limits::{LONGEST_PERIOD, REPLICAS_PER_SERVICE};
use donar_core::name::ReplicaName;
use donar_core::policy::{Endpoint, Limit, Replica, Service, Solver};
use donar_core::selection::Strategy;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

/// Everything that the figures of a run depend on.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub world: World,
    pub service: Service,
    pub nodes: Vec<Node>,
    pub algorithm: Algorithm,
    pub seed: u64,
    /// Requests a round in the built-in world, on average over a day.
    pub rate: f64,
    /// Nodes estimate demand from random arrivals, instead of knowing it.
    pub noise: bool,
    /// How fast day and night move. At 0 there is no daily cycle.
    pub minutes_per_round: f64,
    /// The time of day at the start, in UTC.
    pub start_hour: f64,
    /// The chance that a sketch or a ping between nodes is lost.
    pub loss: f64,
    /// Messages take between half and one and a half times this. A round is 1,000 ms.
    pub delay_ms: f64,
    /// How a city's resolvers spread over the nodes. Without one they all ask the nearest.
    pub resolvers: Option<Strategy>,
    /// The replicas whose servers have failed.
    pub down: BTreeSet<ReplicaName>,
    /// The replicas that are drained, each with the rounds that its drain takes.
    pub drained: BTreeMap<ReplicaName, u32>,
    pub crowd: Option<Crowd>,
    /// Each happens before the round that it names, counted from 1.
    pub events: Vec<(usize, Event)>,
}

/// A mapping node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub name: String,
    #[serde(rename = "location")]
    pub position: Option<Position>,
    /// A crashed node forgets all that is not on its disk, and its clients go to another.
    #[serde(default)]
    pub crashed: bool,
    /// Only nodes on the same side of a partition hear each other.
    #[serde(default)]
    pub cut_off: bool,
}

/// Extra demand in one region.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Crowd {
    pub region: usize,
    /// As a multiple of the whole world's demand.
    pub size: f64,
}

/// A change to a scenario while it runs. Nodes and replicas are given by index.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "lowercase")]
pub enum Event {
    /// New weights, in the replicas' order.
    Weights(Vec<f64>),
    /// A node crashes, or starts again.
    Crashed { node: usize, crashed: bool },
    /// The nodes that are cut off from the rest; none heals the partition.
    Partition(Vec<usize>),
    /// A replica's server fails, or recovers.
    Down { replica: usize, down: bool },
    /// A replica's traffic is to fall to nothing over this many rounds.
    Drain { replica: usize, rounds: u32 },
    /// A drained replica is to take traffic again.
    Undrain { replica: usize },
    /// A crowd arrives; one of size 0 sends the last away.
    Crowd(Crowd),
    /// A new tolerance for every replica that has a weight.
    Tolerance(f64),
    /// A new [`Scenario::loss`].
    Loss(f64),
}

impl Node {
    /// A node that is up, and linked to the rest.
    pub fn new(name: String, position: Option<Position>) -> Self {
        Self {
            name,
            position,
            crashed: false,
            cut_off: false,
        }
    }
}

/// A replica with a documentation address, so that its service can be applied as it is.
pub(super) fn replica(
    index: usize,
    name: ReplicaName,
    location: Option<Position>,
    limit: Limit,
) -> Replica {
    let address = Ipv4Addr::new(192, 0, 2, (index + 1) as u8);
    Replica {
        endpoint: Endpoint {
            location,
            ..Endpoint::new(name, vec![address.into()])
        },
        limit,
    }
}

impl Scenario {
    pub const MOST_NODES: usize = 2000;

    /// The service with a made-up address in place of each host, since a simulation has no DNS.
    pub(super) fn service_without_hosts(&self) -> Service {
        let mut service = self.service.clone();
        service.cname = false;
        for Replica { endpoint, .. } in &mut service.replicas {
            if endpoint.host.is_some() {
                endpoint.host = None;
                endpoint.addresses = vec![Ipv4Addr::UNSPECIFIED.into()];
            }
        }
        service
    }

    /// The built-in world with an equal split, to within one point.
    pub fn cities(regions: usize, nodes: usize, replicas: usize) -> Self {
        let even = Limit::Weight {
            weight: 1.0,
            tolerance: 0.01,
        };
        let endpoints = world::sites().take(replicas).enumerate();
        let replicas = endpoints.filter_map(|(index, (name, position))| {
            Some(replica(index, name.parse().ok()?, Some(position), even))
        });
        let nodes = world::sites()
            .take(nodes)
            .map(|(name, position)| Node::new(name, Some(position)));
        Self::new(World::Cities(regions), replicas.collect(), nodes.collect())
    }

    pub(super) fn new(world: World, replicas: Vec<Replica>, nodes: Vec<Node>) -> Self {
        Self {
            world,
            service: Service {
                replicas,
                ..Service::new("www".parse().expect("it is one label"))
            },
            nodes,
            algorithm: Algorithm::Sketch,
            seed: 1,
            rate: 10_000.0,
            noise: false,
            minutes_per_round: 0.0,
            start_hour: 12.0,
            loss: 0.0,
            delay_ms: 80.0,
            resolvers: None,
            down: BTreeSet::new(),
            drained: BTreeMap::new(),
            crowd: None,
            events: Vec::new(),
        }
    }

    /// Refuses numbers of nodes and replicas that no scenario may have.
    pub fn validate_size(nodes: usize, replicas: usize) -> Result<(), Invalid> {
        within("nodes", nodes as f64, 1.0, Self::MOST_NODES as f64)?;
        within(
            "replicas",
            replicas as f64,
            1.0,
            REPLICAS_PER_SERVICE as f64,
        )
    }

    /// Refuses a scenario that cannot be run. A message about a setting starts with its key.
    pub fn validate(&self) -> Result<(), Invalid> {
        if let World::Cities(count) = self.world {
            within("regions", count as f64, 1.0, world::MOST_CITIES as f64)?;
        }
        Self::validate_size(self.nodes.len(), self.service.replicas.len())?;
        within("rate", self.rate, 0.0, 1e12)?;
        within("loss", self.loss, 0.0, 1.0)?;
        within("delay_ms", self.delay_ms, 0.0, 10_000.0)?;
        within("minutes_per_round", self.minutes_per_round, 0.0, 1440.0)?;
        within("start_hour", self.start_hour, 0.0, 24.0)?;
        if let Some(crowd) = self.crowd {
            within("crowd size", crowd.size, 0.0, 100.0)?;
        }
        for rounds in self.drained.values() {
            let longest = LONGEST_PERIOD.as_secs_f64();
            within("drained rounds", f64::from(*rounds), 0.0, longest)?;
        }
        let names: BTreeSet<&String> = self.nodes.iter().map(|node| &node.name).collect();
        if names.len() < self.nodes.len() {
            return Err(Invalid("nodes must have different names".into()));
        }
        self.service.validate()
    }

    /// How many regions its world has.
    pub fn regions(&self) -> usize {
        match &self.world {
            World::Cities(count) => *count,
            World::Tables(tables) => tables.regions.len(),
        }
    }

    /// Hours since midnight UTC of the first day.
    pub fn hour(&self, round: usize) -> f64 {
        self.start_hour + round as f64 * self.minutes_per_round / 60.0
    }

    /// What the nodes run. The service's own step size counts when it has one.
    pub fn solver(&self) -> Solver {
        match (self.algorithm, self.service.solver) {
            (Algorithm::Paper, Solver::Sketch) => Solver::Paper {
                step: Solver::DEFAULT_STEP,
            },
            (Algorithm::Paper, paper) => paper,
            _ => Solver::Sketch,
        }
    }

    /// A replica's name as its user wrote it.
    pub fn label(&self, name: &ReplicaName) -> String {
        let column = self.world.column_of(name);
        column.map_or(name.as_str(), |column| &column.label).into()
    }

    /// Every replica's [`label`](Self::label), in the service's order.
    pub fn labels(&self) -> Vec<String> {
        let replicas = self.service.replicas.iter();
        replicas
            .map(|replica| self.label(&replica.endpoint.name))
            .collect()
    }

    /// Gives every replica this limit.
    pub fn set_limits(&mut self, limit: Limit) {
        for replica in &mut self.service.replicas {
            replica.limit = limit;
        }
    }
}

fn within(name: &str, value: f64, low: f64, high: f64) -> Result<(), Invalid> {
    if (low..=high).contains(&value) {
        return Ok(());
    }
    Err(Invalid(format!(
        "{name} must be from {low} to {high}, not {value}"
    )))
}
