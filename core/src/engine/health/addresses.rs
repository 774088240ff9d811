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
        let endpoint = &mut replica.endpoint;
        // Where a replica is does not depend on its health.
        endpoint.location = endpoint
            .location
            .or(atlas.position_of_any(&endpoint.addresses));
        endpoint.addresses.retain(|address| {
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
            .endpoint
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{addresses, endpoint, service};
    use crate::plan::Membership;
    use crate::policy::ReplicaState::{Drained, Up};
    use crate::policy::{ClientRule, Endpoint, RuleKind};

    fn two_replicas() -> Service {
        let with = |name, list| Endpoint {
            addresses: addresses(list),
            ..endpoint(name)
        };
        service([
            with("a", "192.0.2.1 192.0.2.11 ::a"),
            with("b", "192.0.2.2 ::b"),
        ])
    }

    /// Every address that answers may hold, IPv4 first.
    fn answered(service: Service, states: [ReplicaState; 2], dead: &str) -> Vec<IpAddr> {
        let standing = |index: usize| {
            let mut dead_addresses = addresses(dead);
            dead_addresses.retain(|dead| service.replicas[index].endpoint.addresses.contains(dead));
            Standing {
                is_down: false,
                dead_addresses,
            }
        };
        let standings = [0, 1].map(standing);
        let service =
            without_dead_addresses(service.into(), &states, &standings, &Atlas::default());
        let mut all = Vec::new();
        for family in Family::BOTH {
            for member in Membership::new(&service, &states, &service.reserved(), family).members {
                let own = service.replicas[member.replica].endpoint.addresses.iter();
                all.extend(
                    own.filter(|address| Family::of(**address) == family)
                        .copied(),
                );
            }
        }
        all
    }

    #[test]
    fn a_dead_address_is_left_out_unless_its_family_has_no_other() {
        for (states, dead, expected) in [
            ([Up, Up], "192.0.2.1", "192.0.2.11 192.0.2.2 ::a ::b"),
            ([Up, Up], "::a", "192.0.2.1 192.0.2.11 192.0.2.2 ::b"),
            (
                [Up, Up],
                "192.0.2.1 ::a ::b",
                "192.0.2.11 192.0.2.2 ::a ::b",
            ),
            ([Up, Drained], "192.0.2.1 ::a", "192.0.2.11 ::a"),
        ] {
            let answered = answered(two_replicas(), states, dead);
            assert_eq!(answered, addresses(expected), "{dead}");
        }
    }

    #[test]
    fn with_all_down_none_a_dead_family_has_no_answer() {
        let strict = Service {
            all_down: AllDown::None,
            ..two_replicas()
        };
        let answered = answered(strict, [Up, Up], "192.0.2.1 ::a ::b");
        assert_eq!(answered, addresses("192.0.2.11 192.0.2.2"));
    }

    #[test]
    fn a_backup_takes_just_the_dead_family_and_a_matched_replica_takes_none() {
        let mut tiered = two_replicas();
        tiered.replicas[1].endpoint.tier = Some(1);
        let expected = addresses("192.0.2.1 192.0.2.11 ::b");
        assert_eq!(answered(tiered, [Up, Up], "::a"), expected);

        let mut matched = two_replicas();
        matched.rules.push(ClientRule {
            clients: "198.51.100.0/24".parse().unwrap(),
            kind: RuleKind::Match,
            replica: "b".parse().unwrap(),
        });
        let expected = addresses("192.0.2.1 192.0.2.11 ::a");
        assert_eq!(answered(matched, [Up, Up], "::a"), expected);
    }
}
