//! Takes dead addresses out of a policy, so that the planner and the queries never see them.

use super::votes::Standing;
use crate::geo::Atlas;
use crate::plan::Family;
use crate::policy::{AllDown, ReplicaState, Service};
use alloc::{sync::Arc, vec::Vec};
use core::net::IpAddr;

/// The service, with only those addresses that answers may hold.
///
/// A replica that is down keeps all of its own, for when it is the last resort. One that has only
/// dead addresses of a family leaves that family's split, unless no other could take its place.
pub(in crate::engine) fn without_dead_addresses(
    service: Arc<Service>,
    states: &[ReplicaState],
    standings: &[Standing],
    atlas: &Atlas,
) -> Arc<Service> {
    let is_partly_dead =
        |standing: &Standing| !standing.is_down && !standing.dead_addresses.is_empty();
    if !standings.iter().any(is_partly_dead) {
        return service;
    }
    let findings = Findings {
        service: &service,
        states,
        standings,
    };
    let is_last_resort = Family::BOTH.map(|family| findings.needs_last_resort(family));
    let mut narrowed = Service::clone(&service);
    for (index, replica) in narrowed.replicas.iter_mut().enumerate() {
        if !is_partly_dead(&standings[index]) {
            continue;
        }
        let site = &mut replica.site;
        // Where a replica is does not depend on its health.
        site.location = site.location.or(atlas.position_of_any(&site.addresses));
        site.addresses.retain(|address| {
            let family = Family::of(*address);
            let is_needed = is_last_resort[family as usize] && !findings.is_live(index, family);
            is_needed || !standings[index].dead_addresses.contains(address)
        });
    }
    Arc::new(narrowed)
}

/// A service, and what is known of each replica.
struct Findings<'a> {
    service: &'a Service,
    states: &'a [ReplicaState],
    standings: &'a [Standing],
}

impl Findings<'_> {
    /// Whether the replica has an address of the family that is not dead.
    fn is_live(&self, index: usize, family: Family) -> bool {
        let dead = &self.standings[index].dead_addresses;
        let is_live = |address: &IpAddr| Family::of(*address) == family && !dead.contains(address);
        self.service.replicas[index]
            .site
            .addresses
            .iter()
            .any(is_live)
    }

    /// Whether a family must be answered with dead addresses, so that the name keeps the type.
    /// This follows [`Membership`](crate::plan::Membership), which does the same for replicas.
    fn needs_last_resort(&self, family: Family) -> bool {
        let reserved = self.service.reserved();
        let is_in_use = |index: &usize| {
            self.states[*index] != ReplicaState::Expired
                && !self.service.replicas[*index].limit.is_zero()
        };
        let in_use: Vec<usize> = (0..self.states.len()).filter(is_in_use).collect();
        let are_all_reserved = in_use.iter().all(|index| reserved[*index]);
        let can_serve = |index: &usize| {
            self.states[*index] < ReplicaState::Down && self.is_live(*index, family)
        };
        let available: Vec<usize> = in_use.into_iter().filter(can_serve).collect();
        if available.is_empty() {
            return self.service.all_down == AllDown::Answer;
        }
        !are_all_reserved && available.iter().all(|index| reserved[*index])
    }
}
