//! Which nodes find each replica or address down, and what the mesh makes of that.

use crate::gossip::Gossip;
use crate::health::{Ballot, ProbeSpec, Vote};
use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::ReplicaName;
use crate::policy::Endpoint;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{vec, vec::Vec};
use core::net::IpAddr;

/// For each service, every node's votes on its replicas.
#[derive(Default)]
pub(super) struct Votes(BTreeMap<ServiceId, BTreeMap<(ReplicaName, NodeId), Cast>>);

/// What one node says of one replica. The default is not kept.
#[derive(Clone, Default, PartialEq)]
struct Cast {
    /// Its verdict on the whole replica.
    is_down: bool,
    ballot: Ballot,
}

impl Cast {
    /// Whether it finds a whole replica down. A node that cannot resolve the replica's host knows
    /// none of its addresses, but its peers' ballots list them all.
    fn is_against(&self, endpoint: &Endpoint) -> bool {
        let has = |vote: Vote| self.ballot.values().any(|cast| *cast == vote);
        self.is_down || (endpoint.host.is_some() && has(Vote::Down) && !has(Vote::Up))
    }
}

/// What the votes say of a replica.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::engine) struct Standing {
    pub is_down: bool,
    /// The addresses that are down, if it is checked by address.
    pub dead_addresses: Vec<IpAddr>,
}

impl Votes {
    /// Takes a node's verdict on a whole replica. Returns whether it is new.
    pub fn cast(&mut self, node: NodeId, replica: &ReplicaId, is_down: bool) -> bool {
        self.edit(node, replica, |cast| cast.is_down = is_down)
    }

    /// Takes a node's votes on a replica's addresses. Returns whether they are new.
    pub fn cast_ballot(&mut self, node: NodeId, replica: &ReplicaId, ballot: Ballot) -> bool {
        self.edit(node, replica, |cast| cast.ballot = ballot)
    }

    fn edit(&mut self, node: NodeId, replica: &ReplicaId, edit: impl FnOnce(&mut Cast)) -> bool {
        let casts = self.0.entry(replica.service.clone()).or_default();
        let key = (replica.name.clone(), node);
        let before = casts.remove(&key).unwrap_or_default();
        let mut after = before.clone();
        edit(&mut after);
        let has_changed = after != before;
        if after != Cast::default() {
            casts.insert(key, after);
        }
        if casts.is_empty() {
            self.0.remove(&replica.service);
        }
        has_changed
    }

    /// Forgets a node's votes, and returns the services that it had any on.
    pub fn withdraw_all(&mut self, node: NodeId) -> BTreeSet<ServiceId> {
        let mut services = BTreeSet::new();
        for (service, casts) in &mut self.0 {
            let before = casts.len();
            casts.retain(|(_, voter), _| *voter != node);
            if casts.len() < before {
                services.insert(service.clone());
            }
        }
        self.0.retain(|_, casts| !casts.is_empty());
        services
    }

    /// All of one node's votes.
    pub fn as_gossip(&self, node: NodeId) -> Vec<Gossip> {
        let mut down = Vec::new();
        let mut ballots = Vec::new();
        for (service, casts) in &self.0 {
            for ((name, _), cast) in casts.iter().filter(|((_, voter), _)| *voter == node) {
                if cast.is_down {
                    down.push(service.replica(name));
                }
                if !cast.ballot.is_empty() {
                    ballots.push(Gossip::Ballot(service.replica(name), cast.ballot.clone()));
                }
            }
        }
        [vec![Gossip::AllDown(down)], ballots].concat()
    }

    /// It takes more than half of the voters, so that one node's bad link removes nothing.
    pub fn standing(
        &self,
        service: &ServiceId,
        endpoint: &Endpoint,
        probe: &ProbeSpec,
        voters: &[NodeId],
    ) -> Standing {
        let Some(of_service) = self.0.get(service) else {
            return Standing::default();
        };
        let cast_by = |node: &NodeId| of_service.get(&(endpoint.name.clone(), *node));
        let casts: Vec<Option<&Cast>> = voters.iter().map(cast_by).collect();
        if probe.is_by_address() && !endpoint.addresses.is_empty() {
            return standing_by_address(endpoint, &casts);
        }
        let against = casts
            .iter()
            .flatten()
            .filter(|cast| cast.is_against(endpoint));
        Standing {
            is_down: 2 * against.count() > voters.len(),
            dead_addresses: Vec::new(),
        }
    }

    /// Whether any node finds something of the service down.
    pub fn concerns(&self, service: &ServiceId) -> bool {
        let mut casts = self.0.get(service).into_iter().flat_map(BTreeMap::values);
        casts.any(|cast| cast.is_down || cast.ballot.values().any(|vote| *vote == Vote::Down))
    }
}

/// An address that no voter can judge shares the fate of the replica's others.
fn standing_by_address(endpoint: &Endpoint, casts: &[Option<&Cast>]) -> Standing {
    let unsaid = match endpoint.host {
        Some(_) => Vote::Abstain,
        None => Vote::Up,
    };
    let mut dead_addresses = Vec::new();
    let mut has_live_address = false;
    for address in &endpoint.addresses {
        let vote_in = |cast: &Option<&Cast>| {
            let said = cast.and_then(|cast| cast.ballot.get(address));
            said.copied().unwrap_or(unsaid)
        };
        let count = |vote: Vote| casts.iter().filter(|cast| vote_in(cast) == vote).count();
        if count(Vote::Down) > count(Vote::Up) {
            dead_addresses.push(*address);
        } else if count(Vote::Up) > 0 {
            has_live_address = true;
        }
    }
    let is_down = !has_live_address && !dead_addresses.is_empty();
    if is_down {
        dead_addresses.clone_from(&endpoint.addresses);
    }
    Standing {
        is_down,
        dead_addresses,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{addresses, check, endpoint, replica_id, service_id};

    #[test]
    fn a_majority_of_the_nodes_in_reach_decides() {
        let replica = replica_id("a");
        let is_down = |votes: &Votes, voters: &[NodeId]| {
            let probe = check("a.test:1").probe;
            votes
                .standing(&service_id(), &endpoint("a"), &probe, voters)
                .is_down
        };
        let mut votes = Votes::default();
        votes.cast(1, &replica, true);
        assert!(is_down(&votes, &[1]));
        assert!(!is_down(&votes, &[1, 2]));
        assert!(!is_down(&votes, &[1, 2, 3]));
        votes.cast(2, &replica, true);
        assert!(is_down(&votes, &[1, 2, 3]));
        assert!(!is_down(&votes, &[1, 3]));
        votes.cast(1, &replica, false);
        votes.cast(2, &replica, false);
        assert!(!votes.concerns(&replica.service));
    }

    /// Each word has a node's votes on 192.0.2.1 and ::1: up, down, abstain, or `-` for none.
    fn dead_addresses(host: Option<&str>, ballots: &str) -> Vec<IpAddr> {
        let endpoint = Endpoint {
            addresses: addresses("192.0.2.1 ::1"),
            host: host.map(|host| host.parse().unwrap()),
            ..endpoint("a")
        };
        let mut votes = Votes::default();
        for (word, node) in ballots.split(' ').zip(1..) {
            let vote = |(address, letter): (&IpAddr, char)| match letter {
                'u' => Some((*address, Vote::Up)),
                'd' => Some((*address, Vote::Down)),
                'a' => Some((*address, Vote::Abstain)),
                _ => None,
            };
            let ballot = endpoint.addresses.iter().zip(word.chars()).filter_map(vote);
            votes.cast_ballot(node, &replica_id("a"), ballot.collect());
        }
        let standing = votes.standing(&service_id(), &endpoint, &ProbeSpec::Port(1), &[1, 2, 3]);
        assert_eq!(standing.is_down, standing.dead_addresses.len() == 2);
        standing.dead_addresses
    }

    #[test]
    fn only_the_nodes_that_can_reach_an_address_judge_it() {
        for (ballots, dead) in [
            ("-d -- --", ""),
            ("-d -d --", "::1"),
            ("d- -d --", ""),
            ("-a -a --", ""),
            ("-a -a -d", "::1"),
            ("-a -a -a", ""),
            ("da da -a", "192.0.2.1 ::1"),
            ("da da --", "192.0.2.1"),
        ] {
            assert_eq!(dead_addresses(None, ballots), addresses(dead), "{ballots}");
        }
    }

    #[test]
    fn a_node_that_cannot_resolve_a_host_goes_by_its_peers_ballots() {
        let endpoint = Endpoint {
            addresses: Vec::new(),
            host: "a.test".parse().ok(),
            ..endpoint("a")
        };
        for (second, is_down) in [(Vote::Down, true), (Vote::Up, false)] {
            let mut votes = Votes::default();
            votes.cast(1, &replica_id("a"), true);
            let ballot = addresses("192.0.2.1 192.0.2.2").into_iter();
            let ballot = ballot.zip([Vote::Down, second]).collect();
            votes.cast_ballot(2, &replica_id("a"), ballot);
            let standing =
                votes.standing(&service_id(), &endpoint, &ProbeSpec::Port(1), &[1, 2, 3]);
            assert_eq!(standing.is_down, is_down);
        }
    }

    #[test]
    fn a_hosts_address_is_judged_by_the_nodes_that_were_given_it() {
        for (ballots, dead) in [("du -u -u", "192.0.2.1"), ("du uu -u", "")] {
            assert_eq!(dead_addresses(Some("a.test"), ballots), addresses(dead));
        }
    }
}
