//! A scenario as TOML, for files and for links.

use super::algorithm::Algorithm;
use super::scenario::{Crowd, Event, Node, Scenario};
use super::world::{Tables, World};
use donar_core::name::ReplicaName;
use donar_core::selection::Strategy;
use donar_files::toml::{self, Parsed, Spanned, fault};
use donar_files::{FileError, service};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ScenarioFile {
    format: Spanned<u32>,
    solver: Parsed<Algorithm>,
    seed: u64,
    regions: Option<usize>,
    rate: f64,
    noise: bool,
    minutes_per_round: f64,
    start_hour: f64,
    loss: f64,
    delay_ms: f64,
    resolvers: Option<Parsed<Strategy>>,
    #[serde(default)]
    down: BTreeSet<ReplicaName>,
    /// These three hold the text of whole files.
    service: Spanned<String>,
    costs: Option<Spanned<String>>,
    demand: Option<Spanned<String>>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    drained: BTreeMap<ReplicaName, u32>,
    crowd: Option<Crowd>,
    node: Vec<Node>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    event: Vec<Timed>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Timed {
    round: usize,
    what: Event,
}

fn unplaced<T>(value: T) -> Spanned<T> {
    Spanned::new(0..0, value)
}

impl ScenarioFile {
    /// `text` is the whole file, for the line of a fault.
    fn world(&self, text: &str) -> Result<World, FileError> {
        match (self.regions, &self.costs, &self.demand) {
            (Some(count), None, None) => Ok(World::Cities(count)),
            (None, Some(costs), Some(demand)) => {
                let tables = Tables::from_costs(costs.as_ref())
                    .map_err(|cause| fault(text, costs, "costs", format!("its {cause}")))?;
                let scenario = tables
                    .into_scenario(demand.as_ref())
                    .map_err(|cause| fault(text, demand, "demand", format!("its {cause}")))?;
                Ok(scenario.world)
            }
            _ => Err(FileError::at(1, "give either regions, or costs and demand")),
        }
    }
}

impl Scenario {
    /// The text of a scenario.toml.
    pub fn to_toml(&self) -> String {
        let (regions, tables) = match &self.world {
            World::Cities(count) => (Some(*count), None),
            World::Tables(tables) => (None, Some(tables)),
        };
        toml::to_text(&ScenarioFile {
            format: unplaced(FORMAT),
            solver: Parsed(self.algorithm),
            seed: self.seed,
            regions,
            rate: self.rate,
            noise: self.noise,
            minutes_per_round: self.minutes_per_round,
            start_hour: self.start_hour,
            loss: self.loss,
            delay_ms: self.delay_ms,
            resolvers: self.resolvers.map(Parsed),
            down: self.down.clone(),
            service: unplaced(service::to_toml(&self.service)),
            costs: tables.map(|tables| unplaced(tables.costs_text.clone())),
            demand: tables.map(|tables| unplaced(tables.demand_text.clone())),
            drained: self.drained.clone(),
            crowd: self.crowd,
            node: self.nodes.clone(),
            event: self
                .events
                .iter()
                .cloned()
                .map(|(round, what)| Timed { round, what })
                .collect(),
        })
    }

    /// Reads and checks a scenario.toml.
    pub fn from_toml(text: &str) -> Result<Self, FileError> {
        let file: ScenarioFile = toml::parse(text)?;
        if *file.format.as_ref() != FORMAT {
            return Err(fault(
                text,
                &file.format,
                "format",
                format!("this version reads format {FORMAT}"),
            ));
        }
        let scenario = Self {
            world: file.world(text)?,
            service: service::parse(file.service.as_ref())
                .map_err(|cause| fault(text, &file.service, "service", format!("its {cause}")))?,
            nodes: file.node,
            algorithm: file.solver.0,
            seed: file.seed,
            rate: file.rate,
            noise: file.noise,
            minutes_per_round: file.minutes_per_round,
            start_hour: file.start_hour,
            loss: file.loss,
            delay_ms: file.delay_ms,
            resolvers: file.resolvers.map(|strategy| strategy.0),
            down: file.down,
            drained: file.drained,
            crowd: file.crowd,
            events: file
                .event
                .into_iter()
                .map(|Timed { round, what }| (round, what))
                .collect(),
        };
        scenario.validate().map_err(|cause| {
            // Each of these messages starts with its key.
            let key = cause.0.split(' ').next().unwrap_or_default();
            let line = text.lines().position(|line| {
                line.trim_start_matches('[')
                    .starts_with(key.trim_end_matches('s'))
            });
            FileError::at(line.map_or(1, |index| index + 1), &cause)
        })?;
        Ok(scenario)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scenario_reads_back_the_same() {
        let mut cities = crate::mesh::experiments::changing_weights();
        cities.add_faults(9, 20);
        cities.apply(&Event::Crowd(Crowd {
            region: 3,
            size: 0.5,
        }));
        let drain = Event::Drain {
            replica: 1,
            rounds: 5,
        };
        cities.apply(&drain);
        cities.events.push((7, drain));
        let tables = Tables::from_costs("region,\"a '''b\"\nx,1")
            .unwrap()
            .into_scenario("node,region,rate\nn,x,2")
            .unwrap();
        for scenario in [cities, tables] {
            assert_eq!(Scenario::from_toml(&scenario.to_toml()), Ok(scenario));
        }
    }

    #[test]
    fn faults_name_their_line() {
        let text = Scenario::cities(9, 2, 2).to_toml();
        for (from, to, expected) in [
            ("format = 1", "format = 2", "line 1: format"),
            ("loss = 0.0", "loss = 7.0", "line 9: loss must be"),
            (
                "weight = 1",
                "weight = -1",
                "line 12: service: its line 8: replica.weight",
            ),
        ] {
            let error = Scenario::from_toml(&text.replace(from, to))
                .unwrap_err()
                .to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
