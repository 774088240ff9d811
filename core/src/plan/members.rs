//! Decides which replicas take part in the split, from their states, tiers and addresses.

use super::{Family, Inputs, Member, ReplicaKey, Routing, Standing};
use crate::policy::{AllDown, Replica, ReplicaState, Service};
use alloc::vec::Vec;

/// Who may answer for one address family.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    /// The replicas in the split: those of the best state and, among them, of the first tier.
    pub members: Vec<Member>,
    /// Replicas outside the split that are as healthy. They take clients for whom every member is
    /// forbidden.
    pub spares: Vec<usize>,
    /// For each replica, whether a match rule may send its clients there.
    pub matchable: Vec<bool>,
    /// Whether no member is up, so that they all answer as if they were.
    pub last_resort: bool,
    /// What the service's routes may do with each replica. Only a planner works this out.
    pub routing: Option<Routing>,
}

impl Membership {
    /// The membership of one family, given each replica's state and whether it is
    /// [reserved](Service::reserved).
    ///
    /// Members alone decide whether a family has answers, so that never depends on the client.
    pub fn new(
        service: &Service,
        states: &[ReplicaState],
        reserved: &[bool],
        family: Family,
    ) -> Self {
        let replicas = &service.replicas;
        let all = || 0..replicas.len();
        let is_in_use = |index: usize| {
            states[index] != ReplicaState::Expired && !replicas[index].limit.is_zero()
        };
        let has_family = |index: usize| can_answer(service, &replicas[index], family);
        let serves = |index: usize| is_in_use(index) && has_family(index);
        let is_available = |index: usize| serves(index) && states[index] < ReplicaState::Down;
        if service.all_down == AllDown::None && !all().any(is_available) {
            return Self::default();
        }

        // Reserved replicas stay out of the split, unless there are no others.
        let are_all_reserved = all().all(|index| reserved[index] || !is_in_use(index));
        let candidates =
            || all().filter(|index| serves(*index) && (are_all_reserved || !reserved[*index]));
        let rank = |index: usize| (states[index], replicas[index].endpoint.tier());
        let Some(best_rank) = candidates().map(rank).min() else {
            return Self::default();
        };
        let members: Vec<Member> = candidates()
            .filter(|index| rank(*index) == best_rank)
            .map(|index| Member {
                replica: index,
                key: ReplicaKey::of(&replicas[index].endpoint.name),
                limit: replicas[index].limit,
                standing: Standing::Staying,
                is_standby: false,
            })
            .collect();

        // An overloaded replica still takes the clients that have no other choice.
        let (best_state, _) = best_rank;
        let worst_usable = best_state.max(ReplicaState::Overloaded);
        let is_usable = |index: usize| states[index] <= worst_usable;
        let is_spare =
            |index: &usize| has_family(*index) && is_usable(*index) && !includes(&members, *index);
        Self {
            spares: all().filter(is_spare).collect(),
            members,
            matchable: all()
                .map(|index| serves(index) && is_usable(index))
                .collect(),
            last_resort: best_state > ReplicaState::Overloaded,
            routing: None,
        }
    }

    /// The membership with those marked that are part-way through a drain. If all are, their
    /// successors join now. With no successor that is up, the drains change nothing.
    pub(super) fn with_ramps(inputs: &Inputs, reserved: &[bool], family: Family) -> Self {
        let mut membership = Self::new(&inputs.service, &inputs.states, reserved, family);
        let ramp_of = |member: &Member| {
            inputs
                .ramps
                .iter()
                .find(|(replica, _)| *replica == member.replica)
                .map(|(_, ramp)| *ramp)
        };
        if membership
            .members
            .iter()
            .all(|member| ramp_of(member).is_some())
        {
            let Some(successors) = successors(inputs, reserved, family) else {
                return membership;
            };
            membership
                .spares
                .retain(|spare| !includes(&successors, *spare));
            for successor in successors {
                membership.members.push(Member {
                    standing: Standing::Arriving,
                    ..successor
                });
            }
        }
        for member in &mut membership.members {
            if let Some(ramp) = ramp_of(member) {
                member.standing = Standing::Leaving(ramp);
            }
        }
        membership
    }
}

/// The members once every drain has finished, provided that they are up.
fn successors(inputs: &Inputs, reserved: &[bool], family: Family) -> Option<Vec<Member>> {
    let mut states = inputs.states.clone();
    for (replica, _) in &inputs.ramps {
        states[*replica] = states[*replica].max(ReplicaState::Drained);
    }
    let members = Membership::new(&inputs.service, &states, reserved, family).members;
    let is_any_up = members
        .iter()
        .any(|member| states[member.replica] == ReplicaState::Up);
    is_any_up.then_some(members)
}

/// Whether a replica can be the answer for an address family. A request by HTTP can go to any,
/// and a CNAME stands for both.
pub(super) fn can_answer(service: &Service, replica: &Replica, family: Family) -> bool {
    let mut addresses = replica.endpoint.addresses.iter();
    service.http.is_some()
        || service.cname
        || addresses.any(|address| Family::of(*address) == family)
}

fn includes(members: &[Member], replica: usize) -> bool {
    members.iter().any(|member| member.replica == replica)
}
