//! What may go wrong in a run. Each seed has its own pace and only some kinds of fault, since
//! rare states are reached sooner that way than with all kinds at once.

use crate::cluster::{Cluster, STEP};
use crate::customer::Customer;
use crate::policies::choose;
use donar_core::random::Random;
use std::time::Duration;

#[derive(Clone, Copy)]
enum Fault {
    Update,
    Drain,
    ReplicaDiesOrReturns,
    NodeCrashesOrStarts,
    NodeRestarts,
    Partition,
    OneLinkCut,
    NetworkMended,
    Loss,
}

pub struct Faults {
    kinds: Vec<Fault>,
    chance_per_step: f64,
    /// Some runs begin calmly, so that faults meet a split that has settled.
    begin: Duration,
}

impl Faults {
    pub fn new(random: &mut Random) -> Self {
        let mut kinds = vec![
            Fault::Update,
            Fault::Drain,
            Fault::ReplicaDiesOrReturns,
            Fault::NodeCrashesOrStarts,
            Fault::NodeRestarts,
            Fault::Partition,
            Fault::OneLinkCut,
            Fault::NetworkMended,
            Fault::Loss,
        ];
        random.shuffle(&mut kinds);
        kinds.truncate(1 + random.below(kinds.len()));
        let faults_per_second = choose(random, &[0.1, 0.2, 0.5, 1.0, 3.0]);
        Self {
            kinds,
            begin: Duration::from_secs(*choose(random, &[0, 8])),
            chance_per_step: faults_per_second * STEP.as_secs_f64(),
        }
    }

    /// Now and then, does one thing to the cluster.
    pub fn step(&self, cluster: &mut Cluster, customer: &mut Customer) {
        let is_due = cluster.random.chance(self.chance_per_step);
        if !is_due || cluster.now < self.begin {
            return;
        }
        let node = cluster.random.below(cluster.nodes.len());
        match choose(&mut cluster.random, &self.kinds) {
            Fault::Update => customer.change_something(cluster, node),
            Fault::Drain => customer.drain_or_undrain(cluster, node),
            Fault::ReplicaDiesOrReturns => kill_or_revive_replica(cluster, customer),
            Fault::NodeCrashesOrStarts if cluster.nodes[node].is_running() => {
                cluster.narrate(format_args!("node {node} crashes"));
                cluster.crash(node);
            }
            Fault::NodeCrashesOrStarts | Fault::NodeRestarts => {
                cluster.narrate(format_args!("node {node} starts anew"));
                cluster.crash(node);
                cluster.start(node);
            }
            Fault::Partition => partition(cluster),
            Fault::OneLinkCut => {
                let peer = cluster.random.below(cluster.nodes.len());
                cut(cluster, node, peer);
            }
            Fault::NetworkMended => mend(cluster),
            Fault::Loss => {
                cluster.network.loss = *choose(&mut cluster.random, &[0.0, 0.03, 0.2]);
                cluster.narrate(format_args!("loss is {}", cluster.network.loss));
            }
        }
    }
}

/// Ends all faults of the mesh. Replicas that are dead stay so.
pub fn heal(cluster: &mut Cluster) {
    mend(cluster);
    cluster.network.loss = 0.0;
    for node in cluster.indexes() {
        if !cluster.nodes[node].is_running() {
            cluster.start(node);
        }
    }
}

fn kill_or_revive_replica(cluster: &mut Cluster, customer: &Customer) {
    let replica = customer.any_replica(cluster);
    let dies = !cluster.truth.is_dead(&replica);
    let verb = if dies { "dies" } else { "returns" };
    cluster.narrate(format_args!(
        "{}/{} {verb}",
        replica.service.name, replica.name
    ));
    cluster.truth.set_dead(replica, dies, cluster.now);
}

fn partition(cluster: &mut Cluster) {
    let (one_side, other_side): (Vec<usize>, Vec<usize>) =
        cluster.indexes().partition(|_| cluster.random.chance(0.5));
    for node in &one_side {
        for peer in &other_side {
            cut(cluster, *node, *peer);
        }
    }
}

fn cut(cluster: &mut Cluster, node: usize, peer: usize) {
    if node != peer && !cluster.network.is_cut(node, peer) {
        cluster.narrate(format_args!("the link {node}-{peer} is cut"));
        cluster.network.cut(node, peer);
        cluster.truth.links_changed = cluster.now;
    }
}

fn mend(cluster: &mut Cluster) {
    cluster.narrate(format_args!("the network is mended"));
    cluster.network.mend();
}
