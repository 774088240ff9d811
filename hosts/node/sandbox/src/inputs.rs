//! What a plugin is told, and the checks on what it answers.

use anyhow::{Result, bail, ensure};
use donar_core::cost::{LARGEST_COST, Matrix};
use donar_core::geo::{Country, Position, Region, RegionId};
use donar_core::name::ReplicaName;
use donar_core::plan::Inputs;
use donar_core::policy::Replica;
use std::collections::BTreeMap;

/// How many regions a plugin prices in one call. With the most replicas, their costs take a megabyte.
pub const BATCH_REGIONS: usize = 1024;

/// All that a plugin learns of a replica. While these stay the same, so do its costs.
#[derive(Clone, Debug, PartialEq)]
pub struct ReplicaFacts {
    pub name: ReplicaName,
    pub position: Option<Position>,
    /// The country of the region nearest to its position.
    pub country: Option<Country>,
    pub tags: BTreeMap<String, String>,
}

impl ReplicaFacts {
    /// The facts of each of a service's replicas, in order.
    pub fn of(inputs: &Inputs) -> Vec<Self> {
        let facts = |(Replica { endpoint, .. }, position): (&Replica, Option<Position>)| Self {
            name: endpoint.name.clone(),
            position,
            country: position.and_then(|position| inputs.atlas.country_near(position)),
            tags: endpoint.tags.clone(),
        };
        inputs
            .service
            .replicas
            .iter()
            .zip(inputs.positions())
            .map(facts)
            .collect()
    }
}

/// Hands each batch of regions and their default costs to `plugin`, and gathers what it returns.
pub fn fill_matrix(
    inputs: &Inputs,
    mut plugin: impl FnMut(&[Region], Vec<f32>) -> Result<Vec<f32>>,
) -> Result<Matrix> {
    let regions = inputs.atlas.regions();
    let replicas = &inputs.service.replicas;
    let default_costs = inputs.default_costs();
    let mut all_costs = Vec::with_capacity(regions.len() * replicas.len());
    let first_ids = (0..).step_by(BATCH_REGIONS);
    for (batch, first_id) in regions.chunks(BATCH_REGIONS).zip(first_ids) {
        let mut defaults = vec![0.0; batch.len() * replicas.len()];
        for (row, id) in defaults.chunks_mut(replicas.len().max(1)).zip(first_id..) {
            default_costs.fill_default(RegionId(id), row);
        }
        let costs = plugin(batch, defaults)?;
        check_costs(&costs, batch, replicas)?;
        all_costs.extend_from_slice(&costs);
    }
    Ok(Matrix::new(replicas.len(), all_costs))
}

/// Checks that `costs` has a row for each region, with a valid cost for each replica.
fn check_costs(costs: &[f32], regions: &[Region], replicas: &[Replica]) -> Result<()> {
    let expected = regions.len() * replicas.len();
    ensure!(
        costs.len() == expected,
        "it returned a list of the wrong length: {} costs instead of {expected}",
        costs.len()
    );
    let Some(at) = costs.iter().position(|cost| !is_valid(*cost)) else {
        return Ok(());
    };
    let fault = match costs[at] {
        cost if cost.is_nan() => "NaN".into(),
        cost if cost < 0.0 => format!("a negative cost, {cost},"),
        cost => format!("{cost:e}, where infinity is the way to forbid a pair,"),
    };
    let replica = &replicas[at % replicas.len()].endpoint.name;
    let clients = match regions[at / replicas.len()].position {
        Some(position) => format!("clients at {position}"),
        None => "unlocated clients".into(),
    };
    bail!("it returned {fault} for replica {replica} and {clients}")
}

fn is_valid(cost: f32) -> bool {
    (0.0..=LARGEST_COST).contains(&cost) || cost == f32::INFINITY
}
