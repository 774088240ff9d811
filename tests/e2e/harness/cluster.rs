use super::relay::{Link, Relay};
use super::{Customer, LONDON, Node, donar, eventually, free_address, succeeds};
use std::collections::HashSet;
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

/// Nodes `n0`, `n1` and so on, whose mesh traffic passes a relay.
pub struct Cluster {
    pub nodes: Vec<Node>,
    /// Each node's own mesh address, and the one that its peers use.
    addresses: Vec<(SocketAddr, SocketAddr)>,
    relay: Relay,
    geo: String,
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
        let mut cluster = Self::empty(geo);
        for _ in 0..3 {
            let node = cluster.add(Node::prepare(Self::SETTINGS));
            prepare(node);
            node.launch();
        }
        cluster.nodes.iter_mut().for_each(Node::await_ready);
        cluster.await_health();
        cluster
    }

    /// Gives a stopped node its name, key and addresses. It joins through the node before it.
    pub fn add(&mut self, node: Node) -> &mut Node {
        match self.nodes.first() {
            Some(first) => node.write("mesh.key", std::fs::read(first.path("mesh.key")).unwrap()),
            None => drop(succeeds(donar("keygen --key").arg(node.path("mesh.key")))),
        }
        let own = free_address();
        let (front, join) = (
            self.relay.front(own),
            self.addresses.last().map(|(_, front)| format!("'{front}'")),
        );
        node.write("geo.csv", &self.geo);
        node.edit_config("'node'", &format!("'n{}'", self.nodes.len()));
        node.append_config(&format!(
            "mesh = '{own}'\n[mesh]\nkey = 'mesh.key'\nadvertise = '{front}'\njoin = [{}]",
            join.unwrap_or_default()
        ));
        self.addresses.push((own, front));
        self.nodes.push(node);
        self.nodes.last_mut().unwrap()
    }

    /// Until every node hears every other, and one leads.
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

    /// An acknowledged update is in force at once only on the node that took it.
    pub fn await_service(&self, name: &str) {
        eventually("every node has the service", || {
            self.nodes
                .iter()
                .all(|node| node.asker(name).ask(LONDON) != 0)
        });
    }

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
            side.iter().map(|node| self.addresses[*node].0).collect();
    }

    pub fn break_link(&self, ends: [usize; 2]) {
        self.relay.network.lock().unwrap().broken = ends.map(|node| self.addresses[node].0).into();
    }

    /// Gives a stopped node other mesh addresses.
    pub fn readdress(&mut self, node: usize) {
        let own = free_address();
        let new = (own, self.relay.front(own));
        let old = std::mem::replace(&mut self.addresses[node], new);
        [(old.0, new.0), (old.1, new.1)]
            .iter()
            .for_each(|(old, new)| {
                self.nodes[node].edit_config(&old.to_string(), &new.to_string())
            });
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
            ends.map(|node| self.addresses[node].0).into();
    }

    /// Gives every node the same `join` list, which names them all, itself included.
    pub fn share_join_list(&self, host: &str) {
        let seeds: Vec<String> = self
            .addresses
            .iter()
            .map(|(_, front)| format!("{host}:{}", front.port()))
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

    /// Until every node gives this [`roster`](Self::roster).
    #[track_caller]
    pub fn await_roster(&self, roster: &str) {
        let what = format!("the roster is {roster}");
        eventually(&what, || {
            (0..self.nodes.len()).all(|node| self.roster(node) == roster)
        });
    }

    /// Until all nodes list the same for this customer, these services included. Returns that list.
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

    /// Such as `n0 n1 n2 (n3)`, with learners in brackets.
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
