//! Which nodes find each replica down, and what the mesh makes of that.

use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::SiteName;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

/// For each service, the votes against its replicas.
#[derive(Default)]
pub(super) struct Votes(BTreeMap<ServiceId, BTreeSet<(SiteName, NodeId)>>);

impl Votes {
    pub fn cast(&mut self, node: NodeId, replica: &ReplicaId, is_down: bool) {
        let votes = self.0.entry(replica.service.clone()).or_default();
        let vote = (replica.name.clone(), node);
        if is_down {
            votes.insert(vote);
        } else {
            votes.remove(&vote);
        }
        if votes.is_empty() {
            self.0.remove(&replica.service);
        }
    }

    /// The replicas that one node finds down.
    pub fn cast_by(&self, node: NodeId) -> Vec<ReplicaId> {
        let mut replicas = Vec::new();
        for (service, votes) in &self.0 {
            let own = votes.iter().filter(|(_, voter)| *voter == node);
            replicas.extend(own.map(|(name, _)| service.replica(name)));
        }
        replicas
    }

    /// It takes more than half of the voters, so that one node's bad link removes nothing.
    pub fn is_down(&self, replica: &ReplicaId, voters: &[NodeId]) -> bool {
        let Some(votes) = self.0.get(&replica.service) else {
            return false;
        };
        let against = voters
            .iter()
            .filter(|node| votes.contains(&(replica.name.clone(), **node)));
        2 * against.count() > voters.len()
    }

    pub fn concerns(&self, service: &ServiceId) -> bool {
        self.0.contains_key(service)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::replica_id;

    #[test]
    fn a_majority_of_the_nodes_in_reach_decides() {
        let replica = replica_id("a");
        let mut votes = Votes::default();
        votes.cast(1, &replica, true);
        assert!(votes.is_down(&replica, &[1]));
        assert!(!votes.is_down(&replica, &[1, 2]));
        assert!(!votes.is_down(&replica, &[1, 2, 3]));
        votes.cast(2, &replica, true);
        assert!(votes.is_down(&replica, &[1, 2, 3]));
        assert!(!votes.is_down(&replica, &[1, 3]));
        votes.cast(1, &replica, false);
        votes.cast(2, &replica, false);
        assert!(!votes.concerns(&replica.service));
    }
}
