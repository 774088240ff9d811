//! Real nodes lose their disks, get old ones back, or crash at the worst moment, and the mesh mends itself.

mod divergence;
mod empty_disks;
mod snapshots;

use crate::harness::*;

/// A copy of a node's store.
struct Backup(Vec<u8>);

impl Backup {
    const STORE: &str = "state/donar.redb";

    /// The node must be stopped or paused.
    fn of(node: &Node) -> Self {
        Self(std::fs::read(node.path(Self::STORE)).unwrap())
    }

    /// Kills the node, and leaves it with this store and nothing else.
    fn restore(&self, node: &mut Node) {
        node.wipe();
        std::fs::create_dir(node.path("state")).unwrap();
        node.write(Self::STORE, &self.0);
    }
}

fn applied_index(node: &Node) -> f64 {
    node.metric("donar_mesh_applied_index")
}

/// Makes a service through each node, and returns their names. An update is tried again, since the mesh may
/// still be electing a leader.
#[track_caller]
fn update_at_every_node(cluster: &Cluster, customer: &Customer, prefix: &str) -> Vec<String> {
    let mut acknowledged = Vec::new();
    for (number, node) in cluster.nodes.iter().enumerate() {
        let service = www_named(&format!("{prefix}{number}"));
        eventually("the node takes an update", || {
            acknowledged.extend(send_service(&customer.client_at(node), &service));
            acknowledged.len() > number
        });
    }
    acknowledged
}
