//! What a plugin is told, and the checks on what it answers.

use anyhow::{Result, bail, ensure};
use donar_core::cost::{LARGEST_COST, Matrix};
use donar_core::geo::{Country, Position, Region, RegionId};
use donar_core::name::SiteName;
use donar_core::plan::Inputs;
use donar_core::policy::Replica;
use std::collections::BTreeMap;

/// With the most replicas, a batch's costs take a megabyte.
pub const BATCH_REGIONS: usize = 1024;

/// All that a plugin learns of a replica. While these stay the same, so do its costs.
#[derive(Clone, Debug, PartialEq)]
pub struct ReplicaFacts {
    pub name: SiteName,
    pub position: Option<Position>,
    pub country: Option<Country>,
    pub tags: BTreeMap<String, String>,
}

impl ReplicaFacts {
    pub fn of(inputs: &Inputs) -> Vec<Self> {
        let facts = |(Replica { site, .. }, position): (&Replica, Option<Position>)| Self {
            name: site.name.clone(),
            position,
            country: position.and_then(|position| inputs.atlas.country_near(position)),
            tags: site.tags.clone(),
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
    let (atlas, replicas, default_costs) = (
        &inputs.atlas,
        &inputs.service.replicas,
        inputs.default_costs(),
    );
    let mut all = Vec::with_capacity(atlas.regions().len() * replicas.len());
    for (regions, first) in atlas
        .regions()
        .chunks(BATCH_REGIONS)
        .zip((0..).step_by(BATCH_REGIONS))
    {
        let expected = regions.len() * replicas.len();
        let mut defaults = vec![0.0; expected];
        for (row, region) in defaults.chunks_mut(replicas.len().max(1)).zip(first..) {
            default_costs.fill_default(RegionId(region), row);
        }
        let costs = plugin(regions, defaults)?;
        ensure!(
            costs.len() == expected,
            "it returned a list of the wrong length: {} costs instead of {expected}",
            costs.len()
        );
        if let Some(at) = costs
            .iter()
            .position(|cost| !((0.0..=LARGEST_COST).contains(cost) || *cost == f32::INFINITY))
        {
            let fault = match costs[at] {
                cost if cost.is_nan() => "NaN".into(),
                cost if cost < 0.0 => format!("a negative cost, {cost},"),
                cost => format!("{cost:e}, where infinity is the way to forbid a pair,"),
            };
            let place = regions[at / replicas.len()]
                .position
                .map_or("unlocated clients".into(), |position| {
                    format!("clients at {position}")
                });
            bail!(
                "it returned {fault} for replica {} and {place}",
                replicas[at % replicas.len()].site.name
            );
        }
        all.extend_from_slice(&costs);
    }
    Ok(Matrix::new(replicas.len(), all))
}
