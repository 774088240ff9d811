//! The host of all the engines. It carries out their actions, and stands in for Raft.

use crate::network::{Message, Network, Packet};
use crate::node::Node;
use crate::truth::Truth;
use donar_core::catalog::Command;
use donar_core::engine::{Action, Event, Job, JobId, JobResult, Members, Notice, Ticket};
use donar_core::geo::Atlas;
use donar_core::gossip::Gossip;
use donar_core::id::NodeId;
use donar_core::presence::PING;
use donar_core::random::Random;
use donar_core::time::Timestamp;
use donar_core::update::Refusal;
use std::sync::Arc;
use std::time::Duration;

/// Time moves in steps of this length.
pub const STEP: Duration = Duration::from_millis(50);
pub const FIRST_DATE: Timestamp = Timestamp(1_800_000_000_000);
/// No node's wall clock is further ahead of the customer's.
const LARGEST_SKEW: Duration = Duration::from_secs(1);
/// The chance in each step that a follower catches up with the log.
const CATCH_UP_CHANCE: f64 = 0.5;

pub struct Cluster {
    pub now: Duration,
    pub random: Random,
    pub nodes: Vec<Node>,
    pub network: Network,
    pub truth: Truth,
    /// The commands that are committed.
    pub log: Vec<Command>,
    /// The requests that engines have refused, for the customer to take.
    pub refusals: Vec<(Ticket, Refusal)>,
    /// Whether to print what happens.
    pub is_told: bool,
    atlas: Arc<Atlas>,
}

fn id_of(index: usize) -> NodeId {
    index as NodeId + 1
}

impl Cluster {
    pub fn new(size: usize, atlas: Atlas, mut random: Random, is_told: bool) -> Self {
        let node = |index| {
            let skew = LARGEST_SKEW.mul_f64(random.unit());
            Node::new(id_of(index), FIRST_DATE.plus(skew))
        };
        Self {
            now: Duration::ZERO,
            nodes: (0..size).map(node).collect(),
            network: Network::new(size, &mut random),
            random,
            truth: Truth::default(),
            log: Vec::new(),
            refusals: Vec::new(),
            is_told,
            atlas: Arc::new(atlas),
        }
    }

    /// Adds a line to the story of a seed that is being replayed.
    pub fn narrate(&self, line: std::fmt::Arguments<'_>) {
        if self.is_told {
            println!("{:6.2} {line}", self.now.as_secs_f64());
        }
    }

    pub fn indexes(&self) -> std::ops::Range<usize> {
        0..self.nodes.len()
    }

    pub fn start(&mut self, node: usize) {
        self.nodes[node].start(self.atlas.clone(), self.now);
        self.truth.nodes_changed = self.now;
    }

    pub fn crash(&mut self, node: usize) {
        self.nodes[node].process = None;
        for peer in self.indexes() {
            self.network.disconnect(node, peer);
        }
        self.truth.nodes_changed = self.now;
    }

    fn reaches(&self, node: usize, peer: usize) -> bool {
        let is_itself = node == peer && self.nodes[node].is_running();
        is_itself || self.network.connected_since(node, peer).is_some()
    }

    pub fn is_whole(&self) -> bool {
        let reaches_all = |node| self.indexes().all(|peer| self.reaches(node, peer));
        self.indexes().all(reaches_all)
    }

    /// Whether any two nodes that reach each other reach the same peers.
    pub fn has_clean_sides(&self) -> bool {
        let reach_the_same = |node, peer| {
            let mut others = self.indexes();
            others.all(|other| self.reaches(node, other) == self.reaches(peer, other))
        };
        self.indexes().all(|node| {
            let mut peers = self.indexes().filter(|peer| self.reaches(node, *peer));
            peers.all(|peer| reach_the_same(node, peer))
        })
    }

    /// The first node that reaches a majority.
    fn leader(&self) -> Option<usize> {
        self.indexes().find(|node| {
            let reached = self.indexes().filter(|peer| self.reaches(*node, *peer));
            2 * reached.count() > self.nodes.len()
        })
    }

    fn has_quorum(&self, node: usize) -> bool {
        self.leader()
            .is_some_and(|leader| self.reaches(node, leader))
    }

    pub fn is_caught_up(&self, node: usize) -> bool {
        self.nodes[node].catalog.version() == self.log.len() as u64
    }

    /// Commits a command and applies it at that node, if it has a quorum. Returns whether it had.
    pub fn submit(&mut self, node: usize, command: Command) -> bool {
        if !self.has_quorum(node) {
            return false;
        }
        self.log.push(command);
        self.catch_up(node);
        true
    }

    fn catch_up(&mut self, node: usize) {
        let applied = self.nodes[node].catalog.version() as usize;
        for command in &self.log[applied..] {
            self.nodes[node].apply(command, self.now);
            self.truth.services_changed = self.now;
        }
    }

    pub fn step(&mut self) {
        self.now += STEP;
        self.connect_nodes();
        if self.now.as_millis().is_multiple_of(PING.as_millis()) {
            self.send_pings();
        }
        while let Some(packet) = self.network.pop_arrived(self.now) {
            self.deliver(packet);
        }
        for node in self.indexes() {
            self.follow_leader(node);
            self.run(node);
        }
    }

    fn connect_nodes(&mut self) {
        for node in self.indexes() {
            for peer in 0..node {
                let both_run = self.nodes[node].is_running() && self.nodes[peer].is_running();
                if both_run && !self.network.is_cut(node, peer) && !self.reaches(node, peer) {
                    self.network.connect(node, peer, self.now);
                    self.introduce(node, peer);
                    self.introduce(peer, node);
                    self.truth.links_changed = self.now;
                }
            }
        }
    }

    /// As in the mesh, a node forgets having heard a peer that has restarted.
    fn introduce(&mut self, node: usize, peer: usize) {
        let started = self.nodes[peer].process.as_ref().unwrap().started;
        let process = self.nodes[node].process.as_mut().unwrap();
        let known_start = process.peers_started.insert(id_of(peer), started);
        if known_start != Some(started) {
            process.presence.forget(id_of(peer));
        }
        self.nodes[node].tell(Event::Connected(id_of(peer)), self.now);
    }

    fn send_pings(&mut self) {
        for from in self.indexes() {
            for to in self.indexes() {
                self.send(from, to, Message::Ping);
            }
        }
    }

    fn send(&mut self, from: usize, to: usize, message: Message) {
        let packet = Packet {
            from,
            to,
            sent: self.now,
            message,
        };
        self.network.send(packet, &mut self.random);
    }

    fn deliver(&mut self, packet: Packet) {
        let sender = id_of(packet.from);
        let node = &mut self.nodes[packet.to];
        let heard = node.clocks(self.now).monotonic;
        node.process.as_mut().unwrap().presence.hear(sender, heard);
        let Message::Gossip(gossip) = packet.message else {
            return;
        };
        if let Gossip::Drain(replica, drain) = &gossip {
            self.truth.tell_drain(packet.to, replica.clone(), *drain);
        }
        let made = node.clocks(packet.sent).monotonic;
        node.tell(Event::Gossip(sender, vec![(made, gossip)]), self.now);
    }

    fn follow_leader(&mut self, node: usize) {
        let members = Members {
            nodes: Vec::new(),
            has_quorum: self.has_quorum(node),
            is_leading: self.leader() == Some(node),
        };
        let hears_from_leader = self.random.chance(CATCH_UP_CHANCE);
        if members.has_quorum && hears_from_leader {
            self.catch_up(node);
        }
        self.nodes[node].tell(Event::Members(members), self.now);
    }

    /// Runs an engine until it has nothing left to do at this moment.
    fn run(&mut self, node: usize) {
        loop {
            self.nodes[node].run(self.now);
            let Some(process) = &mut self.nodes[node].process else {
                return;
            };
            let actions: Vec<Action> =
                std::iter::from_fn(|| process.engine.poll_action()).collect();
            if actions.is_empty() {
                return;
            }
            for action in actions {
                self.carry_out(node, action);
            }
        }
    }

    fn carry_out(&mut self, node: usize, action: Action) {
        let process = self.nodes[node].process.as_mut().unwrap();
        match action {
            Action::Publish(snapshot) => process.snapshot = snapshot,
            Action::Gossip(peer, news) => self.gossip(node, peer, &news),
            Action::Respond(ticket, Err(refusal)) => self.refusals.push((ticket, refusal)),
            Action::Start(id, job) => self.start_job(node, id, job),
            Action::Cancel(id) => {
                process.jobs.remove(&id);
            }
            Action::Notice(Notice::SketchDropped(_, _, cause)) => {
                panic!("node {node} dropped a peer's sketch: {cause}")
            }
            Action::Respond(..) | Action::Notice(_) => {}
        }
    }

    fn gossip(&mut self, from: usize, only_to: Option<NodeId>, news: &[Gossip]) {
        for to in self.indexes() {
            if only_to.is_none_or(|peer| peer == id_of(to)) {
                for gossip in news {
                    self.send(from, to, Message::Gossip(gossip.clone()));
                }
            }
        }
    }

    fn start_job(&mut self, node: usize, id: JobId, job: Job) {
        let (takes, result) = match job {
            Job::Probe(replica, attempt) => {
                let is_broken = attempt.address == Some(crate::policies::BROKEN_ADDRESS);
                let is_dead = is_broken || self.truth.is_dead(&replica);
                let outcome = if is_dead { Err("dead".into()) } else { Ok(()) };
                let takes = attempt.timeout.mul_f64(self.random.unit());
                (takes, JobResult::Probed(replica, outcome))
            }
            Job::Submit(command) => {
                self.narrate(format_args!("node {node} submits {command:?}"));
                self.submit(node, *command);
                (STEP, JobResult::Submitted)
            }
            Job::StoreDrains(drains) => {
                let stored = &mut self.nodes[node].stored_drains;
                for (replica, drain) in drains {
                    let Some(drain) = drain else {
                        stored.remove(&replica);
                        continue;
                    };
                    stored.insert(replica.clone(), drain);
                    self.truth.tell_drain(node, replica, drain);
                }
                (Duration::ZERO, JobResult::DrainsStored(Ok(())))
            }
            Job::StoreSiteDrains(..) => panic!("this customer drains replicas one by one"),
            Job::RunPlugin(..) | Job::Resolve(..) | Job::CheckProof(..) => {
                panic!("no policy here has a plugin, a host name or a domain")
            }
        };
        let process = self.nodes[node].process.as_mut().unwrap();
        process.jobs.insert(id, (self.now + takes, result));
    }
}
