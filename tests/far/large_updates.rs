//! The largest update crosses the worst link, and small ones do not wait for it.

use crate::harness::*;
use crate::{WORST_LINK, move_apart};
use std::time::{Duration, Instant};

/// Leaves room for the plugin's code within the limit of 4 MiB.
const PADDING_BYTES: usize = (4 << 20) - (16 << 10);
const SMALL_UPDATE_SECONDS: f64 = 4.0;
const UPDATE_PAUSE: Duration = Duration::from_millis(200);
const SPREAD_TIME: Duration = Duration::from_secs(60);

/// Makes one small service after another at a node. Each step gives the time that its update took.
fn keep_updating(node: &Node, customer: &Customer) -> Repeater<Duration> {
    let mut client = customer.client_at(node);
    client.patience = client.patience.max(allowance(SMALL_UPDATE_SECONDS));
    let dns = node.dns;
    Repeater::start(UPDATE_PAUSE, move |step| {
        let service = www_named(&format!("small{}-{step}", dns.port()));
        let started = Instant::now();
        let name = send_service(&client, &service).expect("a small update failed");
        let took = started.elapsed();
        assert_eq!(
            Asker::new(dns, &name).ask(LONDON),
            2,
            "an update is done, but its node does not answer by it"
        );
        took
    })
}

#[test]
fn the_largest_plugin_is_uploaded_at_a_follower_while_small_updates_go_on() {
    upload_among_small_updates(Cluster::new(GEO), |cluster| (cluster.leader() + 1) % 3);
}

#[test]
fn a_far_node_takes_small_updates_while_two_near_ones_have_the_plugin_already() {
    let cluster = Cluster::new(GEO);
    cluster.make_neighbours([0, 1]);
    upload_among_small_updates(cluster, |_| 0);
}

fn upload_among_small_updates(mut cluster: Cluster, choose_uploader: fn(&Cluster) -> usize) {
    let customer = Customer::new(&cluster.nodes[0]);
    let www = customer.apply(WWW);
    cluster.await_service(&www);
    customer.write("large.wasm", plugin_that_shuns_fra(PADDING_BYTES));
    move_apart(&mut cluster, WORST_LINK);
    let uploader = &cluster.nodes[choose_uploader(&cluster)];
    assert_eq!(uploader.asker(&www).ask(FRANKFURT), 1);
    let writers: Vec<_> = cluster
        .nodes
        .iter()
        .map(|node| keep_updating(node, &customer))
        .collect();
    writers.iter().for_each(Repeater::await_step);

    let started = Instant::now();
    customer.run_at(uploader, "plugin upload large.wasm --service www");
    assert_eq!(
        uploader.asker(&www).ask(FRANKFURT),
        2,
        "the upload is done, but its node does not answer by it"
    );
    println!("the upload took {:.1?}", started.elapsed());
    within(SPREAD_TIME, "all nodes answer by the plugin", || {
        cluster
            .nodes
            .iter()
            .all(|node| node.asker(&www).ask(FRANKFURT) == 2)
    });

    let slowest = writers
        .into_iter()
        .flat_map(Repeater::finish)
        .max()
        .unwrap();
    println!("the slowest small update took {slowest:.1?}");
    assert!(
        slowest <= allowance(SMALL_UPDATE_SECONDS),
        "a small update took {slowest:?}"
    );
}
