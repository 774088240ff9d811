//! What clients do: which node each region asks, how often, and for which kind of address.

use super::scenario::Scenario;
use super::world::{self, Flow, Region, Tables, World};
use donar_core::cost::round_trip_ms;
use donar_core::geo::{Position, RegionId};
use donar_core::net::Prefix;
use donar_core::plan::{Family, Routed, Rules, Split};
use donar_core::selection::Strategy;

/// A resolver's spread over the nodes is taken from this many queries.
const RESOLVER_QUERIES: usize = 1000;

/// A region's id in the atlas, which starts with the unlocated one.
pub(super) fn region_id(region: usize) -> RegionId {
    RegionId(region as u32 + 1)
}

/// Clients ask for IPv4, and for IPv6 only if that has no answer.
pub(super) fn family(rules: &Rules) -> Family {
    if rules.serves(Family::V4) {
        Family::V4
    } else {
        Family::V6
    }
}

/// How these rules divide a region's requests. `None` if they give no answer.
pub(super) fn ask(rules: &Rules, region: usize) -> Option<Split> {
    let address = world::network(region).map(Prefix::first);
    rules.split(family(rules), region_id(region), address)
}

/// What these rules' routes leave to a region. `None` if there are no routes, or no answers.
pub(super) fn routed(rules: &Rules, region: usize) -> Option<Routed> {
    let address = world::network(region).map(Prefix::first);
    rules.routed(family(rules), region_id(region), address)
}

/// What each region sends to each live node, on average over a day.
pub(super) fn mean_flows(scenario: &Scenario, regions: &[Region]) -> Vec<Flow> {
    let live: Vec<usize> = (0..scenario.nodes.len())
        .filter(|node| !scenario.nodes[*node].crashed)
        .collect();
    match &scenario.world {
        World::Cities(_) => flows_of_cities(scenario, regions, &live),
        World::Tables(tables) => flows_of_tables(scenario, tables, &live),
    }
}

fn flows_of_cities(scenario: &Scenario, regions: &[Region], live: &[usize]) -> Vec<Flow> {
    let (nodes, places): (Vec<usize>, Vec<Position>) = live
        .iter()
        .filter_map(|node| Some((*node, scenario.nodes[*node].position?)))
        .unzip();
    let directions: Vec<[f64; 3]> = places.iter().map(|place| place.direction()).collect();
    let scale = scenario.rate / regions.iter().map(|region| region.demand).sum::<f64>();
    let mut flows = Vec::new();
    for (index, region) in regions.iter().enumerate() {
        let Some(from) = region.position else {
            continue;
        };
        let shares = match scenario.resolvers {
            Some(strategy) => spread(strategy, from, &places),
            None => Vec::from_iter(nearest(from, &directions).map(|at| (at, 1.0))),
        };
        flows.extend(shares.into_iter().map(|(at, share)| Flow {
            node: nodes[at],
            region: index,
            rate: scale * region.demand * share,
        }));
    }
    flows
}

/// The places that a resolver asks, by index, each with its share of the queries.
fn spread(strategy: Strategy, from: Position, places: &[Position]) -> Vec<(usize, f64)> {
    let times: Vec<f64> = places
        .iter()
        .map(|to| round_trip_ms(from.distance_km(*to)))
        .collect();
    let shares = strategy.shares(&times, RESOLVER_QUERIES).into_iter();
    shares
        .enumerate()
        .filter(|(_, share)| *share > 0.0)
        .collect()
}

/// The index of the direction that is closest to a position's.
fn nearest(from: Position, directions: &[[f64; 3]]) -> Option<usize> {
    let from = from.direction();
    let cosine = |to: &[f64; 3]| (0..3).map(|axis| from[axis] * to[axis]).sum::<f64>();
    let cosines = directions.iter().map(cosine).enumerate();
    let (index, _) = cosines.max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(index)
}

fn flows_of_tables(scenario: &Scenario, tables: &Tables, live: &[usize]) -> Vec<Flow> {
    if live.is_empty() {
        return Vec::new();
    }
    let live_node_named = |name: &String| {
        let mut nodes = live.iter().copied();
        nodes.find(|node| scenario.nodes[*node].name == *name)
    };
    let nodes: Vec<Option<usize>> = tables.nodes.iter().map(live_node_named).collect();
    // The tables give nodes no place, so a lost node's regions are dealt out to the rest.
    let to_live_node = |flow: &Flow| Flow {
        node: nodes[flow.node].unwrap_or(live[flow.region % live.len()]),
        ..*flow
    };
    tables.demand.iter().map(to_live_node).collect()
}
