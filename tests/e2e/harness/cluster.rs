//! A mesh of real nodes, and the faults that a test can put between them.

use super::relay::{Link, Relay};
use super::{Customer, LONDON, Node, donar, eventually, free_address, succeeds};
use std::collections::HashSet;
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

/// Nodes `n0`, `n1` and so on, whose mesh traffic passes a relay.
pub struct Cluster {
    pub nodes: Vec<Node>,
    addresses: Vec<MeshAddresses>,
    relay: Relay,
    geo: String,
}

#[derive(Clone, Copy)]
struct MeshAddresses {
    /// Where the node listens.
    own: SocketAddr,
    /// Where its peers reach it, through the relay.
    advertised: SocketAddr,
}

impl Cluster {
    /// The usual lines of a member's node.toml.
    pub const SETTINGS: &str = "geo = 'geo.csv'\ndns_threads = 1\nallow_private_targets = true";

    pub fn empty(geo: &str) -> Self {
        Self {
            nodes: Vec::new(),
            addresses: Vec::new(),
            relay: Relay::new(),
            geo: geo.into(),
        }
    }

    /// Three running nodes.
    pub fn new(geo: &str) -> Self {
        Self::of(geo, |_| {})
    }

    /// Nodes that are yet to start.
    pub fn stopped(geo: &str, count: usize) -> Self {
        let mut cluster = Self::empty(geo);
        for _ in 0..count {
            cluster.add(Node::prepare(Self::SETTINGS));
        }
        cluster
    }

    /// Three running nodes, each changed by `prepare` before it starts.
    pub fn of(geo: &str, prepare: impl Fn(&Node)) -> Self {
        Self::of_numbered(geo, |_, node| prepare(node))
    }

    /// As [`of`](Self::of), and `prepare` is also given the node's index.
    pub fn of_numbered(geo: &str, prepare: impl Fn(usize, &Node)) -> Self {
        let mut cluster = Self::empty(geo);
        for index in 0..3 {
            let node = cluster.add(Node::prepare(Self::SETTINGS));
            prepare(index, node);
            node.launch();
        }
        cluster.nodes.iter_mut().for_each(Node::await_ready);
        cluster.await_health();
        cluster
    }

    /// Gives a stopped node its name, key and addresses. It joins through the node before it.
    pub fn add(&mut self, node: Node) -> &mut Node {
        if let Some(first) = self.nodes.first() {
            node.write("mesh.key", std::fs::read(first.path("mesh.key")).unwrap());
        } else {
            succeeds(donar("keygen --key").arg(node.path("mesh.key")));
        }
        let MeshAddresses { own, advertised } = self.new_addresses();
        let join = match self.addresses.last() {
            Some(previous) => format!("'{}'", previous.advertised),
            None => String::new(),
        };
        node.write("geo.csv", &self.geo);
        node.edit_config("'node'", &format!("'n{}'", self.nodes.len()));
        node.append_config(&format!(
            "mesh = '{own}'\n[mesh]\nkey = 'mesh.key'\nadvertise = '{advertised}'\njoin = [{join}]"
        ));
        self.addresses.push(MeshAddresses { own, advertised });
        self.nodes.push(node);
        self.nodes.last_mut().unwrap()
    }

    fn new_addresses(&self) -> MeshAddresses {
        let own = free_address();
        MeshAddresses {
            own,
            advertised: self.relay.front(own),
        }
    }

    /// Waits until every node hears every other, and one leads.
    pub fn await_health(&self) {
        let count = self.nodes.len() as f64;
        let is_whole = |node: &Node| {
            [
                node.metric("donar_mesh_nodes "),
                node.metric("donar_mesh_nodes_reachable"),
            ] == [count; 2]
        };
        eventually("the mesh is whole", || self.nodes.iter().all(is_whole));
        self.leader();
    }

    /// Waits until every node answers for this name. An acknowledged update is in force at once
    /// only on the node that took it.
    pub fn await_service(&self, name: &str) {
        eventually("every node has the service", || {
            self.nodes
                .iter()
                .all(|node| node.asker(name).ask(LONDON) != 0)
        });
    }

    /// Waits until a node leads, and returns its index.
    pub fn leader(&self) -> usize {
        let mut leader = None;
        eventually("a node leads", || {
            leader = self
                .nodes
                .iter()
                .position(|node| node.metric("donar_mesh_leading") == 1.0);
            leader.is_some()
        });
        leader.unwrap()
    }

    /// Cuts these nodes off from the rest; with none, heals the mesh.
    pub fn partition(&self, side: &[usize]) {
        self.relay.network.lock().unwrap().cut_off =
            side.iter().map(|node| self.addresses[*node].own).collect();
    }

    /// Cuts the link between two nodes, and no other.
    pub fn break_link(&self, ends: [usize; 2]) {
        self.relay.network.lock().unwrap().broken =
            ends.map(|node| self.addresses[node].own).into();
    }

    /// Gives a stopped node other mesh addresses.
    pub fn readdress(&mut self, node: usize) {
        let old = self.addresses[node];
        let new = self.new_addresses();
        self.addresses[node] = new;
        let node = &self.nodes[node];
        node.edit_config(&old.own.to_string(), &new.own.to_string());
        node.edit_config(&old.advertised.to_string(), &new.advertised.to_string());
    }

    pub fn set_delay(&self, one_way: Duration) {
        self.relay.network.lock().unwrap().link.round_trip = 2 * one_way;
    }

    /// Sets what all links are like, before nodes start or while they run.
    pub fn set_link(&self, link: Link) {
        self.relay.network.lock().unwrap().link = link;
    }

    /// Leaves the link between two nodes perfect, whatever the others are like.
    pub fn make_neighbours(&self, ends: [usize; 2]) {
        self.relay.network.lock().unwrap().neighbours =
            ends.map(|node| self.addresses[node].own).into();
    }

    /// Gives every node the same `join` list, which names them all, itself included.
    pub fn share_join_list(&self, host: &str) {
        let seeds: Vec<String> = self
            .addresses
            .iter()
            .map(|addresses| format!("{host}:{}", addresses.advertised.port()))
            .collect();
        for node in &self.nodes {
            let config = std::fs::read_to_string(node.path("node.toml")).unwrap();
            let old_list = config
                .lines()
                .find(|line| line.starts_with("join = "))
                .unwrap();
            node.edit_config(old_list, &format!("join = {seeds:?}"));
        }
    }

    /// Launches every node, and waits until the mesh is whole.
    pub fn start_all(&mut self) {
        self.nodes.iter_mut().for_each(Node::launch);
        self.nodes.iter_mut().for_each(Node::await_ready);
        self.await_health();
    }

    pub fn kill_all(&mut self) {
        self.nodes.iter_mut().for_each(Node::kill);
    }

    pub fn mesh_command(&self, node: usize, arguments: &str) -> Command {
        let mut command = donar(&format!(
            "mesh {arguments} --node {} --key",
            self.nodes[node].update
        ));
        command.arg(self.nodes[0].path("mesh.key"));
        command
    }

    /// Waits until every node gives this [`roster`](Self::roster).
    #[track_caller]
    pub fn await_roster(&self, roster: &str) {
        let what = format!("the roster is {roster}");
        eventually(&what, || {
            (0..self.nodes.len()).all(|node| self.roster(node) == roster)
        });
    }

    /// Waits until all nodes list the same for this customer, these services included.
    /// Returns that list.
    #[track_caller]
    pub fn await_agreement(&self, customer: &Customer, services: &[String]) -> String {
        let mut lists = Vec::new();
        eventually("all nodes list the same", || {
            lists = self
                .nodes
                .iter()
                .map(|node| customer.run_at(node, "list"))
                .collect();
            lists.iter().all(|list| *list == lists[0])
        });
        let words: HashSet<&str> = lists[0].split_whitespace().collect();
        let lost: Vec<&String> = services
            .iter()
            .filter(|service| !words.contains(service.as_str()))
            .collect();
        assert!(lost.is_empty(), "acknowledged, and then lost: {lost:?}");
        lists.swap_remove(0)
    }

    /// The members as one node lists them, such as `n0 n1 n2 (n3)`, with learners in brackets.
    pub fn roster(&self, node: usize) -> String {
        let list: serde_json::Value =
            serde_json::from_str(&succeeds(&mut self.mesh_command(node, "list --json"))).unwrap();
        let entry = |node: &serde_json::Value| {
            let name = node["name"].as_str().unwrap();
            if node["voter"] == true {
                name.into()
            } else {
                format!("({name})")
            }
        };
        list["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .map(entry)
            .collect::<Vec<String>>()
            .join(" ")
    }
}
