//! What one node must know of each replica by now, worked out from the truth and not by its engine.

use crate::cluster::{Cluster, STEP};
use crate::network::LONGEST_DELIVERY;
use crate::policies::CHECK_INTERVAL;
use donar_core::catalog::{Entry, Life};
use donar_core::engine::REVIEW_INTERVAL;
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::plan::Family;
use donar_core::policy::{AllDown, Endpoint, Replica, Service};
use donar_core::presence::SILENT;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// From a peer's news until a node answers by it.
const NEWS: Duration = LONGEST_DELIVERY
    .saturating_add(REVIEW_INTERVAL)
    .saturating_add(STEP);
/// A probe that is under way, three that fail, and the vote.
const DETECTION: Duration = CHECK_INTERVAL.saturating_mul(4).saturating_add(NEWS);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Up,
    /// It is part-way through a drain, or news of its health may be on its way.
    Changing,
    Down,
    Drained,
    Expired,
}

/// One service, as one node must see it.
pub struct View {
    pub service: Arc<Service>,
    pub states: Vec<State>,
    /// For each replica, whether the node must know the health of each of its addresses.
    pub knows_addresses: Vec<bool>,
    reserved: Vec<bool>,
}

impl View {
    /// Whether the policy lets this replica answer any client of the family.
    pub fn is_open(&self, index: usize, family: Family) -> bool {
        let Replica { endpoint, limit } = &self.service.replicas[index];
        let is_in_use = self.states[index] != State::Expired && !limit.is_zero();
        is_in_use && !self.reserved[index] && has_family(endpoint, family)
    }

    pub fn open(&self, family: Family) -> impl Iterator<Item = usize> {
        (0..self.states.len()).filter(move |index| self.is_open(*index, family))
    }

    pub fn has_one_up(&self, family: Family) -> bool {
        self.open(family)
            .any(|index| self.states[index] == State::Up)
    }

    /// Whether `all_down = "none"` must have emptied the family's answers. It counts reserved
    /// replicas too.
    pub fn must_be_empty(&self, family: Family) -> bool {
        let may_be_up = |(replica, state): (&Replica, &State)| {
            let is_in_use = !replica.limit.is_zero() && has_family(&replica.endpoint, family);
            is_in_use && matches!(state, State::Up | State::Changing)
        };
        let mut replicas = self.service.replicas.iter().zip(&self.states);
        self.service.all_down == AllDown::None && !replicas.any(may_be_up)
    }

    /// The replicas that divide a family's traffic: those that are up, in the first tier with any.
    pub fn members(&self, family: Family) -> Vec<usize> {
        let tier = |index: &usize| self.service.replicas[*index].endpoint.tier();
        let mut members: Vec<usize> = self.open(family).collect();
        members.retain(|index| self.states[*index] == State::Up);
        let first_tier = members.iter().map(tier).min();
        members.retain(|index| Some(tier(index)) == first_tier);
        members
    }
}

pub fn has_family(endpoint: &Endpoint, family: Family) -> bool {
    let mut addresses = endpoint.addresses.iter();
    addresses.any(|address| Family::of(*address) == family)
}

/// Remembers how long nodes have had to learn things, and so makes [`View`]s.
#[derive(Default)]
pub struct Observer {
    /// The replicas that each node's process is probing, and since when.
    probing: BTreeMap<(usize, ReplicaId), Duration>,
    /// When each node was last connected to each peer.
    last_connected: BTreeMap<(usize, usize), Duration>,
}

impl Observer {
    pub fn look_at(&mut self, cluster: &Cluster, services: &[ServiceId]) {
        let mut probing = BTreeMap::new();
        for (index, node) in cluster.nodes.iter().enumerate() {
            let Some(process) = &node.process else {
                continue;
            };
            for replica in services.iter().flat_map(|id| checked(cluster, index, id)) {
                let key = (index, replica);
                let since = self.probing.get(&key).copied().unwrap_or(cluster.now);
                probing.insert(key, since.max(process.started));
            }
            for peer in cluster.indexes() {
                if cluster.network.connected_since(index, peer).is_some() {
                    self.last_connected.insert((index, peer), cluster.now);
                }
            }
        }
        self.probing = probing;
    }

    pub fn view(&self, cluster: &Cluster, node: usize, id: &ServiceId) -> Option<View> {
        let entry: &Entry = cluster.nodes[node].catalog.entry(id)?;
        let state = |(replica, life): (&Replica, Life)| {
            let id = id.replica(&replica.endpoint.name);
            let by_drain = drain_state(cluster, node, &id, life);
            let by_health = match replica.endpoint.check {
                Some(_) if cluster.truth.has_ever_died(&id) => {
                    self.health_state(cluster, node, &id)
                }
                _ => State::Up,
            };
            match (by_drain, by_health) {
                _ if life.expired => State::Expired,
                (State::Up, _) | (State::Changing, State::Down) => by_health,
                _ => by_drain,
            }
        };
        let knows_addresses = |Replica { endpoint, .. }: &Replica| {
            entry.service.is_checked_by_address(endpoint)
                && self.health_state(cluster, node, &id.replica(&endpoint.name)) != State::Changing
        };
        Some(View {
            knows_addresses: entry.service.replicas.iter().map(knows_addresses).collect(),
            service: entry.service.clone(),
            states: entry.replicas().map(state).collect(),
            reserved: entry.service.reserved(),
        })
    }

    /// It is certain once the node and each peer that it may still count have had time to vote.
    fn health_state(&self, cluster: &Cluster, node: usize, replica: &ReplicaId) -> State {
        let has_found_out = |voter: usize| {
            let probing_since = self.probing.get(&(voter, replica.clone()));
            let unchanged_since = cluster.truth.unchanged_since(replica);
            probing_since
                .is_some_and(|since| cluster.now >= unchanged_since.max(*since) + DETECTION)
        };
        let is_settled = |peer: usize| match cluster.network.connected_since(node, peer) {
            Some(since) => has_found_out(peer) && cluster.now >= since + NEWS,
            None => self
                .last_connected
                .get(&(node, peer))
                .is_none_or(|last| cluster.now >= *last + SILENT + REVIEW_INTERVAL + 2 * STEP),
        };
        if !has_found_out(node) || !cluster.indexes().all(is_settled) {
            State::Changing
        } else if cluster.truth.is_dead(replica) {
            State::Down
        } else {
            State::Up
        }
    }
}

fn checked(cluster: &Cluster, node: usize, id: &ServiceId) -> impl Iterator<Item = ReplicaId> {
    let entry = cluster.nodes[node].catalog.entry(id).into_iter();
    let endpoints = entry.flat_map(|entry| {
        entry
            .service
            .replicas
            .iter()
            .map(|replica| &replica.endpoint)
    });
    endpoints
        .filter(|endpoint| endpoint.check.is_some())
        .map(|endpoint| id.replica(&endpoint.name))
}

fn drain_state(cluster: &Cluster, node: usize, replica: &ReplicaId, life: Life) -> State {
    let Some(drain) = cluster.truth.drain_told(node, replica) else {
        return State::Up;
    };
    let Some(ramp) = drain.ramp.filter(|_| drain.born == life.born) else {
        return State::Up;
    };
    let ends = drain.issued.plus(ramp + REVIEW_INTERVAL + STEP);
    if ramp.is_zero() || cluster.nodes[node].clocks(cluster.now).date >= ends {
        State::Drained
    } else {
        State::Changing
    }
}
