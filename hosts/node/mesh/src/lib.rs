//! The mesh between nodes: the catalog replicated by Raft, and gossip that needs no quorum.
//! A lone node is a cluster of one.
//!
//! These modules are the layers, and each uses only those before it:
//!
//! | Module | Holds |
//! |---|---|
//! | `raft` | openraft's types and settings |
//! | `messages` | What nodes say to each other |
//! | `wire` | The bytes of messages and of stored values |
//! | `link` | Connections to peers |
//! | `store` | The log, snapshots and the catalog that they make |
//! | `stand_in`, `raft_network` | openraft's calls to peers |
//!
//! Each of the other modules adds the methods for one duty to [`Mesh`].

mod answering;
mod audit;
mod joining;
mod level;
mod link;
mod membership;
pub mod messages;
mod proposals;
pub mod raft;
mod raft_network;
mod stand_in;
mod status;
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
use donar_core::update::SecretKey;
use link::{Identity, Links};
use messages::Cluster;
use raft::{Raft, StoredMembership};
use raft_network::Network;
use stand_in::StandIn;
use std::collections::BTreeSet;
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use store::{Log, Machine, keys};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

/// How often the standing tasks look for something to do.
const TICK: Duration = Duration::from_millis(100);

/// What a node brings to the mesh.
pub struct Settings {
    /// How this node describes itself.
    pub member: Member,
    /// The DNS zone. All nodes must serve the same.
    pub zone: String,
    /// The mesh's socket and shared key. `None` for a lone node.
    pub network: Option<(UdpSocket, SecretKey)>,
    /// Hosts and ports of nodes to join through. This node may be among them.
    pub join: Vec<String>,
    /// The caller knows that no earlier cluster exists.
    pub founds_at_once: bool,
    /// The store comes straight from a running process, and so is no old copy.
    pub is_handed_over: bool,
}

/// What the mesh tells the rest of the node.
pub enum Event {
    /// A link to a peer is up, and it may have missed gossip.
    Connected(NodeId),
    /// A peer has sent gossip.
    Gossip(NodeId, Vec<Dated>),
}

/// Takes each [`Event`], on the mesh's own tasks.
pub type Listener = Box<dyn Fn(Event) + Send + Sync>;

/// This node's part in the mesh.
pub struct Mesh {
    id: NodeId,
    /// This node as it is configured. The log may still have an older description.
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
    /// Held by the leader during a change of members, or of the feature level.
    changing_membership: tokio::sync::Mutex<()>,
    /// When this node last voted, or heard from a leader or candidate.
    raft_heard: Mutex<Duration>,
    /// The cluster has said that this node is no longer a member.
    removed: AtomicBool,
    /// A write to the disk hangs.
    stalled: AtomicBool,
}

impl Mesh {
    /// Loads what is stored, and adds the mesh's tasks to `tasks`. Call [`enter`](Self::enter)
    /// next.
    ///
    /// An `async fn` is compiled in each crate that awaits it, and this one brings all of Raft with
    /// it. The box keeps that here.
    #[inline(never)]
    pub fn start(
        disk: Disk,
        settings: Settings,
        listener: Listener,
        tasks: &mut JoinSet<()>,
    ) -> Pin<Box<dyn Future<Output = Result<Arc<Self>>> + Send + '_>> {
        Box::pin(Self::load(disk, settings, listener, tasks))
    }

    async fn load(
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
        let mut bound = None;
        let mut endpoint = None;
        if let Some((socket, key)) = settings.network {
            bound = Some(socket.local_addr()?);
            endpoint = Some(link::endpoint(socket, &key, &identity.name)?);
        }
        let links = Arc::new(Links::new(endpoint, identity, listener));
        let stand_in = Arc::<StandIn>::default();

        let machine = Machine::load(disk.clone())?;
        let log = machine.log();
        let network = Network {
            links: links.clone(),
            stand_in: stand_in.clone(),
        };
        let raft = start_raft(id, network, &log, &machine).await?;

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
        mesh.spawn_tasks(submissions, tasks);
        Ok(mesh)
    }

    fn spawn_tasks(
        self: &Arc<Self>,
        submissions: mpsc::Receiver<writes::Submission>,
        tasks: &mut JoinSet<()>,
    ) {
        let mesh = self.clone();
        let handler: link::Handler = Arc::new(move |call| Box::pin(mesh.clone().answer(call)));
        tasks.spawn(self.links.clone().listen(handler));
        tasks.spawn(self.clone().keep_up());
        tasks.spawn(self.clone().watch_for_stalls());
        tasks.spawn(self.clone().keep_record());
        tasks.spawn(self.clone().keep_level());
        tasks.spawn(self.clone().keep_auditing());
        tasks.spawn(self.clone().write_batches(submissions));
    }

    /// This node's id, which lasts as long as its store.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// The time that [`presence`](Self::presence) and gossip's dates are kept in.
    pub fn now(&self) -> Duration {
        self.links.now()
    }

    /// When each member was last heard.
    pub fn presence(&self) -> Presence {
        self.links.peers().presence.clone()
    }

    /// Locks the catalog. No entry of the log is applied while the guard lives.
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

    /// Stops Raft, says goodbye to peers, and frees the store for another process.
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

    /// Starts an election if this node is the only voter, and so has nobody to wait for.
    async fn lead_if_alone(&self) -> Result<()> {
        if self.voters() == [self.id].into() && self.leader().is_none() {
            self.raft.trigger().elect().await?;
        }
        Ok(())
    }
}

/// Starts openraft, and returns once it has loaded the log.
async fn start_raft(id: NodeId, network: Network, log: &Log, machine: &Machine) -> Result<Raft> {
    let config = raft::config()?.into();
    let raft = Raft::new(id, config, network, log.clone(), machine.clone())
        .await
        .context("its log cannot be loaded")?;
    // The metrics are empty until openraft's task has run.
    raft.with_raft_state(|_| ()).await?;
    ensure!(
        machine.applied().catalog.level() <= Level::HIGHEST,
        "it was written by a later version"
    );
    Ok(raft)
}

/// Makes a node that led before its restart stand for election again.
///
/// openraft lets such a leader carry on in its term. With an old copy of its disk, it would write
/// new entries over ones that its followers have applied.
fn give_up_the_lead(disk: &Disk, id: NodeId) -> Result<()> {
    if let Some(mut vote) = disk.get(keys::VOTE)?
        && vote.committed
        && vote.leader_id.node_id == id
    {
        vote.committed = false;
        disk.put(keys::VOTE, &vote)?;
    }
    Ok(())
}

/// The cluster that the store belongs to. `has_data` and `level` are filled in once the catalog is
/// loaded.
fn stored_cluster(disk: &Disk) -> Result<Option<Cluster>> {
    let founded = disk.get(keys::FOUNDED)?.unwrap_or_default();
    Ok(disk.get(keys::CLUSTER)?.map(|id| Cluster {
        id,
        founded,
        has_data: false,
        level: Level::FIRST,
    }))
}

fn is_majority(count: usize, voters: usize) -> bool {
    2 * count > voters
}

fn random_id() -> u64 {
    u64::from_le_bytes(donar_system::random())
}

/// Locks, also after a panic elsewhere, so that one failed task does not take the others along.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
