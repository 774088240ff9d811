//! Finds and repairs a catalog that differs from its peers'.
//!
//! Raft takes two entries with the same index and term to be the same. Old copies of disks can
//! break that. So nodes hash their catalogs at the same indices, and say the hashes in their pings.

use crate::messages::{Call, Digest, Response};
use crate::{Mesh, is_majority};
use anyhow::{Context, Result, bail, ensure};
use donar_core::catalog::Catalog;
use donar_core::id::NodeId;
use donar_core::wire::snapshot;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A catalog that has not changed for this long is hashed, since idle peers will hash the same one.
const INTERVAL: Duration = Duration::from_millis(500);
/// After hashing, a node rests this many times as long, so that a large catalog takes little of a
/// core.
const REST_FACTOR: u32 = 20;
/// A peer that is a few hashes ahead or behind still has one to compare.
const DIGESTS_PER_PING: usize = 4;

/// What the hashes at one index say about this node's.
#[derive(Debug, PartialEq)]
enum Finding {
    /// It is right, or nobody disagrees.
    Sound,
    /// It differs from this peer's, and too few have spoken to tell which is right.
    Disputed(NodeId),
    /// This peer's is right.
    Wrong(NodeId),
}

/// A majority of voters decides. Where all have spoken and there is none, the leader does.
fn judge(
    own: NodeId,
    hashes: &BTreeMap<NodeId, u64>,
    voters: &BTreeSet<NodeId>,
    leader: Option<NodeId>,
) -> Finding {
    let own_hash = hashes.get(&own);
    let Some((dissenter, _)) = hashes.iter().find(|(_, hash)| Some(*hash) != own_hash) else {
        return Finding::Sound;
    };
    let votes_for = |hash: &u64| {
        voters
            .iter()
            .filter(|voter| hashes.get(voter) == Some(hash))
            .count()
    };
    let with_majority = hashes
        .iter()
        .find(|(_, hash)| is_majority(votes_for(hash), voters.len()))
        .map(|(node, _)| *node);
    let have_all_spoken = voters.iter().all(|voter| hashes.contains_key(voter));
    match with_majority.or(leader.filter(|_| have_all_spoken)) {
        Some(winner) if hashes.get(&winner) == own_hash => Finding::Sound,
        Some(winner) => Finding::Wrong(winner),
        None => Finding::Disputed(*dissenter),
    }
}

impl Mesh {
    /// Hashes the catalog now and then, and compares the hashes with those of peers.
    pub(crate) async fn keep_auditing(self: Arc<Self>) {
        let mut previous_index = 0;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let index = self.applied().index();
            let due = self.catalog_to_hash(index == previous_index);
            previous_index = index;
            let started = Instant::now();
            if let Some((index, catalog)) = due {
                self.publish_digest(index, catalog).await;
            }
            let rest = REST_FACTOR * started.elapsed();
            self.compare_digests().await;
            tokio::time::sleep(rest).await;
        }
    }

    /// The checkpoint that waits, or else an idle catalog that is not yet hashed, with its index.
    fn catalog_to_hash(&self, is_idle: bool) -> Option<(u64, Catalog)> {
        let is_alone = self.membership().nodes().count() <= 1;
        let last_hashed = self.links.ping().digests.last().map(|digest| digest.index);
        let mut applied = self.applied();
        let checkpoint = applied.checkpoint.take();
        if is_alone {
            return None;
        }
        let is_due = is_idle && last_hashed != Some(applied.index());
        checkpoint.or_else(|| is_due.then(|| (applied.index(), applied.catalog.contents())))
    }

    async fn publish_digest(&self, index: u64, catalog: Catalog) {
        let Ok(hash) = tokio::task::spawn_blocking(move || snapshot::digest(&catalog)).await else {
            return;
        };
        let digests = &mut self.links.ping().digests;
        digests.push(Digest { index, hash });
        if digests.len() > DIGESTS_PER_PING {
            digests.remove(0);
        }
    }

    async fn compare_digests(&self) {
        let digests = self.links.ping().digests.clone();
        for own in digests {
            let index = own.index;
            let hashes = self.hashes_beside(own);
            match judge(self.id, &hashes, &self.voters(), self.leader()) {
                Finding::Sound => {}
                Finding::Disputed(peer) => {
                    let peer = self.name_of(peer);
                    self.links.warn(format!(
                        "the catalog differs from {peer}'s; more voters must say which is right"
                    ));
                }
                Finding::Wrong(peer) => {
                    let name = self.name_of(peer);
                    self.links.warn(format!(
                        "this node's catalog differs at index {index}, so it takes {name}'s"
                    ));
                    if let Err(error) = self.repair(peer).await {
                        self.applied().abandon_repair();
                        self.links
                            .warn(format!("cannot take {name}'s catalog: {error:#}"));
                    }
                    return;
                }
            }
        }
    }

    /// The hash of each node that has one for the same index, this node included.
    fn hashes_beside(&self, own: Digest) -> BTreeMap<NodeId, u64> {
        let mut hashes = BTreeMap::from([(self.id, own.hash)]);
        for (peer, ping) in self.links.peers().pings(self.now()) {
            let digest = ping.digests.iter().find(|digest| digest.index == own.index);
            hashes.extend(digest.map(|digest| (peer, digest.hash)));
        }
        hashes
    }

    fn name_of(&self, node: NodeId) -> String {
        self.membership()
            .membership()
            .get_node(&node)
            .map(|member| member.name.clone())
            .unwrap_or_default()
    }

    /// Replaces this node's catalog by a peer's. Updates go on meanwhile, and those that the peer's
    /// catalog lacks are applied to it too.
    async fn repair(&self, peer: NodeId) -> Result<()> {
        let least_index = self.applied().begin_repair();
        let call = Call::Catalog { least_index };
        let response = self.links.link(peer)?.call(&call).await?;
        let Response::Catalog { index, bytes } = response else {
            bail!("it answered another call");
        };
        let catalog = tokio::task::spawn_blocking(move || snapshot::decode(&bytes)).await??;
        let has_caught_up = self.await_applied(index, self.patience()).await;
        ensure!(has_caught_up, "this node is too far behind it");
        self.applied().finish_repair(index, catalog)?;
        self.links.ping().digests.clear();
        // The services that it has gained may have drains.
        self.links.hang_up();
        self.replace_log_by_snapshot()
            .await
            .context("it is in use, but not stored")?;
        self.links.counters.repairs.fetch_add(1, Relaxed);
        tracing::info!("the catalog is repaired");
        Ok(())
    }

    /// Saves a snapshot and purges the log. Otherwise a restart would apply the wrong entries
    /// again, and a new member could be sent them.
    async fn replace_log_by_snapshot(&self) -> Result<()> {
        let machine = self.machine.clone();
        let saved = tokio::task::spawn_blocking(move || machine.save_snapshot()).await??;
        // openraft purges only up to a snapshot that it has asked for itself.
        self.raft.trigger().snapshot().await?;
        let last = saved.meta.last_log_id;
        let _ = self
            .raft
            .wait(Some(self.patience()))
            .metrics(|metrics| metrics.snapshot >= last, "")
            .await;
        self.raft
            .trigger()
            .purge_log(last.map_or(0, |last| last.index))
            .await?;
        Ok(())
    }

    /// This node's part in a peer's repair.
    pub(crate) async fn copy_catalog(&self, least_index: u64) -> Result<Response> {
        let has_caught_up = self.await_applied(least_index, self.patience()).await;
        ensure!(has_caught_up, "it is too far behind");
        let (index, catalog) = {
            let applied = self.applied();
            (applied.index(), applied.catalog.clone())
        };
        let bytes = tokio::task::spawn_blocking(move || snapshot::encode(&catalog)).await?;
        Ok(Response::Catalog { index, bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Node 0 judges, nodes below `voters` vote, and node 1 leads.
    fn finding(hashes: &[u64], voters: u64) -> Finding {
        judge(
            0,
            &(0..).zip(hashes.iter().copied()).collect(),
            &(0..voters).collect(),
            Some(1),
        )
    }

    #[test]
    fn a_majority_of_voters_is_right_even_against_the_leader_and_learners() {
        assert_eq!(finding(&[7, 7, 7], 3), Finding::Sound);
        assert_eq!(finding(&[7, 8, 7, 8, 8], 3), Finding::Sound);
        assert_eq!(finding(&[7, 8, 8], 3), Finding::Wrong(1));
    }

    #[test]
    fn without_a_majority_the_leader_is_right_once_all_have_spoken() {
        assert_eq!(finding(&[7, 8], 3), Finding::Disputed(1));
        assert_eq!(finding(&[7, 8], 2), Finding::Wrong(1));
        assert_eq!(finding(&[7, 8, 9], 3), Finding::Wrong(1));
    }
}
