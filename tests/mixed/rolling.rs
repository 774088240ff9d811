//! A mesh changes version one node at a time, while clients ask and update at every node.

use crate::contents::Contents;
use crate::fleet::{Fleet, Switch, Version, feature_level};
use crate::harness::*;
use std::time::Duration;

const QUERY_PAUSE: Duration = Duration::from_millis(10);
const UPDATE_PAUSE: Duration = Duration::from_millis(100);

/// A fleet of release 1 under load.
struct Trial {
    /// One for each node. A dropped query or a wrong answer fails the test.
    askers: Vec<Repeater<()>>,
    /// One for each node. A step gives the service that it made, if that was acknowledged.
    writers: Vec<Repeater<Option<String>>>,
    contents: Contents,
    fleet: Fleet,
}

impl Trial {
    fn new() -> Self {
        let fleet = Fleet::of_old_nodes();
        let contents = Contents::store_in(&fleet.cluster);
        let askers = fleet
            .cluster
            .nodes
            .iter()
            .map(|node| keep_asking(node, &contents))
            .collect();
        let writers = fleet
            .cluster
            .nodes
            .iter()
            .map(|node| keep_writing(node, &contents.customer))
            .collect();
        Self {
            askers,
            writers,
            contents,
            fleet,
        }
    }

    #[track_caller]
    fn switch(&mut self, number: usize, version: Version, switch: Switch) {
        self.writers.iter().for_each(Repeater::await_step);
        if switch == Switch::Restart {
            // A stopped node cannot answer, so its own clients pause.
            self.askers.remove(number).finish();
            self.fleet.switch(number, version, switch);
            self.askers
                .insert(number, keep_asking(self.fleet.node(number), &self.contents));
        } else {
            self.fleet.switch(number, version, switch);
        }
        self.askers.iter().for_each(Repeater::await_step);
        self.contents.assert_served_by(&self.fleet.cluster.nodes);
        // The writers may be refused during a change, but now every node must take updates again.
        for node in &self.fleet.cluster.nodes {
            let client = self.contents.customer.client_at(node);
            eventually("the node takes an update", || {
                send_service(&client, WWW).is_ok()
            });
        }
    }

    /// Both peers of the odd node run the other version, so all that it sends or hears crosses between versions.
    #[track_caller]
    fn assert_gossip_crosses(&self, odd: usize) {
        let nodes = &self.fleet.cluster.nodes;
        for (origin, command, replica) in [
            (odd, "drain spare fra", 2),
            ((odd + 1) % 3, "undrain spare fra", 1),
        ] {
            self.contents.customer.run_at(&nodes[origin], command);
            promptly(2.0, command, || {
                nodes
                    .iter()
                    .all(|node| node.asker(&self.contents.spare).ask(FRANKFURT) == replica)
            });
        }
        let sketches = |node: &Node, result: &str| {
            node.metric(&format!("donar_sketches_total{{result=\"{result}\"}}"))
        };
        let taken_before = sketches(&nodes[odd], "taken");
        eventually("the odd node takes sketches", || {
            sketches(&nodes[odd], "taken") > taken_before
        });
        assert!(nodes.iter().all(|node| sketches(node, "dropped") == 0.0));
    }

    /// Ends the load, and checks that no query was dropped and no acknowledged update lost.
    #[track_caller]
    fn finish(self) {
        self.writers.iter().for_each(Repeater::await_step);
        for asker in self.askers {
            asker.finish();
        }
        let attempts: Vec<Option<String>> = self
            .writers
            .into_iter()
            .flat_map(Repeater::finish)
            .collect();
        let acknowledged: Vec<String> = attempts.iter().flatten().cloned().collect();
        println!(
            "{} of {} updates were acknowledged",
            acknowledged.len(),
            attempts.len()
        );
        assert!(acknowledged.len() > attempts.len() / 2);
        self.fleet
            .cluster
            .await_agreement(&self.contents.customer, &acknowledged);
        self.contents.assert_served_by(&self.fleet.cluster.nodes);
        self.fleet.cluster.await_roster("n0 n1 n2");
    }
}

fn keep_asking(node: &Node, contents: &Contents) -> Repeater<()> {
    let drained = node.asker(&contents.drained);
    let with_plugin = node.asker(&contents.with_plugin);
    let weighted = node.asker(&contents.weighted);
    Repeater::start(QUERY_PAUSE, move |_| {
        assert_eq!(drained.ask(FRANKFURT), 2, "the drain is forgotten");
        assert_eq!(with_plugin.ask(FRANKFURT), 2, "the plugin is forgotten");
        assert!(
            !weighted
                .ask_all(&[FRANKFURT, LONDON, NEW_YORK])
                .contains(&0)
        );
    })
}

fn keep_writing(node: &Node, customer: &Customer) -> Repeater<Option<String>> {
    let client = customer.client_at(node);
    Repeater::start(UPDATE_PAUSE, move |step| {
        send_service(
            &client,
            &www_named(&format!("s{}-{step}", client.node.port())),
        )
        .ok()
    })
}

fn upgrade(order: [usize; 3], switch: Switch) {
    let [first, second, last] = order;
    let mut trial = Trial::new();
    trial.switch(first, Version::New, switch);
    trial.assert_gossip_crosses(first);
    trial.switch(second, Version::New, switch);
    trial.assert_gossip_crosses(last);
    let level_while_mixed = feature_level(trial.fleet.node(first));
    trial.switch(last, Version::New, switch);

    // The load goes on through the raise, after which nodes may speak differently.
    trial.fleet.await_feature_level(2);
    assert_eq!(level_while_mixed, 1.0);
    trial.assert_gossip_crosses(last);
    trial.finish();
}

#[test]
fn a_mesh_is_upgraded_by_signal_from_its_leader_on() {
    upgrade([0, 1, 2], Switch::Signal);
}

#[test]
fn a_mesh_is_upgraded_by_restart_with_its_leader_last() {
    upgrade([2, 1, 0], Switch::Restart);
}

#[test]
fn an_upgrade_is_undone_half_way() {
    let mut trial = Trial::new();
    trial.switch(0, Version::New, Switch::Signal);
    trial.switch(1, Version::New, Switch::Restart);
    // Release 1 must then read snapshots that this version wrote, as well as its log.
    compact_logs(
        &trial.contents.customer,
        &[trial.fleet.node(0), trial.fleet.node(1)],
    );
    trial.assert_gossip_crosses(2);
    trial.switch(0, Version::Old, Switch::Signal);
    trial.switch(1, Version::Old, Switch::Restart);
    trial.finish();
}
