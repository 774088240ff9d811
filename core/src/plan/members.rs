//! Decides which replicas take part in the split.

use super::{Family, Inputs, Member, ReplicaKey, ReplicaState, Standing};
use crate::policy::{AllDown, Replica, RuleKind, Service};
use alloc::{vec, vec::Vec};

/// Who may answer for one address family.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    pub members: Vec<Member>,
    /// Replicas outside the split that are as healthy. They take clients for whom every member is forbidden.
    pub spares: Vec<usize>,
    /// For each replica, whether a match rule may send its clients there.
    pub matchable: Vec<bool>,
    /// No member is up, so they all answer as if they were.
    pub last_resort: bool,
}

/// For each replica, whether a match rule reserves it.
pub fn reserved(service: &Service) -> Vec<bool> {
    let mut reserved = vec![false; service.replicas.len()];
    for rule in service
        .rules
        .iter()
        .filter(|rule| rule.kind == RuleKind::Match)
    {
        if let Ok(index) = service.index_of(&rule.replica) {
            reserved[index] = true;
        }
    }
    reserved
}

impl Membership {
    /// Members alone decide whether a family has answers, so that never depends on the client.
    pub fn new(
        service: &Service,
        states: &[ReplicaState],
        reserved: &[bool],
        family: Family,
    ) -> Self {
        let all = || 0..service.replicas.len();
        let in_use =
            |i: usize| states[i] != ReplicaState::Expired && !service.replicas[i].limit.is_zero();
        // A request by HTTP can go to any replica, whatever the client's address family.
        let has_family = |i: usize| {
            service.http.is_some()
                || service.replicas[i]
                    .site
                    .addresses
                    .iter()
                    .any(|address| Family::of(*address) == family)
        };
        let tier = |i: usize| service.replicas[i].site.tier();
        let serves = |i: usize| in_use(i) && has_family(i);
        let is_available = |i: usize| serves(i) && states[i] < ReplicaState::Down;
        if service.all_down == AllDown::None && !all().any(is_available) {
            return Self::default();
        }
        let only_reserved = !all().any(|i| in_use(i) && !reserved[i]);
        let open = || all().filter(|i| serves(*i) && (only_reserved || !reserved[*i]));
        let Some((best, first_tier)) = open().map(|i| (states[i], tier(i))).min() else {
            return Self::default();
        };
        let member = |replica: usize| {
            let Replica { site, limit } = &service.replicas[replica];
            Member {
                replica,
                key: ReplicaKey::of(&site.name),
                limit: *limit,
                standing: Standing::Staying,
            }
        };
        let members: Vec<Member> = open()
            .filter(|i| (states[*i], tier(*i)) == (best, first_tier))
            .map(member)
            .collect();
        let best = best.max(ReplicaState::Overloaded);
        let is_spare = |i: &usize| {
            has_family(*i)
                && states[*i] <= best
                && !members.iter().any(|member| member.replica == *i)
        };
        Self {
            spares: all().filter(is_spare).collect(),
            members,
            matchable: all().map(|i| serves(i) && states[i] <= best).collect(),
            last_resort: best != ReplicaState::Overloaded,
        }
    }

    /// Marks the members that are part-way through a drain. If all are, those who follow them join now;
    /// with nobody to follow, nothing changes.
    pub(super) fn with_ramps(inputs: &Inputs, reserved: &[bool], family: Family) -> Self {
        let Inputs {
            service,
            states,
            ramps,
            ..
        } = inputs;
        let mut own = Self::new(service, states, reserved, family);
        let ramp = |member: &Member| {
            ramps
                .iter()
                .find(|(at, _)| *at == member.replica)
                .map(|(_, ramp)| *ramp)
        };
        if own.members.iter().all(|member| ramp(member).is_some()) {
            let mut later = states.clone();
            ramps
                .iter()
                .for_each(|(at, _)| later[*at] = later[*at].max(ReplicaState::Drained));
            let next = Self::new(service, &later, reserved, family).members;
            if !next
                .iter()
                .any(|member| later[member.replica] == ReplicaState::Up)
            {
                return own;
            }
            own.spares
                .retain(|spare| next.iter().all(|member| member.replica != *spare));
            own.members.extend(next.into_iter().map(|member| Member {
                standing: Standing::Arriving,
                ..member
            }));
        }
        for member in &mut own.members {
            member.standing = ramp(member).map_or(member.standing, Standing::Leaving);
        }
        own
    }
}
