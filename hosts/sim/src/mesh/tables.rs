//! Users' own costs.csv, demand.csv and policy.csv.

use super::scenario::replica;
use super::world::Region;
use super::{Node, Scenario, World};
use donar_core::geo::Position;
use donar_core::limits::REPLICAS_PER_SERVICE;
use donar_core::name::SiteName;
use donar_core::policy::Limit;
use donar_files::FileError;
use donar_files::table::open;
use std::collections::BTreeMap;
use std::sync::Arc;

type Read<T> = Result<T, FileError>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tables {
    pub regions: Vec<Region>,
    /// Each cost column's replica, and its name as written, which may be any text.
    pub(super) replicas: Vec<(SiteName, String)>,
    /// A row for each region. Infinite for a forbidden pair.
    pub(super) costs: Vec<f32>,
    pub(super) nodes: Vec<String>,
    /// Node, region and rate.
    pub(super) demand: Vec<(usize, usize, f64)>,
    /// As read, so that a scenario can be saved.
    pub(super) costs_text: String,
    pub(super) demand_text: String,
}

impl Tables {
    /// Reads costs.csv: `region,<replica>,...`. An empty cell or `inf` forbids a pair. Columns
    /// `latitude` and `longitude` place the regions on a map.
    pub fn from_costs(text: &str) -> Read<Self> {
        let (header, [region], rows) = open(text, ["region"])?;
        let place = [
            ["latitude", "longitude"],
            ["lat", "lng"],
            ["lat", "long"],
            ["lat", "lon"],
        ]
        .iter()
        .find_map(|[latitude, longitude]| header.column(latitude).zip(header.column(longitude)));
        let is_cost = |at: &usize| {
            *at != region
                && place.is_none_or(|(latitude, longitude)| ![latitude, longitude].contains(at))
        };
        let columns: Vec<usize> = (0..header.len()).filter(is_cost).collect();
        if !(1..=REPLICAS_PER_SERVICE).contains(&columns.len()) {
            return Err(FileError::at(
                header.line,
                format!("the header needs 1 to {REPLICAS_PER_SERVICE} replicas"),
            ));
        }
        let mut tables = Self {
            costs_text: text.into(),
            ..Self::default()
        };
        let labels: Vec<&str> = columns.iter().map(|column| header.cell(*column)).collect();
        for label in labels.iter().copied() {
            if label.is_empty() || tables.replicas.iter().any(|(_, other)| other == label) {
                return Err(header.fault(label, "each replica needs a name of its own"));
            }
            let name = label
                .parse()
                .or_else(|_| slug(label, &labels).parse())
                .or_else(|_| format!("_{}", tables.replicas.len() + 1).parse());
            tables.replicas.push((
                name.map_err(|cause| header.fault(label, cause))?,
                label.into(),
            ));
        }
        let mut seen = BTreeMap::new();
        for row in rows {
            let row = row?;
            if let Some(line) = seen.insert(row.cell(region).to_owned(), row.line) {
                return Err(row.fault(
                    "region",
                    format!("{:?} is on line {line} too", row.cell(region)),
                ));
            }
            let cost = |column: &usize| match row.optional_number(*column, header.cell(*column))? {
                None if !row.has_cell(*column) => {
                    Err(row.fault(header.cell(*column), "the row ends before this column"))
                }
                None | Some(f64::INFINITY) => Ok(f32::INFINITY),
                Some(_) => row
                    .amount(*column, header.cell(*column))
                    .map(|cost| cost as f32),
            };
            let costs: Vec<f32> = columns.iter().map(cost).collect::<Result<_, _>>()?;
            if !costs.iter().any(|cost| cost.is_finite()) {
                return Err(FileError::at(
                    row.line,
                    "the region has no cost for any replica",
                ));
            }
            let position = place.map(|(latitude, longitude)| {
                Position::new(
                    row.degrees(latitude, "latitude")?,
                    row.degrees(longitude, "longitude")?,
                )
                .map_err(|cause| FileError::at(row.line, cause))
            });
            tables.costs.extend(costs);
            tables.regions.push(Region {
                name: row.cell(region).into(),
                position: position.transpose()?,
                country: None,
                demand: 0.0,
            });
        }
        if tables.regions.is_empty() {
            Err(FileError::at(header.line, "the file has no region"))
        } else {
            Ok(tables)
        }
    }

    /// Reads demand.csv: `node,region,rate`. Rows for one node and region add up.
    pub fn into_scenario(mut self, demand: &str) -> Read<Scenario> {
        const NAMES: [&str; 3] = ["node", "region", "rate"];
        let (header, [node, region, rate], rows) = open(demand, NAMES)?;
        header.refuse_others(&NAMES)?;
        self.demand_text = demand.into();
        let regions: BTreeMap<String, usize> = self
            .regions
            .iter()
            .map(|region| region.name.clone())
            .zip(0..)
            .collect();
        let mut nodes: BTreeMap<String, usize> = BTreeMap::new();
        for row in rows {
            let row = row?;
            let unknown = || {
                row.fault(
                    "region",
                    format!("{:?} has no row in the costs", row.cell(region)),
                )
            };
            let (region, rate) = (
                *regions.get(row.cell(region)).ok_or_else(unknown)?,
                row.amount(rate, "rate")?,
            );
            let node = *nodes
                .entry(row.cell(node).into())
                .or_insert_with_key(|name| {
                    self.nodes.push(name.clone());
                    self.nodes.len() - 1
                });
            self.regions[region].demand += rate;
            self.demand.push((node, region, rate));
        }
        if !self.demand.iter().any(|(.., rate)| *rate > 0.0) {
            return Err(FileError::at(header.line, "the file has no demand"));
        }
        let replicas = self
            .replicas
            .iter()
            .enumerate()
            .map(|(index, (name, _))| replica(index, name.clone(), None, Limit::None))
            .collect();
        let nodes = self
            .nodes
            .iter()
            .map(|name| Node::new(name.clone(), None))
            .collect();
        Ok(Scenario::new(
            World::Tables(Arc::new(self)),
            replicas,
            nodes,
        ))
    }

    /// The costs alone, ready for other demand.
    pub fn without_demand(&self) -> Self {
        let regions = self
            .regions
            .iter()
            .map(|region| Region {
                demand: 0.0,
                ..region.clone()
            })
            .collect();
        Self {
            regions,
            nodes: Vec::new(),
            demand: Vec::new(),
            demand_text: String::new(),
            ..self.clone()
        }
    }

    pub(super) fn label(&self, name: &SiteName) -> Option<&str> {
        self.replicas
            .iter()
            .find(|(other, _)| other == name)
            .map(|(_, label)| label.as_str())
    }
}

/// Such as `us-east` for "US East". Empty if that would lose letters, or fit another label too.
fn slug(label: &str, all: &[&str]) -> String {
    let joined = |label: &str| {
        let words = label
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty());
        words.collect::<Vec<&str>>().join("-").to_lowercase()
    };
    let own = joined(label);
    if label.is_ascii() && all.iter().filter(|other| joined(other) == own).count() == 1 {
        own
    } else {
        String::new()
    }
}

/// Reads policy.csv: `replica,weight,tolerance,cap[,fallback_weight]`. Replicas left out get no limit.
pub fn read_policy(scenario: &mut Scenario, text: &str) -> Read<()> {
    const NAMES: [&str; 5] = ["replica", "weight", "tolerance", "cap", "fallback_weight"];
    let (header, [name], rows) = open(text, ["replica"])?;
    header.refuse_others(&NAMES)?;
    let mut service = scenario.service.clone();
    let mut limits: Vec<Option<Limit>> = vec![None; service.replicas.len()];
    for row in rows {
        let row = row?;
        let label = row.cell(name);
        let index = service
            .replicas
            .iter()
            .position(|replica| scenario.label(&replica.site.name) == label);
        let folded = || {
            service.replicas.iter().position(|replica| {
                scenario.label(&replica.site.name).to_lowercase() == label.to_lowercase()
            })
        };
        let index = index
            .or_else(folded)
            .ok_or_else(|| row.fault("replica", format!("there is no replica {label:?}")))?;
        let [weight, tolerance, cap, fallback] = [1, 2, 3, 4].map(|at| {
            header
                .column(NAMES[at])
                .map_or(Ok(None), |column| row.optional_number(column, NAMES[at]))
        });
        let limit = Limit::from_parts(weight?, tolerance?, cap?, fallback?)
            .map_err(|cause| row.fault(&format!("replica {label}"), cause))?;
        if limits[index].replace(limit).is_some() {
            return Err(row.fault("replica", format!("{label:?} is listed twice")));
        }
    }
    service
        .replicas
        .iter_mut()
        .zip(limits)
        .for_each(|(replica, limit)| replica.limit = limit.unwrap_or_default());
    service
        .validate()
        .map_err(|cause| header.fault("weight", cause))?;
    scenario.service = service;
    Ok(())
}
