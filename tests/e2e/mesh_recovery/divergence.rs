//! Old copies of stores give nodes different catalogs at the same place in the log, which Raft cannot see.

use super::{Backup, applied_index, update_at_every_node};
use crate::harness::*;

#[test]
fn a_leader_that_returns_with_an_old_store_loses_nothing() {
    let mut cluster = Cluster::new(GEO);
    cluster.await_roster("n0 n1 n2");
    let customer = Customer::new(&cluster.nodes[0]);
    let leader = cluster.leader();
    let process = cluster.nodes[leader].process.as_ref().unwrap();
    process.signal("STOP");
    let backup = Backup::of(&cluster.nodes[leader]);
    process.signal("CONT");
    let mut services = update_at_every_node(&cluster, &customer, "before");

    backup.restore(&mut cluster.nodes[leader]);
    cluster.nodes[leader].start();
    // More updates than it has forgotten, so that its log would outgrow the others'.
    for prefix in ["after", "later"] {
        services.extend(update_at_every_node(&cluster, &customer, prefix));
    }
    cluster.await_agreement(&customer, &services);
}

/// What three nodes have stored after one run of their cluster.
struct History {
    stores: Vec<Backup>,
    last_index: f64,
    /// The service that no other history has.
    service: String,
}

/// A stopped cluster that has been run twice from the same start.
///
/// In both runs `n0` is alone at first, and the others join it. So no election can go two ways, and the
/// entries of both logs have the same terms and leader: to Raft, the short log is the start of the long one.
struct Fork {
    cluster: Cluster,
    customer: Customer,
    short: History,
    long: History,
}

impl Fork {
    fn new() -> Self {
        let mut cluster = Cluster::stopped(GEO, 3);
        let customer = Customer::new(&cluster.nodes[0]);
        cluster.nodes[0].start();
        cluster.nodes[0].kill();
        // A node picks its id at its first start, and must have the same one in both runs.
        cluster.nodes[1..].iter_mut().for_each(Node::launch);
        eventually("they have ids", || {
            cluster.nodes[1..]
                .iter()
                .all(|node| node.log().contains("waiting to join"))
        });
        cluster.kill_all();
        let start: Vec<Backup> = cluster.nodes.iter().map(Backup::of).collect();

        let short = Self::run(&mut cluster, &customer, "short", 0.0);
        for (store, node) in start.iter().zip(&mut cluster.nodes) {
            store.restore(node);
        }
        let long = Self::run(&mut cluster, &customer, "long", short.last_index + 1.0);
        Self {
            cluster,
            customer,
            short,
            long,
        }
    }

    fn run(cluster: &mut Cluster, customer: &Customer, service: &str, least_index: f64) -> History {
        cluster.nodes[0].start();
        let service = customer.apply(&www_named(service));
        cluster.nodes[1..].iter_mut().for_each(Node::start);
        cluster.await_roster("n0 n1 n2");
        while applied_index(&cluster.nodes[0]) < least_index {
            customer.apply(&www_named("padding"));
        }
        let mut last_index = 0.0;
        eventually("all have the whole log", || {
            last_index = applied_index(&cluster.nodes[0]);
            cluster
                .nodes
                .iter()
                .all(|node| applied_index(node) == last_index)
        });
        cluster.kill_all();
        History {
            stores: cluster.nodes.iter().map(Backup::of).collect(),
            last_index,
            service,
        }
    }
}

/// The odd node, and no other, must give up its catalog for the majority's, for good.
#[track_caller]
fn assert_repaired(
    cluster: &mut Cluster,
    customer: &Customer,
    odd: usize,
    majority: &History,
    minority: &History,
) {
    let repairs = |node: &Node| node.metric("donar_mesh_repairs_total");
    let serves = |node: &Node, history: &History| node.asker(&history.service).ask(LONDON) != 0;
    let follows_majority = |node: &Node| serves(node, majority) && !serves(node, minority);
    eventually("the odd node takes the majority's catalog", || {
        follows_majority(&cluster.nodes[odd])
    });
    assert_has(&cluster.nodes[odd].log(), "differs");
    eventually("it counts the repair", || {
        repairs(&cluster.nodes[odd]) > 0.0
    });

    let services = update_at_every_node(cluster, customer, "after");
    let list = cluster.await_agreement(customer, &services);
    let repaired: Vec<usize> = (0..3)
        .filter(|node| repairs(&cluster.nodes[*node]) > 0.0)
        .collect();
    assert_eq!(repaired, [odd]);

    // With no peers to repair it again, it shows what it has on its own disk.
    cluster.kill_all();
    cluster.partition(&[odd]);
    cluster.nodes.iter_mut().for_each(Node::start);
    assert!(follows_majority(&cluster.nodes[odd]));
    cluster.partition(&[]);
    cluster.await_health();
    assert_eq!(cluster.await_agreement(customer, &services), list);
}

#[test]
fn a_follower_whose_catalog_differs_is_repaired() {
    let Fork {
        mut cluster,
        customer,
        short,
        long,
    } = Fork::new();
    // With the shortest log, it cannot be elected.
    short.stores[2].restore(&mut cluster.nodes[2]);
    cluster.start_all();
    assert_repaired(&mut cluster, &customer, 2, &long, &short);
}

#[test]
fn a_leader_whose_catalog_differs_is_repaired() {
    let Fork {
        mut cluster,
        customer,
        short,
        long,
    } = Fork::new();
    for node in [1, 2] {
        short.stores[node].restore(&mut cluster.nodes[node]);
    }
    // While n2 is cut off, only n0 can be elected: its log is longer than that of n1.
    cluster.partition(&[2]);
    cluster.nodes.iter_mut().for_each(Node::launch);
    assert_eq!(cluster.leader(), 0);
    cluster.partition(&[]);
    cluster.nodes.iter_mut().for_each(Node::await_ready);
    assert_repaired(&mut cluster, &customer, 0, &short, &long);
}
