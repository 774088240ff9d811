//! How a node joins a cluster or founds one. A *seed* is a node that it tries to join through.
//!
//! A node with an empty disk cannot tell a new cluster from a lost disk. So it founds one only when
//! every other node in `mesh.join` has said that it has none, and then only the first by name does.

mod record;

use crate::link::{Link, Rival};
use crate::messages::{Applicant, Cluster, Hello, Proposal};
use crate::proposals::propose_through;
use crate::raft::Member;
use crate::store::keys;
use crate::{Mesh, TICK};
use anyhow::{Context, Result};
use donar_core::features::Level;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinSet;

/// If this node has lost its disk, its old peers dial it within a second. It listens this long
/// before it founds.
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

/// What the seeds have said, when none has let this node join.
struct Survey {
    /// This node is among the seeds, or none is configured. Only then may it found a cluster.
    is_listed: bool,
    /// Some seed has a cluster, or may have one.
    has_doubts: bool,
    /// The seeds that have no cluster, by name.
    without_cluster: Vec<(String, Hello)>,
}

impl Mesh {
    /// Returns once this node is a member and has what the cluster has stored, or has to give way.
    /// A node that has been a member before answers from its own disk, and does not wait.
    pub async fn enter(self: &Arc<Self>) -> Result<()> {
        while self.disk.get(keys::JOINED)?.is_none() && !self.is_giving_way() {
            let has_entered = self.try_to_enter().await?;
            if has_entered {
                self.disk.put(keys::JOINED, &true)?;
            } else {
                tokio::time::sleep(TICK).await;
            }
        }
        Ok(())
    }

    /// Whether this node has met a [`rival`](Self::rival).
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

    /// Asks every seed once, and returns whether this node is now a member. Only the disk makes
    /// this fail.
    async fn try_to_enter(self: &Arc<Self>) -> Result<bool> {
        if self.disk.get(keys::FOUNDER)?.is_some() {
            self.found().await?;
            return Ok(true);
        }
        let mut survey = Survey {
            is_listed: self.join.is_empty(),
            has_doubts: false,
            without_cluster: Vec::new(),
        };
        let mut dialling = self.dial_seeds(self.seeds()?);
        while let Some(dialled) = dialling.join_next().await {
            let (name, seed) = dialled?;
            match seed {
                Seed::ThisNode => survey.is_listed = true,
                Seed::WithoutCluster(hello) => survey.without_cluster.push((name, hello)),
                Seed::Unreachable(error) => {
                    self.report_waiting(&name, &format!("{error:#}"));
                    survey.has_doubts = true;
                }
                Seed::InCluster(link, cluster) => {
                    self.adopt_cluster(cluster)?;
                    let has_joined = self.join_through(&name, &link).await;
                    if has_joined {
                        return Ok(true);
                    }
                    survey.has_doubts = true;
                }
            }
        }
        self.found_if_first(&survey).await
    }

    /// Founds a cluster if there surely is none, and no other node goes first. Returns whether it
    /// did.
    async fn found_if_first(&self, survey: &Survey) -> Result<bool> {
        if !survey.is_listed {
            const CAUSE: &str = "it has no cluster either; to found one, give all nodes one mesh.join that names them all";
            for (name, _) in &survey.without_cluster {
                self.report_waiting(name, CAUSE);
            }
        }
        if survey.has_doubts {
            return Ok(false);
        }
        // Until now this node might have been listed, and others had to wait for it.
        self.links.identity().may_found = survey.is_listed;
        let goes_first = |hello: &Hello| {
            hello.may_found && (&hello.name, hello.id) < (&self.description.name, self.id)
        };
        let is_first = !survey
            .without_cluster
            .iter()
            .any(|(_, hello)| goes_first(hello));
        let may_found = survey.is_listed && is_first && self.has_no_old_peers().await;
        if may_found {
            self.found().await?;
        }
        Ok(may_found)
    }

    /// Those in `mesh.join`, the latest node of a cluster that dialled this one, and any rival that
    /// this node gave way to.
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
        if hello.id == self.id {
            return Ok(Seed::ThisNode);
        }
        Ok(match hello.cluster {
            Some(cluster) => Seed::InCluster(link, cluster),
            None => Seed::WithoutCluster(hello),
        })
    }

    /// Logs why a seed has not let this node join. A wrong key is logged at once, since it will not
    /// pass.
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

    /// Stores the cluster as this node's, unless it has one already.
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
                Ok(committed) => {
                    let has_log = self.await_applied(committed.index, patience).await;
                    if has_log {
                        // It hears peers only once it knows them as members, and would refuse
                        // updates until their next pings. It has joined either way.
                        let _ = self.await_quorum(patience).await;
                        tracing::info!(through = seed, "joined the cluster");
                        return true;
                    }
                    "this node has yet to receive the log; can peers reach its mesh address?".into()
                }
                Err(error) => error.to_string(),
            };
            self.report_waiting(seed, &cause);
            tokio::time::sleep(TICK).await;
        }
        false
    }

    fn application(&self, was_member: bool) -> Proposal {
        Proposal::Join(Applicant {
            id: self.id,
            member: self.member(),
            was_member,
            highest_level: Level::HIGHEST,
        })
    }

    /// The description that the log should have of this node.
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
