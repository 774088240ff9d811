//! Brings the backups that routes list into the split, so that their caps hold and lists can spill
//! into them. Such a *standby* is forbidden to every client whose route does not list it.

use super::members::can_answer;
use super::routes::Routes;
use super::routing::{Role, Routing};
use super::{Family, Member, Membership, Ramp, ReplicaKey, Standing, ramp};
use crate::policy::{Limit, ReplicaState, Service};
use crate::solver::{Band, Bands};
use alloc::{sync::Arc, vec, vec::Vec};

/// Keeps weights above zero while standbys take everything, since a weight of zero shuts a replica.
const SMALLEST_REST: f64 = 1e-6;

/// The replicas of a service, as one address family has them.
pub(super) struct Replicas<'a> {
    pub service: &'a Service,
    pub states: &'a [ReplicaState],
    pub ramps: &'a [(usize, Ramp)],
    pub reserved: &'a [bool],
    pub family: Family,
}

impl Membership {
    /// Adds the standbys of these routes, and gives every replica its role in them.
    pub(super) fn add_routes(&mut self, routes: &Arc<Routes>, replicas: &Replicas<'_>) {
        let Some(first) = self.members.first() else {
            return;
        };
        let best_state = replicas.states[first.replica];
        let mut roles = vec![Role::Out; replicas.states.len()];
        for member in &self.members {
            roles[member.replica] = role_of(member);
        }
        for replica in listed(routes, roles.len()) {
            let is_usable = replicas.serves(replica) && !replicas.reserved[replica];
            if roles[replica] != Role::Out || !is_usable {
                continue;
            }
            if !self.matchable[replica] {
                roles[replica] = Role::Down;
            } else if replicas.states[replica] == best_state {
                let member = replicas.standby(replica);
                roles[replica] = role_of(&member);
                self.members.push(member);
            } else {
                roles[replica] = Role::Overloaded;
            }
        }
        self.routing = Some(Routing {
            routes: routes.clone(),
            roles,
        });
    }
}

impl Replicas<'_> {
    /// Whether the replica could be an answer, were it up.
    fn serves(&self, index: usize) -> bool {
        let replica = &self.service.replicas[index];
        let is_in_use = self.states[index] != ReplicaState::Expired && !replica.limit.is_zero();
        is_in_use && can_answer(self.service, replica, self.family)
    }

    fn standby(&self, index: usize) -> Member {
        let replica = &self.service.replicas[index];
        let ramp = self.ramps.iter().find(|(ramping, _)| *ramping == index);
        Member {
            replica: index,
            key: ReplicaKey::of(&replica.endpoint.name),
            // A weight is a share among the replicas of one tier, so it waits for that tier's turn.
            limit: match replica.limit {
                Limit::Weight { .. } => Limit::None,
                other => other,
            },
            standing: ramp.map_or(Standing::Staying, |(_, ramp)| Standing::Leaving(*ramp)),
            is_standby: true,
        }
    }
}

fn role_of(member: &Member) -> Role {
    Role::Member {
        is_standby: member.is_standby,
        is_leaving: matches!(member.standing, Standing::Leaving(_)),
    }
}

/// The replicas that any route lists, in the service's order.
fn listed(routes: &Routes, replicas: usize) -> impl Iterator<Item = usize> + use<> {
    let mut is_listed = vec![false; replicas];
    for replica in routes.lists().iter().flat_map(|list| list.replicas()) {
        is_listed[replica] = true;
    }
    (0..replicas).filter(move |replica| is_listed[*replica])
}

/// The band of each member, when `rate` is their total load. `wanted` gives each one's share if no
/// limit held.
///
/// Where all others have weights, those divide what the standbys leave. They would otherwise stop
/// being relative, and count as fractions of all traffic.
pub(super) fn bands(members: &[Member], rate: f64, wanted: impl FnOnce() -> Vec<f64>) -> Bands {
    // Standbys come last.
    let (regular, standbys) = members.split_at(members.partition_point(|one| !one.is_standby));
    let has_weight = |member: &Member| matches!(member.limit, Limit::Weight { .. });
    if standbys.is_empty() || !regular.iter().all(has_weight) {
        return ramp::bands(members, rate);
    }

    let of_standbys = standbys.iter().map(|member| standby_band(member, rate));
    let wanted = wanted().into_iter().skip(regular.len());
    let taken = of_standbys.clone().zip(wanted);
    let taken: f64 = taken.map(|(band, share)| share.min(band.high)).sum();
    let rest = (1.0 - taken).max(SMALLEST_REST);

    let mut regular = regular.to_vec();
    for member in &mut regular {
        if let Standing::Leaving(ramp) = &mut member.standing {
            ramp.share /= rest;
        }
    }
    let mut bands = ramp::bands(&regular, rate * rest);
    for band in &mut bands.bands {
        band.low *= rest;
        band.high *= rest;
        band.target *= rest;
    }
    bands.bands.extend(of_standbys);
    bands
}

/// A standby may take anything up to its cap, and to what a gradual drain has left it.
fn standby_band(member: &Member, rate: f64) -> Band {
    let binding_cap = member.limit.cap().filter(|cap| *cap < rate);
    let mut high = binding_cap.map_or(1.0, |cap| cap / rate);
    if let Standing::Leaving(ramp) = member.standing {
        high = ramp.left * high.min(ramp.share);
    }
    Band {
        low: 0.0,
        high,
        target: 0.0,
        is_cap: binding_cap.is_some(),
    }
}
