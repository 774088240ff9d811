//! A cluster in which each node runs either version, and can change to the other.

use crate::harness::*;
use crate::supervisor::Supervisor;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Version {
    /// Release 1.
    Old,
    /// The one under test.
    New,
}

impl Version {
    pub fn binary(self) -> PathBuf {
        let path = match self {
            Self::Old => donar_test_data::in_checkout("target/release-1/donar"),
            Self::New => THIS_VERSION.into(),
        };
        assert!(
            path.exists(),
            "run `tests/upgrade`, which builds {}",
            path.display()
        );
        path
    }
}

/// How a node changes its binary.
#[derive(Clone, Copy, PartialEq)]
pub enum Switch {
    Signal,
    Restart,
}

/// Points a node's link at a binary. SIGUSR2 runs the path that the node was started by, which is that link.
pub fn install(node: &mut Node, version: Version) {
    node.binary = node.path("donar");
    std::os::unix::fs::symlink(version.binary(), node.path("donar.next")).unwrap();
    std::fs::rename(node.path("donar.next"), &node.binary).unwrap();
}

pub fn feature_level(node: &Node) -> f64 {
    node.metric("donar_mesh_feature_level")
}

pub struct Fleet {
    /// One for each node. They come first, so that processes end before their folders are deleted.
    pub supervisors: Vec<Supervisor>,
    pub cluster: Cluster,
}

impl Fleet {
    /// Three running voters of release 1.
    pub fn of_old_nodes() -> Self {
        let mut fleet = Self {
            supervisors: Vec::new(),
            cluster: Cluster::empty(GEO),
        };
        for _ in 0..3 {
            fleet.add(Version::Old).launch();
        }
        fleet.cluster.nodes.iter_mut().for_each(Node::await_ready);
        fleet.cluster.await_health();
        fleet.cluster.await_roster("n0 n1 n2");
        fleet
    }

    /// Adds an empty node that is yet to start.
    pub fn add(&mut self, version: Version) -> &mut Node {
        let node = self.cluster.add(Node::prepare(Cluster::SETTINGS));
        install(node, version);
        self.supervisors.push(Supervisor::of(node));
        node
    }

    pub fn node(&self, number: usize) -> &Node {
        &self.cluster.nodes[number]
    }

    /// Changes one node's version as docs/operations.md says, and waits until the mesh is whole again.
    #[track_caller]
    pub fn switch(&mut self, number: usize, version: Version, switch: Switch) {
        let node = &mut self.cluster.nodes[number];
        install(node, version);
        match switch {
            Switch::Signal => self.supervisors[number].hand_over(),
            Switch::Restart => {
                self.supervisors[number].stop();
                node.start();
            }
        }
        self.cluster.await_health();
    }

    #[track_caller]
    pub fn await_feature_level(&self, level: u8) {
        let has_level = |node: &Node| feature_level(node) == f64::from(level);
        eventually(&format!("the feature level is {level}"), || {
            self.cluster.nodes.iter().all(has_level)
        });
    }
}
