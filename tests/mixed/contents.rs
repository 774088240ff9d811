//! One of each thing that a cluster stores, and the answers that show that a node has it.

use crate::harness::*;

pub struct Contents {
    pub customer: Customer,
    /// Its Frankfurt replica is drained.
    pub drained: String,
    /// A plugin keeps clients away from its Frankfurt replica.
    pub with_plugin: String,
    /// It has weights, so nodes exchange sketches about it.
    pub weighted: String,
    /// Tests may drain it.
    pub spare: String,
}

impl Contents {
    /// Stores it all with release 1's client, and waits until every node serves it.
    pub fn store_in(cluster: &Cluster) -> Self {
        let mut customer = Customer::new(&cluster.nodes[0]);
        customer.binary = crate::fleet::Version::Old.binary();
        let drained = customer.apply(&www_named("drained"));
        customer.run("drain drained fra");
        customer.run("record set note TXT hello");
        let with_plugin = customer.apply(&www_named("priced"));
        customer.write("plugin.wasm", plugin_that_shuns_fra(0));
        customer.run("plugin upload plugin.wasm --service priced");
        let weighted =
            customer.apply(&www_named("weighted").replace("{ name", "{ weight = 1, name"));
        let spare = customer.apply(&www_named("spare"));
        customer.binary = THIS_VERSION.into();

        let contents = Self {
            customer,
            drained,
            with_plugin,
            weighted,
            spare,
        };
        eventually("every node serves it all", || {
            cluster
                .nodes
                .iter()
                .all(|node| contents.missing(node).is_empty())
        });
        contents
    }

    /// What this node does not answer by.
    pub fn missing(&self, node: &Node) -> Vec<&'static str> {
        let note = dig(
            node.dns,
            &format!("note.{}.donar.test TXT +short", self.customer.account),
        );
        let checks = [
            ("the drain", node.asker(&self.drained).ask(FRANKFURT) == 2),
            (
                "the plugin",
                node.asker(&self.with_plugin).ask(FRANKFURT) == 2,
            ),
            (
                "the weighted service",
                node.asker(&self.weighted).ask(FRANKFURT) != 0,
            ),
            (
                "the spare service",
                node.asker(&self.spare).ask(LONDON) == 2,
            ),
            ("the record", note == "\"hello\"\n"),
        ];
        checks
            .into_iter()
            .filter(|(_, holds)| !holds)
            .map(|(what, _)| what)
            .collect()
    }

    #[track_caller]
    pub fn assert_served_by(&self, nodes: &[Node]) {
        for (number, node) in nodes.iter().enumerate() {
            let missing = self.missing(node);
            assert!(missing.is_empty(), "n{number} lacks {missing:?}");
        }
    }
}
