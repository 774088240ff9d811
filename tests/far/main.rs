//! Real nodes that are oceans apart: their links are long, and lose datagrams.

mod gossip;
#[path = "../e2e/harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "these tests use only part of it")]
mod harness;
mod large_updates;
mod membership;
mod relay;

use harness::{Cluster, Link};
use std::time::Duration;

/// The worst link on which everything must work.
const WORST_LINK: Link = Link {
    round_trip: Duration::from_millis(500),
    loss: 0.03,
    bottleneck: None,
};

/// Restarts a cluster that was set up quickly on loopback, so that its connections have only known this link.
fn move_apart(cluster: &mut Cluster, link: Link) {
    cluster.await_roster("n0 n1 n2");
    cluster.kill_all();
    cluster.set_link(link);
    cluster.start_all();
}
