//! What follows from a scenario: costs, live replicas, and which node each client asks.

use super::world::{self, Region};
use super::{Scenario, World};
use donar_core::cost::{Costs, Matrix, round_trip_ms};
use donar_core::geo::{self, Atlas, Position, RegionId};
use donar_core::net::PrefixTable;
use donar_core::plan::{Class, Family, Member, Membership};
use donar_core::policy::{Limit, ReplicaState, RuleKind, Service};
use donar_core::solver::Bands;
use std::sync::Arc;

/// A resolver's spread over the nodes is taken from this many queries.
const RESOLVER_QUERIES: usize = 1000;

#[derive(Clone)]
pub struct Layout {
    pub regions: Arc<[Region]>,
    pub costs: Costs,
    /// A row for each region, as given.
    rows: Vec<f32>,
    pub members: Vec<Member>,
    /// The match or prefer rule that applies to each region.
    pub rules: Vec<Option<(RuleKind, usize)>>,
    /// Node, region, and rate on average over a day.
    flows: Vec<(usize, usize, f64)>,
}

impl Layout {
    /// `earlier` saves reading the world again, if it is the same.
    pub fn new(scenario: &Scenario, earlier: Option<Arc<[Region]>>) -> Self {
        let regions: Arc<[Region]> = earlier.unwrap_or_else(|| match &scenario.world {
            World::Cities(count) => world::cities().take(*count).collect(),
            World::Tables(tables) => tables.regions.as_slice().into(),
        });
        let (costs, rows) = costs(scenario, &regions);
        let service = &scenario.service;
        let state = |name| {
            if scenario.down.contains(name) {
                ReplicaState::Down
            } else {
                ReplicaState::Up
            }
        };
        let states: Vec<ReplicaState> = service
            .replicas
            .iter()
            .map(|replica| state(&replica.site.name))
            .collect();
        let [v4, v6] = Family::BOTH
            .map(|family| Membership::new(service, &states, &service.reserved(), family));
        let Membership {
            members, matchable, ..
        } = if v4.members.is_empty() { v6 } else { v4 };
        let usable = |(kind, replica): &(RuleKind, usize)| {
            *kind == RuleKind::Prefer || matchable.get(*replica) == Some(&true)
        };
        let rules = (0..regions.len())
            .map(|region| rule_for(service, region).filter(usable))
            .collect();
        Self {
            flows: flows(scenario, &regions),
            regions,
            costs,
            rows,
            members,
            rules,
        }
    }

    pub fn row(&self, region: usize) -> &[f32] {
        &self.rows[region * self.costs.replicas()..][..self.costs.replicas()]
    }

    /// `None` for a matched region, which is outside the split.
    pub fn class(&self, region: usize) -> Option<Class> {
        let preferred = match self.rules[region] {
            Some((RuleKind::Match, _)) => return None,
            rule => rule.map(|(_, replica)| replica as u8),
        };
        Some(Class {
            region: RegionId(region as u32 + 1),
            preferred,
        })
    }

    pub fn bands(&self, rate: f64) -> Bands {
        Bands::new(
            &self
                .members
                .iter()
                .map(|member| member.limit)
                .collect::<Vec<Limit>>(),
            rate,
        )
    }

    /// Node, region and rate in one round.
    pub fn flows_at(&self, scenario: &Scenario, round: usize) -> Vec<(usize, usize, f64)> {
        let mut flows = self.flows.clone();
        if scenario.minutes_per_round > 0.0 {
            for (_, region, rate) in &mut flows {
                *rate *= self.regions[*region].position.map_or(1.0, |position| {
                    world::daylight(position, scenario.hour(round))
                });
            }
        }
        let total: f64 = flows.iter().map(|(.., rate)| rate).sum();
        if let Some(crowd) = scenario.crowd
            && let Some((.., rate)) = flows
                .iter_mut()
                .find(|(_, region, _)| *region == crowd.region)
        {
            *rate += crowd.size * total;
        }
        flows
    }
}

impl Scenario {
    /// Hours since midnight UTC of the first day.
    pub fn hour(&self, round: usize) -> f64 {
        self.start_hour + round as f64 * self.minutes_per_round / 60.0
    }
}

fn rule_for(service: &Service, region: usize) -> Option<(RuleKind, usize)> {
    let address = world::network(region)?.first();
    let rule = service
        .rules
        .iter()
        .filter(|rule| rule.clients.contains(address))
        .max_by_key(|rule| rule.clients.length())?;
    Some((rule.kind, service.index_of(&rule.replica).ok()?))
}

/// Replicas that the user's table has take its costs; the rest go by distance.
fn costs(scenario: &Scenario, regions: &[Region]) -> (Costs, Vec<f32>) {
    let located = regions.iter().map(|region| geo::Region {
        position: region.position,
        country: region.country,
    });
    let replicas = &scenario.service.replicas;
    let positions: Vec<_> = replicas
        .iter()
        .map(|replica| replica.site.location)
        .collect();
    let costs = Costs::by_distance(
        Arc::new(Atlas::new(located.collect(), PrefixTable::default())),
        &positions,
    );
    let mut rows: Vec<f32> = (0..regions.len())
        .flat_map(|region| costs.row(RegionId(region as u32 + 1)))
        .collect();
    let World::Tables(tables) = &scenario.world else {
        return (costs, rows);
    };
    for (index, replica) in replicas.iter().enumerate() {
        if let Some(column) = tables
            .replicas
            .iter()
            .position(|(name, _)| *name == replica.site.name)
        {
            let given = tables
                .costs
                .iter()
                .skip(column)
                .step_by(tables.replicas.len());
            rows.iter_mut()
                .skip(index)
                .step_by(replicas.len())
                .zip(given)
                .for_each(|(cost, given)| *cost = *given);
        }
    }
    let matrix = Matrix::new(
        replicas.len(),
        [&vec![0.0; replicas.len()][..], &rows].concat(),
    );
    (costs.replaced_by(Arc::new(matrix)), rows)
}

fn flows(scenario: &Scenario, regions: &[Region]) -> Vec<(usize, usize, f64)> {
    let live: Vec<usize> = (0..scenario.nodes.len())
        .filter(|node| !scenario.nodes[*node].crashed)
        .collect();
    let scale = scenario.rate / regions.iter().map(|region| region.demand).sum::<f64>();
    match (&scenario.world, scenario.resolvers) {
        (World::Cities(_), Some(strategy)) => {
            let (nodes, places): (Vec<usize>, Vec<Position>) = live
                .iter()
                .filter_map(|at| Some((*at, scenario.nodes[*at].position?)))
                .unzip();
            let spread = |(index, region): (usize, &Region)| {
                let times: Vec<f64> = places
                    .iter()
                    .filter_map(|to| Some(round_trip_ms(region.position?.distance_km(*to))))
                    .collect();
                let shares = nodes
                    .iter()
                    .zip(strategy.shares(&times, RESOLVER_QUERIES))
                    .filter(|(_, share)| *share > 0.0);
                shares
                    .map(|(node, share)| (*node, index, scale * region.demand * share))
                    .collect::<Vec<_>>()
            };
            regions.iter().enumerate().flat_map(spread).collect()
        }
        (World::Cities(_), None) => {
            let nodes: Vec<(usize, [f64; 3])> = live
                .iter()
                .filter_map(|at| Some((*at, scenario.nodes[*at].position?.direction())))
                .collect();
            let flow = |(index, region): (usize, &Region)| {
                let from = region.position?.direction();
                let closeness = |(node, to): &(usize, [f64; 3])| {
                    (*node, (0..3).map(|axis| from[axis] * to[axis]).sum::<f64>())
                };
                let (node, _) = nodes
                    .iter()
                    .map(closeness)
                    .max_by(|a, b| a.1.total_cmp(&b.1))?;
                Some((node, index, scale * region.demand))
            };
            regions.iter().enumerate().filter_map(flow).collect()
        }
        (World::Tables(tables), _) => {
            let find = |name: &String| {
                live.iter()
                    .copied()
                    .find(|node| scenario.nodes[*node].name == *name)
            };
            let nodes: Vec<Option<usize>> = tables.nodes.iter().map(find).collect();
            // The tables give nodes no place, so a lost node's regions are dealt out to the rest.
            let flow = |&(node, region, rate): &(usize, usize, f64)| {
                Some((
                    nodes[node].or_else(|| live.get(region % live.len().max(1)).copied())?,
                    region,
                    rate,
                ))
            };
            tables.demand.iter().filter_map(flow).collect()
        }
    }
}
