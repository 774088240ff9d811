//! A cluster's whole life on the worst link, from its first start.

use crate::WORST_LINK;
use crate::harness::*;

/// Makes a service at each node, at the first try. The node that took it must answer by it at once.
#[track_caller]
fn update_at(nodes: &[&Node], customer: &Customer, prefix: &str) -> Vec<String> {
    let update = |node: &Node| {
        let service = www_named(&format!("{prefix}{}", node.update.port()));
        let name = send_service(&customer.client_at(node), &service).unwrap();
        assert_eq!(node.asker(&name).ask(LONDON), 2);
        name
    };
    std::thread::scope(|scope| {
        let updates: Vec<_> = nodes
            .iter()
            .map(|node| scope.spawn(|| update(node)))
            .collect();
        updates
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

#[test]
fn a_distant_cluster_forms_changes_its_members_and_outlives_its_leader() {
    let mut cluster = Cluster::stopped(GEO, 3);
    cluster.set_link(WORST_LINK);
    cluster.start_all();
    cluster.await_roster("n0 n1 n2");
    let customer = Customer::new(&cluster.nodes[0]);

    cluster.add(Node::prepare(Cluster::SETTINGS)).start();
    cluster.await_roster("n0 n1 n2 (n3)");
    let mut services = update_at(&Vec::from_iter(&cluster.nodes), &customer, "four");

    succeeds(&mut cluster.mesh_command(1, "promote n3"));
    cluster.await_roster("n0 n1 n2 n3");
    succeeds(&mut cluster.mesh_command(2, "remove n3"));
    cluster.nodes.pop();
    cluster.await_roster("n0 n1 n2");

    cluster.nodes[2].wipe();
    cluster.nodes[2].start();
    cluster.await_roster("n0 n1 n2");
    cluster.await_health();
    services.extend(update_at(
        &Vec::from_iter(&cluster.nodes),
        &customer,
        "replaced",
    ));

    let leader = cluster.leader();
    cluster.nodes[leader].kill();
    let survivors = [1, 2].map(|step| &cluster.nodes[(leader + step) % 3]);
    eventually("updates resume", || {
        send_service(&customer.client_at(survivors[0]), WWW).is_ok()
    });
    services.extend(update_at(&survivors, &customer, "survived"));
    cluster.nodes[leader].start();
    cluster.await_agreement(&customer, &services);
}
