//! A node with nothing stored must find its cluster, and never keep a second one going.

use super::update_at_every_node;
use crate::harness::*;

const NOT_READY: &str = "joining or stopping\n";

/// Launches the nodes in this order, each once the one before has found that it must wait.
fn form_with_one_join_list(host: &str, order: [usize; 3]) -> Cluster {
    let mut cluster = Cluster::stopped(GEO, 3);
    cluster.share_join_list(host);
    let [first, second, last] = order;
    for early in [first, second] {
        cluster.nodes[early].launch();
        eventually("it waits for the others", || {
            cluster.nodes[early].log().contains("waiting to join")
        });
    }
    for early in [first, second] {
        assert_eq!(cluster.nodes[early].get("/ready"), NOT_READY);
    }
    cluster.nodes[last].launch();
    assert_one_cluster_forms(&mut cluster);
    cluster
}

#[track_caller]
fn assert_one_cluster_forms(cluster: &mut Cluster) {
    cluster.nodes.iter_mut().for_each(Node::await_ready);
    cluster.await_roster("n0 n1 n2");
    let founders = cluster
        .nodes
        .iter()
        .filter(|node| node.log().contains("founded a new cluster"));
    assert_eq!(founders.count(), 1);
}

#[test]
fn nodes_with_one_join_list_form_one_cluster_when_launched_together() {
    let mut cluster = Cluster::stopped(GEO, 3);
    cluster.share_join_list("127.0.0.1");
    cluster.nodes.iter_mut().for_each(Node::launch);
    assert_one_cluster_forms(&mut cluster);
}

#[test]
fn nodes_with_one_list_of_host_names_form_one_cluster_when_the_first_comes_last() {
    form_with_one_join_list("localhost", [2, 1, 0]);
}

#[test]
fn with_one_join_list_a_wiped_first_node_waits_for_its_peers() {
    let mut cluster = form_with_one_join_list("127.0.0.1", [0, 2, 1]);
    let customer = Customer::new(&cluster.nodes[0]);
    let mut services = update_at_every_node(&cluster, &customer, "before");
    cluster.await_agreement(&customer, &services);
    cluster.kill_all();

    let first = &mut cluster.nodes[0];
    first.wipe();
    first.write("log", "");
    first.launch();
    eventually("it waits for the others", || {
        first.log().contains("waiting to join")
    });
    assert_eq!(first.get("/ready"), NOT_READY);

    cluster.nodes[1..].iter_mut().for_each(Node::launch);
    cluster.nodes.iter_mut().for_each(Node::await_ready);
    assert_eq!(cluster.nodes[0].asker(&services[0]).ask(LONDON), 2);
    assert!(!cluster.nodes[0].log().contains("founded a new cluster"));
    cluster.await_roster("n0 n1 n2");
    services.extend(update_at_every_node(&cluster, &customer, "after"));
    cluster.await_agreement(&customer, &services);
}

/// A cluster with one service, whose first node has no `join`, and was wiped and started while its peers are down.
fn found_a_second_cluster() -> (Cluster, Customer, String) {
    let mut cluster = Cluster::new(GEO);
    cluster.await_roster("n0 n1 n2");
    let customer = Customer::new(&cluster.nodes[0]);
    let service = customer.apply(WWW);
    cluster.await_service(&service);
    cluster.kill_all();
    cluster.nodes[0].wipe();
    cluster.nodes[0].start();
    assert_eq!(cluster.roster(0), "n0");
    (cluster, customer, service)
}

#[test]
fn an_empty_second_cluster_gives_way_to_the_older_one() {
    let (mut cluster, customer, service) = found_a_second_cluster();
    cluster.nodes[1..].iter_mut().for_each(Node::start);
    eventually("it gives way", || {
        cluster.nodes[0].log().contains("gives way")
    });
    cluster.await_service(&service);
    // This also fails if the process has ended.
    cluster.nodes[0].await_ready();
    cluster.await_roster("n0 n1 n2");
    let mut services = update_at_every_node(&cluster, &customer, "after");
    services.push(service);
    cluster.await_agreement(&customer, &services);
}

#[test]
fn a_second_cluster_that_has_stored_a_service_keeps_it() {
    let (mut cluster, customer, older_service) = found_a_second_cluster();
    let newer_service = customer.apply(&www_named("newer"));
    cluster.nodes[1..].iter_mut().for_each(Node::start);
    eventually("all say why", || {
        cluster
            .nodes
            .iter()
            .all(|node| node.log().contains("different clusters"))
    });
    // Once the older cluster takes updates, it is as able to take the node back as it will ever be.
    let older_cluster = customer.client_at(&cluster.nodes[1]);
    eventually("the older cluster works", || {
        send_service(&older_cluster, &www_named("later")).is_ok()
    });

    assert!(!cluster.nodes[0].log().contains("gives way"));
    assert_eq!(cluster.roster(0), "n0");
    assert_eq!(cluster.nodes[0].asker(&newer_service).ask(LONDON), 2);
    assert_eq!(cluster.nodes[1].asker(&older_service).ask(LONDON), 2);
}

fn wipe_one_of_two(choose: impl Fn(&Cluster) -> usize) {
    let mut cluster = Cluster::stopped(GEO, 2);
    cluster.start_all();
    cluster.await_roster("n0 n1");
    let customer = Customer::new(&cluster.nodes[0]);
    let mut services = update_at_every_node(&cluster, &customer, "before");

    let victim = choose(&cluster);
    cluster.nodes[victim].wipe();
    cluster.nodes[victim].start();
    cluster.await_roster("n0 n1");
    services.extend(update_at_every_node(&cluster, &customer, "after"));
    cluster.await_agreement(&customer, &services);
}

#[test]
fn the_wiped_follower_of_two_nodes_rejoins() {
    wipe_one_of_two(|cluster| 1 - cluster.leader());
}

#[test]
fn the_wiped_leader_of_two_nodes_rejoins() {
    wipe_one_of_two(Cluster::leader);
}
