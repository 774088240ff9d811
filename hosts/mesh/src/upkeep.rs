//! A node's standing tasks: following the membership, joining, and writing batches.

use crate::Mesh;
use crate::leader::{AUTOMATIC_VOTERS, send_order};
use crate::messages::{Order, Setback};
use crate::raft::Member;
use anyhow::{Context, Result};
use donar_core::catalog::{Command, Outcome};
use donar_core::mesh::NodeId;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

const TICK: Duration = Duration::from_millis(100);
/// A first node with an empty disk may be one that lost its disk. Its old peers dial it
/// within a second, so it listens this long before it founds a cluster of its own.
const FOUNDING_WAIT: Duration = Duration::from_millis(1500);
const STALL: Duration = Duration::from_secs(5);
pub const STALLED: &str = "this node's disk does not finish a write";
const LOG_BYTES_PER_SNAPSHOT: usize = 64 << 20;
const BATCH_COMMANDS: usize = 500;
const BATCH_BYTES: usize = 512 << 10;

pub type Submission = (Command, oneshot::Sender<Result<Outcome, Setback>>);

impl Mesh {
    /// Keeps a link to every member, and holds elections back while they could only do harm.
    pub(crate) async fn follow_membership(self: Arc<Self>) {
        let mut dialling: BTreeMap<(NodeId, SocketAddr), JoinSet<()>> = BTreeMap::new();
        let mut changes = self.raft.server_metrics();
        loop {
            let membership = self.membership();
            let said = self.links.peers().addresses.clone();
            let address = |(id, node): (&NodeId, &Member)| Some((*id, said.get(id).copied().or(node.address)?));
            let wanted: Vec<_> = membership.nodes().filter(|(id, _)| **id != self.id).filter_map(address).collect();
            dialling.retain(|peer, _| wanted.contains(peer));
            for (id, address) in &wanted {
                dialling
                    .entry((*id, *address))
                    .or_insert_with(|| JoinSet::from_iter([self.links.clone().keep_dialling(*id, *address)]));
            }
            let has_leader = {
                let peers = &mut *self.links.peers();
                peers.members = wanted.iter().map(|(id, _)| *id).collect();
                peers
                    .presence
                    .peers()
                    .into_iter()
                    .filter(|id| !peers.members.contains(id))
                    .for_each(|id| peers.presence.forget(id));
                peers.leaders.iter().any(|id| peers.presence.reaches(*id, self.now()))
            };
            // openraft has no pre-vote. Without this, a node that was cut off would come back with
            // a high term and unseat the leader, and so would one that waits for a large entry.
            let has_quorum = self.check_quorum().is_ok();
            self.raft.runtime_config().elect(has_quorum && !has_leader);
            self.links.leading.store(has_quorum && self.leader() == Some(self.id), Relaxed);
            if let Err(Setback::Final(cause)) = self.check_quorum() {
                self.links.warn(cause);
            }
            if self.log.appended.load(Relaxed) > LOG_BYTES_PER_SNAPSHOT {
                self.log.appended.store(0, Relaxed);
                let _ = self.raft.trigger().snapshot().await;
            }
            if let Ok(Err(_)) = tokio::time::timeout(TICK, changes.changed()).await {
                tokio::time::sleep(TICK).await;
            }
        }
    }

    /// Pings go on while a disk hangs, so a leader would otherwise keep a lead that it cannot use.
    pub(crate) async fn watch_log(self: Arc<Self>) {
        loop {
            let mut answer = std::pin::pin!(self.raft.with_raft_state(|_| ()));
            if tokio::time::timeout(STALL, &mut answer).await.is_err() {
                self.links.warn(STALLED.into());
                self.stalled.store(true, Relaxed);
                let _ = answer.await;
                self.stalled.store(false, Relaxed);
            }
            tokio::time::sleep(5 * TICK).await;
        }
    }

    /// Returns once this node is a member and has what the cluster has stored. A node that has
    /// been one before answers from its own disk, and does not wait.
    pub async fn enter(&self) -> Result<()> {
        while self.disk.get::<bool>("joined")?.is_none() {
            let (caller, cluster) = (self.links.peers().caller, self.links.identity().cluster);
            let is_founder = self.disk.get::<bool>("founder")?.is_some();
            let seeds: Vec<String> =
                self.join.iter().cloned().chain(caller.map(|address| address.to_string())).collect();
            let has_waited =
                self.links.identity().address.is_none() || self.founds_at_once || self.now() > FOUNDING_WAIT;
            if is_founder || seeds.is_empty() && cluster.is_none() && has_waited {
                self.found().await?;
            } else if !self.join_through(&seeds).await? {
                tokio::time::sleep(TICK).await;
                continue;
            }
            self.disk.put("joined", &true)?;
        }
        Ok(())
    }

    async fn found(&self) -> Result<()> {
        self.disk.put("founder", &true)?;
        self.adopt_cluster(u64::from_le_bytes(donar_client::random()))?;
        if !self.raft.is_initialized().await? {
            self.raft.initialize(BTreeMap::from([(self.id, self.member())])).await?;
        }
        self.raft.wait(None).current_leader(self.id, "").await?;
        tracing::info!("founded a new cluster");
        Ok(())
    }

    fn adopt_cluster(&self, cluster: u64) -> Result<()> {
        let mut identity = self.links.identity();
        if identity.cluster.is_none() {
            self.disk.put("cluster", &cluster)?;
            identity.cluster = Some(cluster);
        }
        Ok(())
    }

    /// Returns whether one of the seeds let this node in. Only the disk makes this fail.
    async fn join_through(&self, seeds: &[String]) -> Result<bool> {
        for seed in seeds {
            let dialled = async {
                let found = tokio::net::lookup_host(seed).await?;
                let is_v6 = self.member().address.is_some_and(|address| address.is_ipv6());
                let (connection, hello) =
                    self.links.dial(found.min_by_key(|at| at.is_ipv6() != is_v6).context("it has no address")?).await?;
                anyhow::Ok((connection, hello.cluster))
            };
            let cause = match dialled.await {
                Err(error) => format!("{error:#}"),
                Ok((_, None)) => "it has no cluster either; the first node must leave out mesh.join".into(),
                Ok((connection, Some(cluster))) => {
                    self.adopt_cluster(cluster)?;
                    match send_order(&connection, Order::Join { id: self.id, member: self.member(), known: false })
                        .await
                    {
                        Ok(done)
                            if self
                                .raft
                                .wait(Some(10 * TICK))
                                .applied_index_at_least(Some(done.index), "")
                                .await
                                .is_ok() =>
                        {
                            tracing::info!(through = seed, "joined the cluster");
                            return Ok(true);
                        }
                        Ok(_) => "this node has yet to receive the log; can peers reach its mesh address?".into(),
                        Err(setback) => setback.to_string(),
                    }
                }
            };
            // Joining takes a few steps even when all is well.
            if self.now() > 2 * FOUNDING_WAIT || cause.contains("mesh keys") {
                self.links.warn(format!("waiting to join through {seed}: {cause}"));
            }
        }
        Ok(false)
    }

    /// Keeps this node's record true, offers it as a voter, and notices its removal.
    pub(crate) async fn keep_record(self: Arc<Self>) {
        for turn in 0.. {
            tokio::time::sleep(2 * TICK).await;
            if !matches!(self.disk.get("joined"), Ok(Some(true))) {
                continue;
            }
            let (member, voters) = (self.member(), self.voters());
            let is_current = self.membership().membership().get_node(&self.id) == Some(&member);
            let is_needed = voters.len() < AUTOMATIC_VOTERS && !voters.contains(&self.id);
            let order = Order::Join { id: self.id, member, known: true };
            let result = if self.check_quorum().is_ok() && (!is_current || is_needed) {
                self.order(order).await.map(drop)
            } else if self.check_quorum().is_err() {
                // Nobody dials a removed node, but its own connections still work.
                let mut peers: Vec<_> =
                    self.links.connected().into_iter().filter_map(|peer| self.links.connection(peer).ok()).collect();
                if peers.is_empty() {
                    self.probe_seeds().await;
                    continue;
                }
                send_order(&peers.swap_remove(turn % peers.len()), order).await.map(drop)
            } else {
                if voters.len() == 1 && voters.contains(&self.id) {
                    self.probe_seeds().await;
                }
                continue;
            };
            if result == Err(Setback::Removed) {
                self.removed.store(true, Relaxed);
                self.links.warn(Setback::Removed.to_string());
                return std::future::pending().await;
            }
        }
    }

    /// A node with a cluster of its own cannot join another. Dialling says so in both logs.
    async fn probe_seeds(&self) {
        for seed in &self.join {
            let address = tokio::net::lookup_host(seed).await.ok().and_then(|mut found| found.next());
            if let Some(address) = address.filter(|address| self.member().address != Some(*address))
                && let Err(error) = self.links.dial(address).await
            {
                self.links.warn(format!("cannot reach {seed}, named in mesh.join: {error:#}"));
            }
        }
    }

    fn member(&self) -> Member {
        let recorded = self.membership().membership().get_node(&self.id).and_then(|member| member.address);
        let address = self.links.identity().address;
        // Until a peer has said how it sees this node, the recorded address beats a wildcard.
        let is_vague =
            address.zip(recorded).is_some_and(|(own, old)| own.ip().is_unspecified() && own.port() == old.port());
        Member { address: if is_vague { recorded } else { address }, ..self.description.clone() }
    }

    /// Whatever arrives while one batch is being written goes into the next.
    pub(crate) async fn write_batches(self: Arc<Self>, mut submissions: mpsc::Receiver<Submission>) {
        while let Some(first) = submissions.recv().await {
            let mut bytes = 0;
            let waiting = std::iter::from_fn(|| submissions.try_recv().ok());
            let (mut commands, mut replies) = (Vec::new(), Vec::new());
            for (command, reply) in [first].into_iter().chain(waiting).take(BATCH_COMMANDS) {
                bytes += donar_core::encode(&command).len();
                commands.push(command);
                replies.push(reply);
                if bytes > BATCH_BYTES {
                    break;
                }
            }
            match self.order(Order::Write(commands)).await {
                Ok(done) => {
                    replies.into_iter().zip(done.outcomes).for_each(|(reply, outcome)| drop(reply.send(Ok(outcome))))
                }
                Err(setback) => replies.into_iter().for_each(|reply| drop(reply.send(Err(setback.clone())))),
            }
        }
    }
}
