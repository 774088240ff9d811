//! The mesh between nodes: the catalog replicated by Raft, and gossip that needs no quorum.
//! A lone node is a cluster of one.

mod leader;
mod link;
pub mod messages;
mod network;
mod raft;
mod store;
mod upkeep;

pub use link::Counters;
pub use messages::Setback;
pub use raft::Member;
pub use store::{Applied, Disk, recover};

use anyhow::{Context, Result};
use donar_core::catalog::{Command, Outcome};
use donar_core::mesh::{Gossip, NodeId, Presence};
use donar_core::report::NodeStatus;
use donar_core::update::SecretKey;
use link::{Identity, Links};
use messages::Order;
use raft::{Membership, Raft};
use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, MutexGuard};
use std::time::Duration;
use store::{Log, Machine};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;

pub struct Settings {
    pub member: Member,
    /// All nodes must serve the same.
    pub zone: String,
    /// `None` for a lone node.
    pub network: Option<(UdpSocket, SecretKey)>,
    /// Hosts and ports of nodes to join through.
    pub join: Vec<String>,
    /// The caller knows that no earlier cluster exists.
    pub founds_at_once: bool,
}

pub enum Event {
    /// A link to a peer is up, and it may have missed gossip.
    Connected(NodeId),
    Gossip(NodeId, Vec<Gossip>),
}

pub type Listener = Box<dyn Fn(Event) + Send + Sync>;

pub struct Mesh {
    id: NodeId,
    description: Member,
    join: Vec<String>,
    founds_at_once: bool,
    disk: Disk,
    log: Log,
    machine: Machine,
    raft: Raft,
    metrics: watch::Receiver<openraft::RaftMetrics<NodeId, Member>>,
    links: Arc<Links>,
    submissions: mpsc::Sender<upkeep::Submission>,
    changing_membership: tokio::sync::Mutex<()>,
    removed: AtomicBool,
    stalled: AtomicBool,
}

impl Mesh {
    /// Loads what is stored, and adds the mesh's tasks to `tasks`. Call [`enter`](Self::enter) next.
    pub async fn start(
        disk: Disk,
        settings: Settings,
        listener: Listener,
        tasks: &mut JoinSet<()>,
    ) -> Result<Arc<Self>> {
        let Settings { member, zone, network, join, founds_at_once } = settings;
        let id = disk.get("id")?.unwrap_or_else(|| u64::from_le_bytes(donar_client::random()));
        disk.put("id", &id)?;
        let endpoint = network.map(|(socket, key)| link::endpoint(socket, &key, &member.name)).transpose()?;
        let boot = u64::from_le_bytes(donar_client::random());
        let identity = Identity {
            id,
            name: member.name.clone(),
            zone,
            address: member.address,
            cluster: disk.get("cluster")?,
            boot,
        };
        let links = Arc::new(Links::new(endpoint, identity, listener));
        let (log, machine) = (Log::new(disk.clone()), Machine::load(disk.clone())?);
        let raft = Raft::new(id, raft::config()?.into(), network::Factory(links.clone()), log.clone(), machine.clone());
        let raft = raft.await.context("its log cannot be loaded")?;
        // The metrics are empty until openraft's task has run.
        raft.with_raft_state(|_| ()).await?;
        let (submissions, queue) = mpsc::channel(4096);
        let mesh = Arc::new(Self {
            id,
            description: member,
            join,
            founds_at_once,
            disk,
            log,
            machine,
            metrics: raft.metrics(),
            raft,
            links,
            submissions,
            changing_membership: tokio::sync::Mutex::default(),
            removed: false.into(),
            stalled: false.into(),
        });
        let answering = mesh.clone();
        tasks.spawn(mesh.links.clone().listen(move |call| {
            let mesh = answering.clone();
            async move { mesh.answer(call).await }
        }));
        tasks.spawn(mesh.clone().follow_membership());
        tasks.spawn(mesh.clone().keep_record());
        tasks.spawn(mesh.clone().watch_log());
        tasks.spawn(mesh.clone().write_batches(queue));
        Ok(mesh)
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    /// The time that [`presence`](Self::presence) is kept in.
    pub fn now(&self) -> Duration {
        self.links.started.elapsed()
    }

    pub fn presence(&self) -> Presence {
        self.links.peers().presence.clone()
    }

    pub fn applied(&self) -> MutexGuard<'_, Applied> {
        self.machine.applied()
    }

    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    pub fn counters(&self) -> &Counters {
        &self.links.counters
    }

    /// Sends to one peer, or to all that are connected.
    pub fn gossip(&self, to: Option<NodeId>, news: &[Gossip]) {
        self.links.gossip(to, news);
    }

    /// Returns once the command is on a majority's disks.
    pub async fn submit(&self, command: Command) -> Result<Outcome, Setback> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.submissions.send((command, reply)).await;
        outcome.await.unwrap_or_else(|_| Err(Setback::Passing("the node is shutting down".into())))
    }

    pub async fn promote_node(&self, id: NodeId) -> Result<(), Setback> {
        self.order(Order::Promote(id)).await.map(drop)
    }

    pub async fn remove_node(&self, id: NodeId) -> Result<(), Setback> {
        self.order(Order::Remove(id)).await.map(drop)
    }

    /// Whether this node leads, and reaches a majority.
    pub fn is_leading(&self) -> bool {
        self.links.leading.load(Relaxed)
    }

    pub fn is_removed(&self) -> bool {
        self.removed.load(Relaxed)
    }

    /// Says why this node cannot take updates, if it cannot.
    pub fn check_quorum(&self) -> Result<(), Setback> {
        if self.is_removed() {
            return Err(Setback::Removed);
        }
        if let Err(fault) = &self.metrics.borrow().running_state {
            return Err(Setback::Final(format!(
                "this node's store has failed, so it takes no updates until it is restarted: {fault}"
            )));
        }
        if self.metrics.has_changed().is_err() {
            return Err(Setback::Final(
                "this node's log has stopped, so it takes no updates until it is restarted".into(),
            ));
        }
        if self.stalled.load(Relaxed) {
            return Err(Setback::Passing(upkeep::STALLED.into()));
        }
        let voters = self.voters();
        match voters.iter().filter(|voter| self.reaches(**voter)).count() {
            reached if 2 * reached > voters.len() => Ok(()),
            reached => Err(Setback::Passing(format!(
                "no quorum: this node reaches {reached} of {} voters, and an update needs a majority",
                voters.len()
            ))),
        }
    }

    /// Each member, and whether it is in reach.
    pub fn members(&self) -> Vec<(Member, bool)> {
        let member = |(id, recorded): (&NodeId, &Member)| {
            (if *id == self.id { &self.description } else { recorded }.clone(), self.reaches(*id))
        };
        self.membership().nodes().map(member).collect()
    }

    pub fn nodes(&self) -> Vec<NodeStatus> {
        let (voters, leader) = (self.voters(), self.leader());
        let status = |(id, member): (&NodeId, &Member)| NodeStatus {
            id: format!("{id:016x}"),
            name: member.name.clone(),
            address: member.address,
            location: member.location,
            voter: voters.contains(id),
            leader: leader == Some(*id),
            reachable: self.reaches(*id),
        };
        let mut nodes: Vec<NodeStatus> = self.membership().nodes().map(status).collect();
        nodes.sort_by(|a, b| a.name.cmp(&b.name));
        nodes
    }

    /// The last index of the log that is applied, and the last that a snapshot has replaced.
    pub fn progress(&self) -> (u64, u64) {
        let metrics = self.metrics.borrow();
        (metrics.last_applied.map_or(0, |log| log.index), metrics.purged.map_or(0, |log| log.index))
    }

    pub async fn shut_down(&self) {
        let _ = self.raft.shutdown().await;
        self.links.close().await;
        self.disk.close();
    }

    fn membership(&self) -> Arc<Membership> {
        self.metrics.borrow().membership_config.clone()
    }

    fn voters(&self) -> BTreeSet<NodeId> {
        self.membership().voter_ids().collect()
    }

    fn leader(&self) -> Option<NodeId> {
        self.metrics.borrow().current_leader
    }

    fn reaches(&self, node: NodeId) -> bool {
        node == self.id || self.links.peers().presence.reaches(node, self.now())
    }
}
