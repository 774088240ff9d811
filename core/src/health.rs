//! Health checks: what to probe, and when results change a replica's state.

use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::SiteName;
use crate::net::{Server, Url};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{string::String, vec::Vec};
use core::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub probe: Probe,
    pub interval: Duration,
    pub timeout: Duration,
    /// Passes in a row that bring a down replica back.
    pub rise: u8,
    /// Failures in a row that take a replica down.
    pub fall: u8,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Probe {
    Tcp(Server),
    /// Without `status`, any 2xx or 3xx passes. `body` is text that the body must hold.
    Http {
        url: Url,
        status: Option<u16>,
        body: Option<String>,
    },
}

impl Probe {
    pub fn server(&self) -> &Server {
        match self {
            Self::Tcp(server) => server,
            Self::Http { url, .. } => &url.server,
        }
    }
}

impl Check {
    pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);

    /// A check with the default settings for that interval.
    pub fn new(probe: Probe, interval: Duration) -> Self {
        Self {
            probe,
            interval,
            timeout: interval.min(Duration::from_secs(3)),
            rise: 2,
            fall: 3,
        }
    }
}

/// One node's view of one replica. A replica is up until shown otherwise.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict {
    down: bool,
    /// Results in a row that contradict the state.
    streak: u8,
}

impl Verdict {
    pub fn starting(is_up: bool) -> Self {
        Self {
            down: !is_up,
            streak: 0,
        }
    }

    pub fn is_down(self) -> bool {
        self.down
    }

    /// Returns whether the state changed.
    pub fn record(&mut self, passed: bool, check: &Check) -> bool {
        self.streak = if passed == self.down {
            self.streak + 1
        } else {
            0
        };
        let flips = self.streak >= if self.down { check.rise } else { check.fall };
        if flips {
            *self = Self {
                down: !self.down,
                streak: 0,
            };
        }
        flips
    }
}

/// Which nodes find each replica down.
#[derive(Clone, Debug, Default)]
pub struct Votes(BTreeMap<ServiceId, BTreeSet<(SiteName, NodeId)>>);

impl Votes {
    pub fn cast(&mut self, node: NodeId, replica: &ReplicaId, is_down: bool) {
        let (votes, vote) = (
            self.0.entry(replica.service.clone()).or_default(),
            (replica.name.clone(), node),
        );
        let _ = if is_down {
            votes.insert(vote)
        } else {
            votes.remove(&vote)
        };
        if votes.is_empty() {
            self.0.remove(&replica.service);
        }
    }

    /// The replicas that one node finds down.
    pub fn cast_by(&self, node: NodeId) -> Vec<ReplicaId> {
        let all = self
            .0
            .iter()
            .flat_map(|(service, votes)| votes.iter().map(move |vote| (service, vote)));
        all.filter(|(_, (_, voter))| *voter == node)
            .map(|(service, (name, _))| ReplicaId {
                service: service.clone(),
                name: name.clone(),
            })
            .collect()
    }

    /// It takes more than half of the nodes in reach, so that one node's bad link removes nothing.
    pub fn is_down(&self, replica: &ReplicaId, nodes: &[NodeId]) -> bool {
        let against = |votes: &BTreeSet<(SiteName, NodeId)>| {
            nodes
                .iter()
                .filter(|node| votes.contains(&(replica.name.clone(), **node)))
                .count()
        };
        self.0
            .get(&replica.service)
            .is_some_and(|votes| 2 * against(votes) > nodes.len())
    }

    pub fn concerns(&self, service: &ServiceId) -> bool {
        self.0.contains_key(service)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_majority_of_the_nodes_in_reach_decides() {
        let service = ServiceId {
            account: "a".repeat(26).parse().unwrap(),
            name: "www".parse().unwrap(),
        };
        let (replica, mut votes) = (
            ReplicaId {
                service,
                name: "fra".parse().unwrap(),
            },
            Votes::default(),
        );
        votes.cast(1, &replica, true);
        assert!(
            votes.is_down(&replica, &[1])
                && !votes.is_down(&replica, &[1, 2])
                && !votes.is_down(&replica, &[1, 2, 3])
        );
        votes.cast(2, &replica, true);
        assert!(votes.is_down(&replica, &[1, 2, 3]) && !votes.is_down(&replica, &[1, 3]));
        [1, 2]
            .into_iter()
            .for_each(|node| votes.cast(node, &replica, false));
        assert!(!votes.concerns(&replica.service));
    }

    #[test]
    fn only_unbroken_streaks_change_the_state() {
        let check = Check::new(
            Probe::Tcp("a.test:1".parse().unwrap()),
            Check::DEFAULT_INTERVAL,
        );
        let states = |results: &str| -> String {
            let mut verdict = Verdict::default();
            let state = |result| {
                verdict.record(result == 'P', &check);
                if verdict.is_down() { 'd' } else { 'u' }
            };
            results.chars().map(state).collect()
        };
        assert_eq!((check.fall, check.rise), (3, 2));
        assert_eq!(states("FPFPF"), "uuuuu");
        assert_eq!(states("FFFPFPP"), "uuddddu");
        assert_eq!(states("FPFPFFFFP"), "uuuuuuddd");
    }
}
