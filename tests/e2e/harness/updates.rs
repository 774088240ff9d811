//! Updates that are sent without the command line, for tests that need many.

use super::{Customer, Node, WWW};
use donar_client::Client;
use donar_core::update::{Change, Request};

/// [`WWW`] under another name.
pub fn www_named(name: &str) -> String {
    WWW.replace("\"www\"", &format!("'{name}'"))
}

/// Applies the text of a service.toml, and returns the service's full name.
pub fn send_service(client: &Client, service: &str) -> Result<String, donar_client::Error> {
    client.send(&Request::Change(Change::Apply(Box::new(
        donar_files::service::parse(service).unwrap(),
    ))))
}

/// Sends updates until each of these nodes has written a snapshot, and dropped all that its log holds now.
pub fn compact_logs(customer: &Customer, nodes: &[&Node]) {
    /// Enough for several times as many entries as a node keeps in its log.
    const MOST_ROUNDS: usize = 100;
    let present_index = nodes
        .iter()
        .map(|node| node.metric("donar_mesh_applied_index"))
        .fold(0.0, f64::max);
    for _ in 0..MOST_ROUNDS {
        // Updates that wait at one node share an entry, so the log grows fastest with one sender at each.
        std::thread::scope(|scope| {
            for node in nodes {
                scope.spawn(|| send_filler(&customer.client_at(node)));
            }
        });
        if nodes
            .iter()
            .all(|node| node.metric("donar_mesh_compacted_index") > present_index)
        {
            return;
        }
    }
    panic!("the log is never compacted");
}

fn send_filler(client: &Client) {
    const UPDATES: usize = 50;
    for ttl in 1..=UPDATES {
        send_service(client, &format!("name = 'filler'\nttl = {ttl}")).unwrap();
    }
}
