//! Plans one service on one node.

use super::members::{self, Membership};
use super::pool::Pool;
use super::rules::{ClientRules, FamilyRules, MATCHED_POOL, NO_PREFERENCE};
use super::schedule::Schedule;
use super::{
    Class, Family, Inputs, Member, Moment, PickRecord, ReplicaKey, Round, Rules, ServiceSketch,
};
use crate::cost::Costs;
use crate::geo::RegionId;
use crate::id::NodeId;
use crate::policy::{Service, Solver};
use crate::presence::Presence;
use crate::{Invalid, invalid};
use alloc::{sync::Arc, vec, vec::Vec};
use core::time::Duration;

pub struct Planner {
    id: u32,
    /// Changes when region ids or replica indexes do, to tell picks of the old ones apart.
    epoch: u8,
    pub(super) inputs: Inputs,
    pub(super) costs: Costs,
    pub(super) keys: Vec<ReplicaKey>,
    client_rules: Option<Arc<ClientRules>>,
    pub(super) reserved: Vec<bool>,
    pub(super) families: [Membership; 2],
    /// One for each family and one for matched clients. Families with the same members share
    /// the first, so that a cap covers both at no loss.
    pub(super) pools: [Pool; 3],
    answers: Vec<u64>,
    /// Rounds that take in new demand. An idle service has none.
    rounds: Option<Schedule>,
    /// Extra rounds after a change, in which nodes catch up with each other's sketches.
    catching_up: Option<Schedule>,
    solved: Duration,
}

/// A service whose demand hardly changes is still solved this often.
const LONGEST_REST: Duration = Duration::from_millis(3500);

impl Planner {
    /// `id` comes back in every [`PickRecord`] made by this planner's rules. `seed` differs by node.
    pub fn new(id: u32, seed: u64, inputs: Inputs) -> Self {
        let empty = Inputs::new(
            Arc::new(Service::new(inputs.service.name.clone())),
            inputs.atlas.clone(),
        );
        let mut planner = Self {
            id,
            epoch: 0,
            costs: Costs::by_distance(empty.atlas.clone(), &[]),
            inputs: empty,
            keys: Vec::new(),
            client_rules: None,
            reserved: Vec::new(),
            families: Default::default(),
            pools: [0, 1, 2].map(|pool| Pool::new(seed ^ u64::from(id) << 2 ^ pool)),
            answers: Vec::new(),
            rounds: None,
            catching_up: None,
            solved: Duration::ZERO,
        };
        planner.update(
            inputs,
            Moment {
                now: Duration::ZERO,
                presence: &Presence::default(),
            },
        );
        planner
    }

    pub fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    /// Answers given by each replica since this planner was made.
    pub fn answers(&self) -> &[u64] {
        &self.answers
    }

    /// A replica's largest share of any address family in use. With no traffic, the most that it may get.
    pub fn largest_share(&self, replica: usize) -> f64 {
        let is_busy = |family: &Family| self.pools[*family as usize].rate() > 0.0;
        let most = |family: Family| {
            let bands = &self.pools[family as usize].balancer.bands().bands;
            Some(bands.get(self.member_index(family, replica)?)?.high)
        };
        let busy = self
            .planned_families()
            .filter(|family| is_busy(family) && most(*family).is_some());
        let planned = busy
            .map(|family| self.planned(family, replica))
            .reduce(f64::max);
        planned.unwrap_or_else(|| self.planned_families().filter_map(most).fold(0.0, f64::max))
    }

    /// Plans again for a changed policy or changed replica states.
    pub fn update(&mut self, inputs: Inputs, moment: Moment<'_>) {
        let old = core::mem::replace(&mut self.inputs, inputs);
        let service = self.inputs.service.clone();
        if !old
            .service
            .replicas
            .iter()
            .map(|r| &r.site.name)
            .eq(service.replicas.iter().map(|r| &r.site.name))
        {
            self.reindex(&old.service);
        }
        if !Arc::ptr_eq(&old.service, &service) {
            self.client_rules =
                (!service.rules.is_empty()).then(|| Arc::new(ClientRules::new(&service)));
            self.reserved = members::reserved(&service);
        }
        self.costs = self
            .inputs
            .matrix
            .clone()
            .into_iter()
            .fold(self.inputs.default_costs(), Costs::replaced_by);
        let families =
            Family::BOTH.map(|family| Membership::with_ramps(&self.inputs, &self.reserved, family));
        // Fresh hits alone are routine, and call for no hurry.
        let is_routine = self.inputs.is_same(&Inputs {
            audience: self.inputs.audience.clone(),
            ..old
        });
        if families != self.families {
            // Answers given under another policy say nothing about this one.
            self.pools
                .iter_mut()
                .flat_map(|pool| &mut pool.answered)
                .for_each(|count| *count *= 1e-3);
        }
        self.families = families;
        if !is_routine {
            self.catching_up = self
                .pools
                .iter()
                .any(|pool| pool.balancer.has_peers())
                .then(|| Schedule::starting(moment.now));
        }
        self.solve(moment);
    }

    /// Carries demand over to reloaded geo sources, before an [`update`](Self::update) to them.
    /// `successors` is from [`Atlas::successors`].
    pub fn relocate(&mut self, successors: &[RegionId]) {
        let successor =
            |region: RegionId| successors.get(region.index()).copied().unwrap_or_default();
        self.rename_classes(|class| Class {
            region: successor(class.region),
            ..class
        });
    }

    #[inline]
    pub fn record(&mut self, record: PickRecord, now: Duration) {
        let PickRecord {
            region,
            preferred,
            epoch,
            pool,
            replica,
            ..
        } = record;
        let replica = usize::from(replica);
        if epoch != self.epoch || replica >= self.answers.len() {
            return;
        }
        let pool = &mut self.pools[usize::from(pool)];
        pool.demand.record(
            Class {
                region,
                preferred: Some(preferred).filter(|index| *index != NO_PREFERENCE),
            },
            1.0,
        );
        pool.answered[replica] += 1.0;
        self.answers[replica] += 1;
        self.rounds.get_or_insert(Schedule::starting(now));
    }

    /// Whether it has no rounds. This is quicker to tell than [`next_round`](Self::next_round).
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.rounds.is_none() && self.catching_up.is_none()
    }

    /// Takes a peer's sketch, or says what is wrong with it. `made` is on this node's clock.
    pub fn hear(
        &mut self,
        peer: NodeId,
        sketch: ServiceSketch,
        made: Duration,
        now: Duration,
    ) -> Result<(), Invalid> {
        self.rounds.get_or_insert(Schedule::starting(now));
        sketch.0.into_iter().try_for_each(|part| {
            self.pools
                .get_mut(usize::from(part.pool))
                .ok_or_else(|| invalid!("it names no pool"))?
                .hear(peer, part, made, now)
        })
    }

    /// What to tell the peers after a round or an update, if anything.
    pub fn poll_sketch(&mut self, now: Duration) -> Option<ServiceSketch> {
        let parts = self
            .pools
            .iter_mut()
            .zip(0..)
            .filter_map(|(pool, index)| pool.poll_sketch(index, &self.keys, now));
        Some(ServiceSketch(parts.collect())).filter(|sketch| !sketch.0.is_empty())
    }

    /// When to call [`round`](Self::round). A service that is idle on every node needs no rounds.
    pub fn next_round(&self) -> Option<Duration> {
        Some(self.rounds?.next())
            .into_iter()
            .chain(self.catching_up.map(Schedule::next))
            .min()
    }

    /// Returns whether it made new rules.
    pub fn round(&mut self, moment: Moment<'_>) -> bool {
        let counted = self
            .rounds
            .as_mut()
            .and_then(|rounds| rounds.take(moment.now));
        let extra = self
            .catching_up
            .as_mut()
            .and_then(|rounds| rounds.take(moment.now));
        self.catching_up.take_if(|rounds| !rounds.is_hurried());
        if let Some(span) = counted {
            self.pools
                .iter_mut()
                .for_each(|pool| pool.advance(span.as_secs_f64(), &self.costs));
        }
        let solves = counted.or(extra).is_some() && !self.may_rest(moment.now);
        if solves {
            self.solve(moment);
            self.rounds
                .take_if(|_| counted.is_some() && !self.pools.iter().any(Pool::is_busy));
        }
        solves
    }

    /// Hits, schedulers and the paper's multipliers move with every round, whatever the demand does.
    fn may_rest(&self, now: Duration) -> bool {
        let Inputs {
            service, audience, ..
        } = &self.inputs;
        let is_plain = audience.is_none()
            && service.steering.scheduler.is_none()
            && service.solver == Solver::Sketch;
        is_plain && now < self.solved + LONGEST_REST && self.pools.iter().all(Pool::is_at_rest)
    }

    pub fn rules(&self) -> Rules {
        let family_rules = |family: Family| {
            let (membership, pool) = (&self.families[family as usize], self.pool_of(family));
            (!membership.members.is_empty()).then(|| FamilyRules {
                pool: pool as u8,
                pricing: self.pools[pool].balancer.pricing().clone(),
                matchable: membership.matchable.clone(),
                sharing: self.pools[pool].sharing.clone(),
            })
        };
        Rules {
            planner: self.id,
            epoch: self.epoch,
            service: self.inputs.service.clone(),
            atlas: self.inputs.atlas.clone(),
            costs: self.costs.clone(),
            audience: self.inputs.audience.clone(),
            client_rules: self.client_rules.clone(),
            families: Family::BOTH.map(family_rules),
        }
    }

    pub(super) fn pool_of(&self, family: Family) -> usize {
        let [v4, v6] = &self.families;
        usize::from(
            family == Family::V6
                && (v4.members != v6.members || self.costs.may_forbid() && v4.spares != v6.spares),
        )
    }

    /// The families that have members and a pool of their own.
    pub(super) fn planned_families(&self) -> impl Iterator<Item = Family> + use<> {
        let planned = |f: Family| {
            self.pool_of(f) == f as usize && !self.families[f as usize].members.is_empty()
        };
        Family::BOTH
            .map(|family| planned(family).then_some(family))
            .into_iter()
            .flatten()
    }

    fn solve(&mut self, Moment { now, presence }: Moment<'_>) {
        self.solved = now;
        for index in 0..self.pools.len() {
            let family = self
                .planned_families()
                .find(|family| *family as usize == index);
            let members = family
                .map(|family| self.members_with_own_caps(family))
                .unwrap_or_default();
            let nodes = 1 + presence
                .peers()
                .into_iter()
                .filter(|peer| presence.reaches(*peer, now))
                .count();
            let hits = family.and_then(|family| {
                Some((
                    self.actual_hits(family)?,
                    self.demand_in_hits(family, nodes)?,
                ))
            });
            self.pools[index].sharing = family
                .map(|family| self.plan_sharing(family, now))
                .unwrap_or_default();
            let spares = family.map_or(&[][..], |family| &self.families[family as usize].spares);
            let (solver, pool) = (self.inputs.service.solver, &mut self.pools[index]);
            pool.turnover = 0.0;
            pool.hit_rate = hits.as_ref().map(|(_, demand)| demand.rate * nodes as f64);
            match &hits {
                Some((actual, _)) => pool.drift.follow(
                    &members,
                    actual,
                    pool.balancer.planned(),
                    self.inputs.service.ttl,
                    now,
                ),
                None => pool.drift = Default::default(),
            }
            pool.balancer.set_drift(&pool.drift.shares);
            // A pool without members has no prices, but its rate and answers are still shared.
            let demand = hits.map_or_else(|| pool.demand.estimate(), |(_, demand)| demand);
            pool.balancer.round(&Round {
                solver,
                members: &members,
                spares,
                costs: &self.costs,
                demand: &demand,
                presence,
                now,
            });
        }
    }

    /// A replica in both families' pools has one cap. A family with only capped replicas takes
    /// what it needs first; otherwise the two divide the cap as they do the traffic.
    fn members_with_own_caps(&self, family: Family) -> Vec<Member> {
        let (own, other) = (family as usize, 1 - family as usize);
        let [own_rate, other_rate] = [own, other].map(|pool| self.pools[pool].rate());
        // The part of its caps that a family needs, if it has nowhere else to go.
        let [own_need, other_need] = [(own, own_rate), (other, other_rate)].map(|(pool, rate)| {
            let caps: Option<f64> = self.families[pool]
                .members
                .iter()
                .map(|member| member.limit.cap())
                .sum();
            caps.map(|caps| (1.05 * rate / caps).min(1.0))
        });
        let even = if own_rate > 0.0 {
            own_rate / (own_rate + other_rate)
        } else {
            1.0
        };
        let share = match (own_need, other_need) {
            (Some(need), None) => even.max(need),
            (None, Some(need)) => even.min(1.0 - need),
            _ => even,
        };
        let divided = |member: &Member| {
            let shared =
                self.pool_of(Family::V6) == 1 && self.families[other].members.contains(member);
            Member {
                limit: member
                    .limit
                    .with_cap_scaled(if shared { share } else { 1.0 }),
                ..*member
            }
        };
        self.families[own].members.iter().map(divided).collect()
    }

    /// Carries counts over to a changed list of replicas.
    fn reindex(&mut self, old: &Service) {
        let new = self.inputs.service.clone();
        let moved: Vec<Option<usize>> = old
            .replicas
            .iter()
            .map(|r| new.index_of(&r.site.name).ok())
            .collect();
        self.keys = new
            .replicas
            .iter()
            .map(|replica| ReplicaKey::of(&replica.site.name))
            .collect();
        self.answers = reindexed(&self.answers, &moved, new.replicas.len());
        for pool in &mut self.pools {
            pool.answered = reindexed(&pool.answered, &moved, new.replicas.len());
            pool.scheduler = None;
        }
        let preferred = |index: u8| {
            moved
                .get(usize::from(index))
                .copied()
                .flatten()
                .map(|index| index as u8)
        };
        self.rename_classes(|class| Class {
            preferred: class.preferred.and_then(preferred),
            ..class
        });
    }

    fn rename_classes(&mut self, rename: impl Fn(Class) -> Class) {
        self.epoch = self.epoch.wrapping_add(1);
        self.pools[..MATCHED_POOL]
            .iter_mut()
            .for_each(|pool| pool.demand.rename(&rename));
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
