//! Plans one service on one node.

use super::members::{self, Membership};
use super::rules::{ClientRules, FamilyRules, MATCHED_POOL, NO_PREFERENCE};
use super::{Balancer, Class, Demand, Family, Member, ROUND, ReplicaState, Round, Rules, Sighting};
use crate::cost::Costs;
use crate::geo::{Atlas, Position, RegionId};
use crate::policy::{Replica, Service};
use alloc::{sync::Arc, vec, vec::Vec};
use core::time::Duration;

/// Everything that a service's rules depend on, besides demand.
#[derive(Clone, Debug)]
pub struct Inputs {
    pub service: Arc<Service>,
    /// One for each replica.
    pub states: Vec<ReplicaState>,
    pub atlas: Arc<Atlas>,
}

impl Inputs {
    /// With every replica up.
    pub fn new(service: Arc<Service>, atlas: Arc<Atlas>) -> Self {
        Self { states: vec![ReplicaState::Up; service.replicas.len()], service, atlas }
    }

    pub fn positions(&self) -> Vec<Option<Position>> {
        let position = |Replica { site, .. }: &Replica| {
            site.location.or_else(|| site.addresses.iter().find_map(|address| self.atlas.position_of(*address)))
        };
        self.service.replicas.iter().map(position).collect()
    }
}

pub struct Planner {
    id: u32,
    /// Changes when region ids or replica indexes do, to tell sightings of the old ones apart.
    epoch: u8,
    pub(super) inputs: Inputs,
    pub(super) costs: Costs,
    client_rules: Option<Arc<ClientRules>>,
    pub(super) reserved: Vec<bool>,
    pub(super) families: [Membership; 2],
    /// One for each family and one for matched clients. Families with the same members share
    /// the first, so that a cap covers both at no loss.
    pub(super) pools: [Pool; 3],
    answers: Vec<u64>,
    busy: Option<Busy>,
}

#[derive(Default)]
pub(super) struct Pool {
    pub demand: Demand,
    pub balancer: Balancer,
    /// Recent answers by replica, with older ones fading.
    pub answered: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Busy {
    since: Duration,
    last_round: Duration,
}

/// Rounds start this close together when traffic begins, and double their gap up to [`ROUND`].
const FIRST_ROUND: Duration = Duration::from_millis(125);
const ANSWER_MEMORY_SECONDS: f64 = 5.0;

impl Planner {
    /// `id` comes back in every [`Sighting`] made by this planner's rules.
    pub fn new(id: u32, inputs: Inputs) -> Self {
        let empty = Inputs::new(Arc::new(Service::new(inputs.service.name.clone())), inputs.atlas.clone());
        let mut planner = Self {
            id,
            epoch: 0,
            costs: Costs::by_distance(empty.atlas.clone(), &[]),
            inputs: empty,
            client_rules: None,
            reserved: Vec::new(),
            families: Default::default(),
            pools: Default::default(),
            answers: Vec::new(),
            busy: None,
        };
        planner.update(inputs);
        planner
    }

    pub fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    /// Answers given by each replica since this planner was made.
    pub fn answers(&self) -> &[u64] {
        &self.answers
    }

    /// Plans again for a changed policy or changed replica states.
    pub fn update(&mut self, inputs: Inputs) {
        let old = core::mem::replace(&mut self.inputs, inputs);
        let service = self.inputs.service.clone();
        if !old.service.replicas.iter().map(|r| &r.site.name).eq(service.replicas.iter().map(|r| &r.site.name)) {
            self.reindex(&old.service);
        }
        if !Arc::ptr_eq(&old.service, &service) {
            self.client_rules = (!service.rules.is_empty()).then(|| Arc::new(ClientRules::new(&service)));
            self.reserved = members::reserved(&service);
        }
        self.costs = Costs::by_distance(self.inputs.atlas.clone(), &self.inputs.positions());
        let families =
            Family::BOTH.map(|family| Membership::new(&service, &self.inputs.states, &self.reserved, family));
        if families != self.families {
            // Answers given under another policy say nothing about this one.
            self.pools.iter_mut().flat_map(|pool| &mut pool.answered).for_each(|count| *count *= 1e-3);
        }
        self.families = families;
        self.solve();
    }

    /// Plans again for reloaded geo sources. `successors` is from [`Atlas::successors`].
    pub fn relocate(&mut self, atlas: Arc<Atlas>, successors: &[RegionId]) {
        let successor = |region: RegionId| successors.get(region.index()).copied().unwrap_or_default();
        self.rename_classes(|class| Class { region: successor(class.region), ..class });
        self.update(Inputs { atlas, ..self.inputs.clone() });
    }

    #[inline]
    pub fn record(&mut self, sighting: Sighting, now: Duration) {
        let Sighting { region, preferred, epoch, pool, replica, .. } = sighting;
        let replica = usize::from(replica);
        if epoch != self.epoch || replica >= self.answers.len() {
            return;
        }
        let pool = &mut self.pools[usize::from(pool)];
        pool.demand.record(Class { region, preferred: Some(preferred).filter(|index| *index != NO_PREFERENCE) }, 1.0);
        pool.answered[replica] += 1.0;
        self.answers[replica] += 1;
        self.busy.get_or_insert(Busy { since: now, last_round: now });
    }

    /// When to call [`round`](Self::round). An idle service needs no rounds.
    pub fn next_round(&self) -> Option<Duration> {
        self.busy.map(|Busy { since, last_round }| last_round + (last_round - since).clamp(FIRST_ROUND, ROUND))
    }

    pub fn round(&mut self, now: Duration) {
        let Some(busy) = self.busy.filter(|busy| now > busy.last_round) else { return };
        let seconds = (now - busy.last_round).as_secs_f64();
        let keep = libm::exp(-seconds / ANSWER_MEMORY_SECONDS);
        for pool in &mut self.pools {
            pool.demand.advance(seconds);
            pool.answered.iter_mut().for_each(|count| *count *= keep);
        }
        let has_traffic = self.pools.iter().any(|pool| pool.demand.rate() > 0.0);
        self.busy = has_traffic.then_some(Busy { last_round: now, ..busy });
        self.solve();
    }

    pub fn rules(&self) -> Rules {
        let family_rules = |family: Family| {
            let (membership, pool) = (&self.families[family as usize], self.pool_of(family));
            (!membership.members.is_empty()).then(|| FamilyRules {
                pool: pool as u8,
                pricing: self.pools[pool].balancer.pricing().clone(),
                matchable: membership.matchable.clone(),
            })
        };
        Rules {
            planner: self.id,
            epoch: self.epoch,
            service: self.inputs.service.clone(),
            atlas: self.inputs.atlas.clone(),
            costs: self.costs.clone(),
            client_rules: self.client_rules.clone(),
            families: Family::BOTH.map(family_rules),
        }
    }

    pub(super) fn pool_of(&self, family: Family) -> usize {
        usize::from(family == Family::V6 && self.families[0].members != self.families[1].members)
    }

    /// The families that have members and a pool of their own.
    pub(super) fn planned_families(&self) -> impl Iterator<Item = Family> + use<> {
        let planned = |f: Family| self.pool_of(f) == f as usize && !self.families[f as usize].members.is_empty();
        Family::BOTH.map(|family| planned(family).then_some(family)).into_iter().flatten()
    }

    fn solve(&mut self) {
        for family in self.planned_families() {
            let (own, other) = (family as usize, 1 - family as usize);
            // A replica in both pools has one cap, which they divide as they do the traffic.
            let [own_rate, other_rate] = [own, other].map(|pool| self.pools[pool].demand.rate());
            let divided = |member: &Member| {
                let shared = self.pool_of(Family::V6) == 1 && self.families[other].members.contains(member);
                let share = if shared && own_rate > 0.0 { own_rate / (own_rate + other_rate) } else { 1.0 };
                Member { limit: member.limit.with_cap_scaled(share), ..*member }
            };
            let members: Vec<Member> = self.families[own].members.iter().map(divided).collect();
            let pool = &mut self.pools[own];
            pool.balancer.round(&Round { members: &members, costs: &self.costs, demand: &pool.demand.estimate() });
        }
    }

    /// Carries counts over to a changed list of replicas.
    fn reindex(&mut self, old: &Service) {
        let new = self.inputs.service.clone();
        let moved: Vec<Option<usize>> = old.replicas.iter().map(|r| new.index_of(&r.site.name).ok()).collect();
        self.answers = reindexed(&self.answers, &moved, new.replicas.len());
        for pool in &mut self.pools {
            pool.answered = reindexed(&pool.answered, &moved, new.replicas.len());
        }
        let preferred = |index: u8| moved.get(usize::from(index)).copied().flatten().map(|index| index as u8);
        self.rename_classes(|class| Class { preferred: class.preferred.and_then(preferred), ..class });
    }

    fn rename_classes(&mut self, rename: impl Fn(Class) -> Class) {
        self.epoch = self.epoch.wrapping_add(1);
        self.pools[..MATCHED_POOL].iter_mut().for_each(|pool| pool.demand.rename(&rename));
    }
}

fn reindexed<T: Copy + Default>(old: &[T], moved: &[Option<usize>], length: usize) -> Vec<T> {
    let mut new = vec![T::default(); length];
    for (value, index) in old.iter().zip(moved) {
        if let Some(index) = index {
            new[*index] = *value;
        }
    }
    new
}
