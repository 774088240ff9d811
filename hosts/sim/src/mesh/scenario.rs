//! What is simulated.

use super::tables::Tables;
use super::world;
use donar_core::Invalid;
use donar_core::geo::Position;
use donar_core::name::SiteName;
use donar_core::policy::{Limit, Replica, Service, Site, Solver};
use donar_core::selection::Strategy;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::{fmt, str::FromStr};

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
    pub start_hour: f64,
    /// The chance that a message between nodes is lost.
    pub loss: f64,
    /// Messages take between half and one and a half times this. A round is 1,000 ms.
    pub delay_ms: f64,
    /// How a city's resolvers spread over the nodes. Without one they all ask the nearest.
    pub resolvers: Option<Strategy>,
    pub down: BTreeSet<SiteName>,
    pub crowd: Option<Crowd>,
    /// Each happens before the round that it names, counted from 1.
    pub events: Vec<(usize, Event)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum World {
    Cities(usize),
    Tables(Arc<Tables>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub name: String,
    #[serde(rename = "location")]
    pub position: Option<Position>,
    /// A crashed node forgets everything, and its clients go to another.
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "lowercase")]
pub enum Event {
    /// New weights, in the replicas' order.
    Weights(Vec<f64>),
    Crashed {
        node: usize,
        crashed: bool,
    },
    /// The nodes that are cut off from the rest; none heals the partition.
    Partition(Vec<usize>),
    Down {
        replica: usize,
        down: bool,
    },
    Crowd(Crowd),
    /// For every replica that has a weight.
    Tolerance(f64),
    Loss(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Sketch,
    Paper,
    Central,
    Closest,
    RoundRobin,
}

impl Algorithm {
    pub const ALL: [Self; 5] = [
        Self::Sketch,
        Self::Paper,
        Self::Central,
        Self::Closest,
        Self::RoundRobin,
    ];

    pub fn is_decentralized(self) -> bool {
        matches!(self, Self::Sketch | Self::Paper)
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["sketch", "paper", "central", "closest", "round-robin"][*self as usize])
    }
}

impl FromStr for Algorithm {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let found = Self::ALL
            .into_iter()
            .find(|algorithm| algorithm.to_string().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            Invalid(format!(
                "{text:?} is not sketch, paper, central, closest or round-robin"
            ))
        })
    }
}

impl Node {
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
    name: SiteName,
    location: Option<Position>,
    limit: Limit,
) -> Replica {
    let address = Ipv4Addr::new(192, 0, 2, (index + 1) as u8);
    Replica {
        site: Site {
            location,
            ..Site::new(name, vec![address.into()])
        },
        limit,
    }
}

impl Scenario {
    pub const MOST_NODES: usize = 2000;

    /// The built-in world with an equal split, to within one point.
    pub fn cities(regions: usize, nodes: usize, replicas: usize) -> Self {
        let even = Limit::Weight {
            weight: 1.0,
            tolerance: 0.01,
        };
        let sites = world::sites().take(replicas).enumerate();
        let replicas = sites.filter_map(|(index, (name, position))| {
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
            crowd: None,
            events: Vec::new(),
        }
    }

    pub fn validate_size(nodes: usize, replicas: usize) -> Result<(), Invalid> {
        within("nodes", nodes as f64, 1.0, Self::MOST_NODES as f64)?;
        within(
            "replicas",
            replicas as f64,
            1.0,
            donar_core::limits::REPLICAS_PER_SERVICE as f64,
        )
    }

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
        within(
            "crowd size",
            self.crowd.map_or(0.0, |crowd| crowd.size),
            0.0,
            100.0,
        )?;
        if self
            .nodes
            .iter()
            .map(|node| &node.name)
            .collect::<BTreeSet<&String>>()
            .len()
            < self.nodes.len()
        {
            return Err(Invalid("nodes must have different names".into()));
        }
        self.service.validate()
    }

    pub fn regions(&self) -> usize {
        match &self.world {
            World::Cities(count) => *count,
            World::Tables(tables) => tables.regions.len(),
        }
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
    pub fn label(&self, name: &SiteName) -> String {
        let written = if let World::Tables(tables) = &self.world {
            tables.label(name)
        } else {
            None
        };
        written.unwrap_or(name.as_str()).into()
    }

    pub fn apply(&mut self, event: &Event) {
        match event {
            Event::Weights(weights) => {
                for (replica, new) in self.service.replicas.iter_mut().zip(weights) {
                    if let Limit::Weight { weight, .. } = &mut replica.limit {
                        *weight = *new;
                    }
                }
            }
            Event::Crashed { node, crashed } => self
                .nodes
                .iter_mut()
                .skip(*node)
                .take(1)
                .for_each(|node| node.crashed = *crashed),
            Event::Partition(side) => self
                .nodes
                .iter_mut()
                .enumerate()
                .for_each(|(at, node)| node.cut_off = side.contains(&at)),
            Event::Down { replica, down } => {
                if let Some(name) = self
                    .service
                    .replicas
                    .get(*replica)
                    .map(|replica| replica.site.name.clone())
                {
                    let _ = if *down {
                        self.down.insert(name)
                    } else {
                        self.down.remove(&name)
                    };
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
        let mut random = donar_core::random::Random::new(self.seed ^ 0xfa17);
        for _ in 0..count {
            let (node, replica) = (
                random.below(self.nodes.len()),
                random.below(self.service.replicas.len()),
            );
            let (fault, repair) = match random.below(3) {
                0 => (
                    Event::Crashed {
                        node,
                        crashed: true,
                    },
                    Event::Crashed {
                        node,
                        crashed: false,
                    },
                ),
                1 => (
                    Event::Partition(
                        (0..self.nodes.len())
                            .filter(|_| random.chance(0.4))
                            .collect(),
                    ),
                    Event::Partition(Vec::new()),
                ),
                _ => (
                    Event::Down {
                        replica,
                        down: true,
                    },
                    Event::Down {
                        replica,
                        down: false,
                    },
                ),
            };
            let start = 1 + random.below(until);
            self.events.extend([
                (start, fault),
                ((start + 1 + random.below(15)).min(until + 1), repair),
            ]);
        }
    }
}

fn within(name: &str, value: f64, low: f64, high: f64) -> Result<(), Invalid> {
    match (low..=high).contains(&value) {
        true => Ok(()),
        false => Err(Invalid(format!(
            "{name} must be from {low} to {high}, not {value}"
        ))),
    }
}
