//! The mesh between nodes: the catalog replicated by Raft, and gossip that needs no quorum.
//! A lone node is a cluster of one.
//!
//! `link` connects nodes, `store` keeps the log, `raft` adapts openraft to both, and `wire` has their
//! bytes. Each of the other modules is one duty of the [`Mesh`].

mod audit;
mod joining;
mod level;
mod link;
mod membership;
pub mod messages;
mod proposals;
pub mod raft;
mod store;
mod upkeep;
pub mod wire;
mod writes;

pub use link::{Counters, Rival};
pub use messages::{Dated, Error};
pub use raft::Member;
pub use store::{Applied, Disk, give_way, recover};

use anyhow::{Context, Result, ensure};
use donar_core::features::Level;
use donar_core::gossip::Gossip;
use donar_core::id::NodeId;
use donar_core::presence::Presence;
use donar_core::report::NodeStatus;
use donar_core::update::SecretKey;
use link::{Identity, Links};
use messages::Cluster;
use raft::{Network, Raft, StandIn, StoredMembership};
use std::collections::BTreeSet;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use store::{Log, Machine, keys};
use tokio::sync::watch;
use tokio::task::JoinSet;

/// How often the standing tasks look for something to do.
const TICK: Duration = Duration::from_millis(100);

pub struct Settings {
    pub member: Member,
    /// All nodes must serve the same.
    pub zone: String,
    /// `None` for a lone node.
    pub network: Option<(UdpSocket, SecretKey)>,
    /// Hosts and ports of nodes to join through. This node may be among them.
    pub join: Vec<String>,
    /// The caller knows that no earlier cluster exists.
    pub founds_at_once: bool,
    /// The store comes straight from a running process, and so is no old copy.
    pub is_handed_over: bool,
}

pub enum Event {
    /// A link to a peer is up, and it may have missed gossip.
    Connected(NodeId),
    Gossip(NodeId, Vec<Dated>),
}

pub type Listener = Box<dyn Fn(Event) + Send + Sync>;

pub struct Mesh {
    id: NodeId,
    description: Member,
    join: Vec<String>,
    founds_at_once: bool,
    /// The address that the mesh's socket is bound to.
    bound: Option<SocketAddr>,
    disk: Disk,
    log: Log,
    machine: Machine,
    raft: Raft,
    metrics: watch::Receiver<openraft::RaftMetrics<NodeId, Member>>,
    links: Arc<Links>,
    stand_in: Arc<StandIn>,
    writes: writes::Queue,
    changing_membership: tokio::sync::Mutex<()>,
    /// When this node last voted, or heard from a leader or candidate.
    raft_heard: Mutex<Duration>,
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
        let id = disk.get(keys::ID)?.unwrap_or_else(random_id);
        disk.put(keys::ID, &id)?;
        if settings.network.is_some() && !settings.is_handed_over {
            give_up_the_lead(&disk, id)?;
        }
        let identity = Identity {
            id,
            name: settings.member.name.clone(),
            zone: settings.zone,
            address: settings.member.address,
            cluster: stored_cluster(&disk)?,
            boot: random_id(),
            may_found: true,
        };
        let bound = settings
            .network
            .as_ref()
            .map(|(socket, _)| socket.local_addr())
            .transpose()?;
        let endpoint = settings
            .network
            .map(|(socket, key)| link::endpoint(socket, &key, &identity.name));
        let links = Arc::new(Links::new(endpoint.transpose()?, identity, listener));
        let stand_in = Arc::<StandIn>::default();

        let machine = Machine::load(disk.clone())?;
        let log = Log::beside(&machine);
        let network = Network {
            links: links.clone(),
            stand_in: stand_in.clone(),
        };
        let raft = Raft::new(
            id,
            raft::config()?.into(),
            network,
            log.clone(),
            machine.clone(),
        );
        let raft = raft.await.context("its log cannot be loaded")?;
        // The metrics are empty until openraft's task has run.
        raft.with_raft_state(|_| ()).await?;
        ensure!(
            machine.applied().catalog.level() <= Level::HIGHEST,
            "it was written by a later version"
        );

        let (writes, submissions) = writes::Queue::new();
        let mesh = Arc::new(Self {
            id,
            description: settings.member,
            join: settings.join,
            founds_at_once: settings.founds_at_once,
            bound,
            disk,
            log,
            machine,
            metrics: raft.metrics(),
            raft,
            links,
            stand_in,
            writes,
            changing_membership: tokio::sync::Mutex::default(),
            raft_heard: Mutex::default(),
            removed: false.into(),
            stalled: false.into(),
        });
        mesh.describe_cluster();
        mesh.lead_if_alone().await?;
        let answering = mesh.clone();
        tasks.spawn(mesh.links.clone().listen(Arc::new(move |call| {
            Box::pin(answering.clone().answer(call))
        })));
        tasks.spawn(mesh.clone().keep_up());
        tasks.spawn(mesh.clone().watch_log());
        tasks.spawn(mesh.clone().keep_record());
        tasks.spawn(mesh.clone().keep_level());
        tasks.spawn(mesh.clone().keep_auditing());
        tasks.spawn(mesh.clone().write_batches(submissions));
        Ok(mesh)
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    /// The time that [`presence`](Self::presence) and gossip's dates are kept in.
    pub fn now(&self) -> Duration {
        self.links.now()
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
    pub fn gossip(&self, to: Option<NodeId>, news: Vec<Gossip>) {
        self.links.gossip(to, news);
    }

    /// Whether this node leads, and reaches a majority.
    pub fn is_leading(&self) -> bool {
        self.links.ping().leading
    }

    pub fn is_removed(&self) -> bool {
        self.removed.load(Relaxed)
    }

    /// Says why this node cannot take updates, if it cannot.
    pub fn check_quorum(&self) -> Result<(), Error> {
        self.check_own_state()?;
        let voters = self.voters();
        match voters.iter().filter(|voter| self.reaches(**voter)).count() {
            reached if 2 * reached > voters.len() => Ok(()),
            reached => Err(Error::Temporary(format!(
                "no quorum: this node reaches {reached} of {} voters, and an update needs a majority",
                voters.len()
            ))),
        }
    }

    fn check_own_state(&self) -> Result<(), Error> {
        if self.is_removed() {
            return Err(Error::Removed);
        }
        if let Err(fault) = &self.metrics.borrow().running_state {
            return Err(Error::Permanent(format!(
                "this node's store has failed, so it takes no updates until it is restarted: {fault}"
            )));
        }
        if self.metrics.has_changed().is_err() {
            return Err(Error::Permanent(
                "this node's log has stopped, so it takes no updates until it is restarted".into(),
            ));
        }
        if self.stalled.load(Relaxed) {
            return Err(Error::temporary(upkeep::STALLED));
        }
        Ok(())
    }

    /// Each member, and whether it is in reach.
    pub fn members(&self) -> Vec<(Member, bool)> {
        let member = |(id, recorded): (&NodeId, &Member)| {
            (
                if *id == self.id {
                    &self.description
                } else {
                    recorded
                }
                .clone(),
                self.reaches(*id),
            )
        };
        self.membership().nodes().map(member).collect()
    }

    pub fn nodes(&self) -> Vec<NodeStatus> {
        let voters = self.voters();
        let leader = self.leader();
        let feature_level = self.level().0;
        let status = |(id, member): (&NodeId, &Member)| {
            let release = self.release_of(*id);
            NodeStatus {
                id: format!("{id:016x}"),
                name: member.name.clone(),
                address: member.address,
                location: member.location,
                voter: voters.contains(id),
                leader: leader == Some(*id),
                reachable: self.reaches(*id),
                highest_level: release.as_ref().map(|release| release.highest_level.0),
                version: release.map(|release| release.version),
                feature_level,
            }
        };
        let mut nodes: Vec<NodeStatus> = self.membership().nodes().map(status).collect();
        nodes.sort_by(|a, b| a.name.cmp(&b.name));
        nodes
    }

    /// The last index of the log that is applied, and the last that a snapshot has replaced.
    pub fn progress(&self) -> (u64, u64) {
        let metrics = self.metrics.borrow();
        (
            metrics.last_applied.map_or(0, |log| log.index),
            metrics.purged.map_or(0, |log| log.index),
        )
    }

    pub async fn shut_down(&self) {
        let _ = self.raft.shutdown().await;
        self.links.close().await;
        self.disk.close();
    }

    fn membership(&self) -> Arc<StoredMembership> {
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

    /// Returns whether this node has applied the entry within that time.
    async fn await_applied(&self, index: u64, patience: Duration) -> bool {
        self.raft
            .wait(Some(patience))
            .applied_index_at_least(Some(index), "")
            .await
            .is_ok()
    }

    /// The only voter has nobody to wait for.
    async fn lead_if_alone(&self) -> Result<()> {
        if self.voters() == [self.id].into() && self.leader().is_none() {
            self.raft.trigger().elect().await?;
        }
        Ok(())
    }
}

/// openraft lets a leader that restarts carry on in its term. With an old copy of its disk, it would
/// write new entries over ones that its followers have applied. So it has to be elected again.
fn give_up_the_lead(disk: &Disk, id: NodeId) -> Result<()> {
    match disk.get(keys::VOTE)? {
        Some(vote) if vote.committed && vote.leader_id.node_id == id => disk.put(
            keys::VOTE,
            &raft::Vote {
                committed: false,
                ..vote
            },
        ),
        _ => Ok(()),
    }
}

/// What the catalog adds to this is filled in once that is loaded.
fn stored_cluster(disk: &Disk) -> Result<Option<Cluster>> {
    let founded = disk.get(keys::FOUNDED)?.unwrap_or_default();
    Ok(disk.get(keys::CLUSTER)?.map(|id| Cluster {
        id,
        founded,
        has_data: false,
        level: Level::FIRST,
    }))
}

fn random_id() -> u64 {
    u64::from_le_bytes(donar_system::random())
}

/// Locks, also after a panic elsewhere, so that one failed task does not take the others along.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
