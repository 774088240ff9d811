//! Reads users' own costs.csv, demand.csv and policy.csv.

pub use super::world::Tables;

use super::scenario::{Node, Scenario, replica};
use super::world::{Column, Flow, Region, World};
use donar_core::geo::Position;
use donar_core::limits::REPLICAS_PER_SERVICE;
use donar_core::policy::Limit;
use donar_files::FileError;
use donar_files::table::{Row, open};
use std::collections::BTreeMap;
use std::sync::Arc;

type Read<T> = Result<T, FileError>;

/// The names that the columns for a region's place may have, in the order that they are tried.
const PLACE_COLUMNS: [[&str; 2]; 4] = [
    ["latitude", "longitude"],
    ["lat", "lng"],
    ["lat", "long"],
    ["lat", "lon"],
];

/// Headings of columns that hold notes, even if these have digits or are missing.
const NOTE_HEADINGS: [&str; 6] = ["remark", "remarks", "note", "notes", "comment", "comments"];

impl Tables {
    /// Reads costs.csv: `region,<replica>,...`. An empty cell or `inf` forbids a pair. Columns
    /// `latitude` and `longitude` place the regions on a map.
    pub fn from_costs(text: &str) -> Read<Self> {
        let (header, [region], rows) = open(text, ["region"])?;
        let place = PLACE_COLUMNS.iter().find_map(|[latitude, longitude]| {
            Some([header.column(latitude)?, header.column(longitude)?])
        });
        let rows: Vec<Row> = rows.collect::<Read<_>>()?;
        let is_cost = |at: &usize| {
            let is_place = place.is_some_and(|place| place.contains(at));
            *at != region && !is_place && !is_note(&header, &rows, *at)
        };
        let cost_columns: Vec<usize> = (0..header.len()).filter(is_cost).collect();
        let mut tables = Self {
            columns: read_columns(&header, &cost_columns)?,
            costs_text: text.into(),
            ..Self::default()
        };
        let mut lines = BTreeMap::new();
        for row in rows {
            let name = row.cell(region);
            let earlier = lines.insert(name.to_owned(), row.line);
            if let Some(line) = earlier {
                return Err(row.fault("region", format!("{name:?} is on line {line} too")));
            }
            let costs = read_costs(&header, &row, &cost_columns)?;
            tables.costs.extend(costs);
            tables.regions.push(Region {
                name: name.into(),
                position: place.map(|place| read_place(&row, place)).transpose()?,
                country: None,
                subdivision: None,
                demand: 0.0,
            });
        }
        if tables.regions.is_empty() {
            return Err(FileError::at(header.line, "the file has no region"));
        }
        Ok(tables)
    }

    /// Reads demand.csv: `node,region,rate`. Rows for one node and region add up.
    pub fn into_scenario(mut self, demand: &str) -> Read<Scenario> {
        self.read_demand(demand)?;
        let replicas = self
            .columns
            .iter()
            .enumerate()
            .map(|(index, column)| replica(index, column.replica.clone(), None, Limit::None))
            .collect();
        let nodes = self
            .nodes
            .iter()
            .map(|name| Node::new(name.clone(), None))
            .collect();
        let world = World::Tables(Arc::new(self));
        Ok(Scenario::new(world, replicas, nodes))
    }

    fn read_demand(&mut self, text: &str) -> Read<()> {
        const NAMES: [&str; 3] = ["node", "region", "rate"];
        let (header, [node_column, region_column, rate_column], rows) = open(text, NAMES)?;
        header.refuse_misspelt(&NAMES)?;
        self.demand_text = text.into();
        let region_names = self.regions.iter().map(|region| region.name.clone());
        let regions: BTreeMap<String, usize> = region_names.clone().zip(0..).collect();
        let in_lower_case = region_names.map(|name| name.to_lowercase());
        let regions_in_any_case: BTreeMap<String, usize> = in_lower_case.zip(0..).collect();
        let mut nodes: BTreeMap<String, usize> = BTreeMap::new();
        for row in rows {
            let row = row?;
            let region_name = row.cell(region_column);
            let found = regions
                .get(region_name)
                .or_else(|| regions_in_any_case.get(&region_name.to_lowercase()));
            let Some(&region) = found else {
                let cause = format!("{region_name:?} has no row in the costs");
                return Err(row.fault("region", cause));
            };
            let rate = row.amount(rate_column, "rate")?;
            let node_name = row.cell(node_column);
            let node = *nodes.entry(node_name.into()).or_insert(self.nodes.len());
            if node == self.nodes.len() {
                self.nodes.push(node_name.into());
            }
            self.regions[region].demand += rate;
            self.demand.push(Flow { node, region, rate });
        }
        if !self.demand.iter().any(|flow| flow.rate > 0.0) {
            return Err(FileError::at(header.line, "the file has no demand"));
        }
        Ok(())
    }

    /// The costs alone, ready for other demand.
    pub fn without_demand(&self) -> Self {
        let mut tables = Self {
            nodes: Vec::new(),
            demand: Vec::new(),
            demand_text: String::new(),
            ..self.clone()
        };
        for region in &mut tables.regions {
            region.demand = 0.0;
        }
        tables
    }
}

/// Whether a column of costs.csv is no replica's: it is headed as a note, or holds only words.
fn is_note(header: &Row, rows: &[Row], column: usize) -> bool {
    let heading = header.cell(column).to_lowercase();
    let may_be_cost = |row: &Row| {
        let has_digit = row
            .cell(column)
            .contains(|letter: char| letter.is_ascii_digit());
        has_digit || row.number(column, "").is_ok()
    };
    let has_words = rows.iter().any(|row| !row.cell(column).is_empty());
    // In a single row, a word is as likely a mistake.
    let holds_only_words = rows.len() > 1 && has_words && !rows.iter().any(may_be_cost);
    let is_headed_as_note = NOTE_HEADINGS.contains(&heading.as_str());
    holds_only_words
        || (is_headed_as_note && rows.iter().any(|row| row.number(column, "").is_err()))
}

/// A replica is named by its label if that is a valid name, or else by a slug or a number.
fn read_columns(header: &Row, cost_columns: &[usize]) -> Read<Vec<Column>> {
    if !(1..=REPLICAS_PER_SERVICE).contains(&cost_columns.len()) {
        let cause = format!("the header needs 1 to {REPLICAS_PER_SERVICE} replicas");
        return Err(FileError::at(header.line, cause));
    }
    let labels: Vec<&str> = cost_columns.iter().map(|at| header.cell(*at)).collect();
    let mut columns = Vec::new();
    for (index, label) in labels.iter().copied().enumerate() {
        if label.is_empty() || labels[..index].contains(&label) {
            return Err(header.fault(label, "each replica needs a name of its own"));
        }
        let name = label
            .parse()
            .or_else(|_| slug(label, &labels).parse())
            .or_else(|_| format!("_{}", index + 1).parse());
        columns.push(Column {
            replica: name.map_err(|cause| header.fault(label, cause))?,
            label: label.into(),
        });
    }
    Ok(columns)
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

fn read_costs(header: &Row, row: &Row, cost_columns: &[usize]) -> Read<Vec<f32>> {
    let mut costs = Vec::new();
    for &column in cost_columns {
        let label = header.cell(column);
        costs.push(match row.optional_number(column, label)? {
            None if !row.has_cell(column) => {
                return Err(row.fault(label, "the row ends before this column"));
            }
            None | Some(f64::INFINITY) => f32::INFINITY,
            Some(_) => row.amount(column, label)? as f32,
        });
    }
    if !costs.iter().any(|cost| cost.is_finite()) {
        let cause = "the region has no cost for any replica";
        return Err(FileError::at(row.line, cause));
    }
    Ok(costs)
}

fn read_place(row: &Row, [latitude, longitude]: [usize; 2]) -> Read<Position> {
    let latitude = row.degrees(latitude, "latitude")?;
    let longitude = row.degrees(longitude, "longitude")?;
    Position::new(latitude, longitude).map_err(|cause| FileError::at(row.line, cause))
}

/// Reads policy.csv: `replica,weight,tolerance,cap[,fallback_weight]`. Replicas left out get no
/// limit.
pub fn read_policy(scenario: &mut Scenario, text: &str) -> Read<()> {
    const NAMES: [&str; 5] = ["replica", "weight", "tolerance", "cap", "fallback_weight"];
    let (header, [replica_column], rows) = open(text, ["replica"])?;
    header.refuse_misspelt(&NAMES)?;
    if header.len() > 1 && header.column("cap").is_none() {
        header.required_column("weight")?;
    }
    let labels = scenario.labels();
    let mut limits: Vec<Option<Limit>> = vec![None; labels.len()];
    for row in rows {
        let row = row?;
        let label = row.cell(replica_column);
        let index = find_label(&labels, label)
            .ok_or_else(|| row.fault("replica", format!("there is no replica {label:?}")))?;
        let number = |name: &str| match header.column(name) {
            Some(column) => row.optional_number(column, name),
            None => Ok(None),
        };
        let limit = Limit::from_parts(
            number("weight")?,
            number("tolerance")?,
            number("cap")?,
            number("fallback_weight")?,
        );
        let limit = limit.map_err(|cause| row.fault(&format!("replica {label}"), cause))?;
        if limits[index].is_some() {
            return Err(row.fault("replica", format!("{label:?} is listed twice")));
        }
        limits[index] = Some(limit);
    }
    let mut service = scenario.service.clone();
    for (replica, limit) in service.replicas.iter_mut().zip(limits) {
        replica.limit = limit.unwrap_or_default();
    }
    service
        .validate()
        .map_err(|cause| header.fault("weight", cause))?;
    scenario.service = service;
    Ok(())
}

/// The label that is exactly this one, or else the first that differs only in case.
fn find_label(labels: &[String], wanted: &str) -> Option<usize> {
    let is_alike = |label: &String| label.to_lowercase() == wanted.to_lowercase();
    let exact = labels.iter().position(|label| label == wanted);
    exact.or_else(|| labels.iter().position(is_alike))
}
