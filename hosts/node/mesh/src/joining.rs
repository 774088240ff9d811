//! How a node joins a cluster or founds one, and stays a member under a true description.
//!
//! A node with an empty disk cannot tell a new cluster from a lost disk. So it founds one only when
//! every other node in `mesh.join` has said that it has none, and then only the first by name does.

use crate::link::{Link, Rival};
use crate::membership::AUTOMATIC_VOTERS;
use crate::messages::{Applicant, Cluster, Error, Hello, Proposal};
use crate::proposals::propose_through;
use crate::raft::Member;
use crate::store::keys;
use crate::{Mesh, TICK};
use anyhow::{Context, Result};
use donar_core::features::Level;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::task::JoinSet;

/// If this node has lost its disk, its old peers dial it within a second. It listens this long before it founds.
const FOUNDING_WAIT: Duration = Duration::from_millis(1500);
/// Joining takes a few tries even when all is well, so failures are not logged at first.
const QUIET_START: Duration = Duration::from_secs(3);
const TRIES_PER_SEED: usize = 5;
/// How long a new member waits for the log before it asks again.
const CATCHING_UP_TIME: Duration = Duration::from_secs(1);
const CATCHING_UP_ROUND_TRIPS: u32 = 8;

/// What came of dialling a node to join through.
enum Seed {
    ThisNode,
    Unreachable(anyhow::Error),
    WithoutCluster(Hello),
    InCluster(Link, Cluster),
}

impl Mesh {
    /// Returns once this node is a member and has what the cluster has stored, or has to give way.
    /// A node that has been a member before answers from its own disk, and does not wait.
    pub async fn enter(self: &Arc<Self>) -> Result<()> {
        while self.disk.get(keys::JOINED)?.is_none() && !self.is_giving_way() {
            if self.try_to_enter().await? {
                self.disk.put(keys::JOINED, &true)?;
            } else {
                tokio::time::sleep(TICK).await;
            }
        }
        Ok(())
    }

    pub fn is_giving_way(&self) -> bool {
        self.links.rival.borrow().is_some()
    }

    /// Resolves if this node's cluster is empty and meets an older one. The node must then stop
    /// the mesh, call [`give_way`](crate::give_way), and start it again.
    pub async fn rival(&self) -> Rival {
        let mut changes = self.links.rival.subscribe();
        loop {
            if let Some(rival) = changes.borrow_and_update().clone() {
                return rival;
            }
            let _ = changes.changed().await;
        }
    }

    /// Asks every seed once. Only the disk makes this fail.
    async fn try_to_enter(self: &Arc<Self>) -> Result<bool> {
        if self.disk.get(keys::FOUNDER)?.is_some() {
            self.found().await?;
            return Ok(true);
        }
        let mut is_listed = self.join.is_empty();
        let mut has_doubts = false;
        let mut without_cluster = Vec::new();
        let mut dialling = self.dial_seeds(self.seeds()?);
        while let Some(dialled) = dialling.join_next().await {
            let (name, seed) = dialled?;
            match seed {
                Seed::ThisNode => is_listed = true,
                Seed::WithoutCluster(hello) => without_cluster.push((name, hello)),
                Seed::Unreachable(error) => {
                    self.report_waiting(&name, &format!("{error:#}"));
                    has_doubts = true;
                }
                Seed::InCluster(link, cluster) => {
                    self.adopt_cluster(cluster)?;
                    if self.join_through(&name, &link).await {
                        return Ok(true);
                    }
                    has_doubts = true;
                }
            }
        }
        if !is_listed {
            const CAUSE: &str = "it has no cluster either; to found one, give all nodes one mesh.join that names them all";
            without_cluster
                .iter()
                .for_each(|(name, _)| self.report_waiting(name, CAUSE));
        }
        if has_doubts {
            return Ok(false);
        }
        // Until now this node might have been listed, and others had to wait for it.
        self.links.identity().may_found = is_listed;
        let goes_first = |hello: &Hello| {
            hello.may_found && (&hello.name, hello.id) < (&self.description.name, self.id)
        };
        let is_first = !without_cluster.iter().any(|(_, hello)| goes_first(hello));
        if !(is_listed && is_first && self.has_no_old_peers().await) {
            return Ok(false);
        }
        self.found().await?;
        Ok(true)
    }

    fn seeds(&self) -> Result<BTreeSet<String>> {
        let caller = self.links.peers().latest_address;
        let addresses = caller.into_iter().chain(self.disk.get(keys::SEED)?);
        Ok(self
            .join
            .iter()
            .cloned()
            .chain(addresses.map(|address| address.to_string()))
            .collect())
    }

    fn dial_seeds(
        self: &Arc<Self>,
        seeds: impl IntoIterator<Item = String>,
    ) -> JoinSet<(String, Seed)> {
        let dial = |name: String| {
            let mesh = self.clone();
            async move {
                let seed = mesh
                    .dial_seed(&name)
                    .await
                    .unwrap_or_else(Seed::Unreachable);
                (name, seed)
            }
        };
        seeds.into_iter().map(dial).collect()
    }

    async fn dial_seed(&self, name: &str) -> Result<Seed> {
        let found = tokio::net::lookup_host(name).await?;
        let is_v6 = self
            .member()
            .address
            .is_some_and(|address| address.is_ipv6());
        let address = found
            .min_by_key(|address| address.is_ipv6() != is_v6)
            .context("it has no address")?;
        // Behind NAT, a node may be unable to dial its own advertised address.
        if [self.bound, self.description.address].contains(&Some(address)) {
            return Ok(Seed::ThisNode);
        }
        let (link, hello) = self.links.dial(address).await?;
        Ok(match hello.cluster {
            _ if hello.id == self.id => Seed::ThisNode,
            Some(cluster) => Seed::InCluster(link, cluster),
            None => Seed::WithoutCluster(hello),
        })
    }

    fn report_waiting(&self, seed: &str, cause: &str) {
        if self.now() > QUIET_START || cause.contains("mesh keys") {
            self.links
                .warn(format!("waiting to join through {seed}: {cause}"));
        }
    }

    /// Whether this node has listened for long enough, and no node of a cluster has called.
    async fn has_no_old_peers(&self) -> bool {
        if self.bound.is_some() && !self.founds_at_once && self.now() < FOUNDING_WAIT {
            return false;
        }
        self.links.await_handshakes().await;
        self.links.peers().latest_address.is_none() && self.links.identity().cluster.is_none()
    }

    async fn found(&self) -> Result<()> {
        self.disk.put(keys::FOUNDER, &true)?;
        let founded = donar_system::now();
        self.adopt_cluster(Cluster {
            id: crate::random_id(),
            founded,
            has_data: false,
            level: Level::FIRST,
        })?;
        if !self.raft.is_initialized().await? {
            self.raft
                .initialize(BTreeMap::from([(self.id, self.member())]))
                .await?;
        }
        self.raft.wait(None).current_leader(self.id, "").await?;
        tracing::info!("founded a new cluster");
        Ok(())
    }

    fn adopt_cluster(&self, cluster: Cluster) -> Result<()> {
        if self.links.identity().cluster.is_none() {
            self.disk.put(keys::FOUNDED, &cluster.founded)?;
            self.disk.put(keys::CLUSTER, &cluster.id)?;
            self.links.identity().cluster = Some(cluster);
        }
        Ok(())
    }

    /// Returns whether this node is now a member, and has the log up to its joining.
    async fn join_through(&self, seed: &str, link: &Link) -> bool {
        let patience = CATCHING_UP_TIME + CATCHING_UP_ROUND_TRIPS * link.round_trip();
        for _ in 0..TRIES_PER_SEED {
            let cause = match propose_through(link, self.application(false)).await {
                Ok(committed) if self.await_applied(committed.index, patience).await => {
                    tracing::info!(through = seed, "joined the cluster");
                    return true;
                }
                Ok(_) => {
                    "this node has yet to receive the log; can peers reach its mesh address?".into()
                }
                Err(error) => error.to_string(),
            };
            self.report_waiting(seed, &cause);
            tokio::time::sleep(TICK).await;
        }
        false
    }

    /// Keeps this node's record true, offers it as a voter, and notices its removal.
    pub(crate) async fn keep_record(self: Arc<Self>) {
        for turn in 0.. {
            tokio::time::sleep(2 * TICK).await;
            let has_joined = matches!(self.disk.get(keys::JOINED), Ok(Some(true)));
            if has_joined && self.check_record(turn).await == Err(Error::Removed) {
                self.removed.store(true, Relaxed);
                self.links.warn(Error::Removed.to_string());
                return std::future::pending().await;
            }
        }
    }

    async fn check_record(self: &Arc<Self>, turn: usize) -> Result<(), Error> {
        let voters = self.voters();
        let peers = self.links.connected();
        if self.check_quorum().is_err() && !peers.is_empty() {
            // Nobody dials a removed node, but its own connections still work.
            return propose_through(&peers[turn % peers.len()], self.application(true))
                .await
                .map(drop);
        }
        let is_current = self.membership().membership().get_node(&self.id) == Some(&self.member());
        let is_needed = voters.len() < AUTOMATIC_VOTERS && !voters.contains(&self.id);
        if self.check_quorum().is_ok() && (!is_current || is_needed) {
            return self.propose(self.application(true), 0).await.map(drop);
        }
        if peers.is_empty() {
            self.probe_seeds().await;
        }
        Ok(())
    }

    /// If a seed is of another cluster, dialling it says so in both logs, or makes an empty one give way.
    async fn probe_seeds(self: &Arc<Self>) {
        for (name, seed) in self.dial_seeds(self.join.clone()).join_all().await {
            if let Seed::Unreachable(error) = seed {
                self.links.warn(format!(
                    "cannot reach {name}, named in mesh.join: {error:#}"
                ));
            }
        }
    }

    fn application(&self, was_member: bool) -> Proposal {
        Proposal::Join(Applicant {
            id: self.id,
            member: self.member(),
            was_member,
            highest_level: Level::HIGHEST,
        })
    }

    fn member(&self) -> Member {
        let recorded = self
            .membership()
            .membership()
            .get_node(&self.id)
            .and_then(|member| member.address);
        let address = self.links.identity().address;
        // Until a peer has said how it sees this node, the recorded address beats a wildcard.
        let is_vague = address
            .zip(recorded)
            .is_some_and(|(own, old)| own.ip().is_unspecified() && own.port() == old.port());
        Member {
            address: if is_vague { recorded } else { address },
            ..self.description.clone()
        }
    }
}
