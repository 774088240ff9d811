//! A node's standing tasks: keeping links to the members, steering elections, compacting a large
//! log, and watching its own disk.

use crate::messages::Error;
use crate::raft::Member;
use crate::{Mesh, TICK, lock};
use donar_core::id::NodeId;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::task::JoinSet;

/// A disk that takes this long for a write counts as hung.
const STALL: Duration = Duration::from_secs(5);
pub const STALLED: &str = "this node's disk does not finish a write";
const STALL_CHECK_INTERVAL: Duration = TICK.saturating_mul(5);
/// openraft counts only entries, so a few large ones would never lead to a snapshot.
const LOG_BYTES_PER_SNAPSHOT: usize = 64 << 20;
/// A vote gets this long to come back, even if a packet is lost, before another election may start.
const ROUND_TRIPS_PER_ELECTION: u32 = 4;

/// The task that dials each peer. Dropping one ends it.
type Diallers = BTreeMap<(NodeId, SocketAddr), JoinSet<()>>;

impl Mesh {
    /// Does the periodic work, at each tick and whenever Raft's state changes.
    pub(crate) async fn keep_up(self: Arc<Self>) {
        let mut diallers = Diallers::new();
        let mut changes = self.raft.server_metrics();
        let mut last_vote = self.metrics.borrow().vote;
        loop {
            let vote = self.metrics.borrow().vote;
            if vote != last_vote {
                *lock(&self.raft_heard) = self.now();
                last_vote = vote;
            }
            self.dial_members(&mut diallers);
            self.steer_elections();
            self.describe_cluster();
            self.links.held().expire();
            self.compact_if_large().await;
            if let Err(Error::Permanent(cause)) = self.check_own_state() {
                self.links.warn(cause);
            }
            let change = tokio::time::timeout(TICK, changes.changed()).await;
            let has_raft_stopped = matches!(change, Ok(Err(_)));
            if has_raft_stopped {
                tokio::time::sleep(TICK).await;
            }
        }
    }

    /// Keeps one dialling task for each other member, at its latest address.
    fn dial_members(&self, diallers: &mut Diallers) {
        let membership = self.membership();
        let mut peers = self.links.peers();
        let address = |(id, member): (&NodeId, &Member)| {
            let said = peers.callers.get(id).and_then(|caller| caller.address);
            Some((*id, said.or(member.address)?))
        };
        let wanted: Vec<_> = membership
            .nodes()
            .filter(|(id, _)| **id != self.id)
            .filter_map(address)
            .collect();
        peers.set_members(wanted.iter().map(|(id, _)| *id).collect());
        drop(peers);

        diallers.retain(|peer, _| wanted.contains(peer));
        for (id, address) in wanted {
            let start = || JoinSet::from_iter([self.links.clone().keep_dialling(id, address)]);
            diallers.entry((id, address)).or_insert_with(start);
        }
    }

    /// Lets this node stand for election only while it could win, and no leader is heard.
    ///
    /// openraft has no pre-vote, and fixed timeouts. Left alone, a node that was cut off would come
    /// back with a high term and unseat the leader, and a far candidate would never wait for its
    /// votes.
    fn steer_elections(&self) {
        if let Some(voter) = self.stand_in.lost_voter()
            && self.reaches(voter)
        {
            self.stand_in.end();
        }
        let has_quorum = self.check_quorum().is_ok();
        let could_win = has_quorum || self.stand_in.lost_voter().is_some();
        let has_leader = self
            .links
            .peers()
            .pings(self.now())
            .any(|(_, ping)| ping.leading);
        let quiet_time = self.now().saturating_sub(*lock(&self.raft_heard));
        let has_waited = quiet_time >= ROUND_TRIPS_PER_ELECTION * self.round_trip_to_voters();
        self.raft
            .runtime_config()
            .elect(could_win && !has_leader && has_waited);
        self.links.ping().leading = has_quorum && self.leader() == Some(self.id);
    }

    /// The round trip to the farthest voter. Learners do not count, so a far one does not slow an
    /// election among near voters.
    fn round_trip_to_voters(&self) -> Duration {
        let links = self
            .voters()
            .into_iter()
            .filter_map(|voter| self.links.link(voter).ok());
        links
            .map(|link| link.round_trip())
            .max()
            .unwrap_or_default()
    }

    /// Keeps what this node's greetings say of its cluster true.
    pub(crate) fn describe_cluster(&self) {
        let applied = self.applied();
        if let Some(cluster) = &mut self.links.identity().cluster {
            // A node that is still joining knows more from its seed than from its catalog.
            cluster.has_data |= !applied.catalog.is_empty();
            cluster.level = cluster.level.max(applied.catalog.level());
        }
    }

    async fn compact_if_large(&self) {
        if self.log.appended.load(Relaxed) > LOG_BYTES_PER_SNAPSHOT {
            self.log.appended.store(0, Relaxed);
            let _ = self.raft.trigger().snapshot().await;
        }
    }

    /// Notices when the disk hangs. Pings go on meanwhile, so a leader would otherwise keep a lead
    /// that it cannot use.
    pub(crate) async fn watch_for_stalls(self: Arc<Self>) {
        loop {
            let mut answer = std::pin::pin!(self.raft.with_raft_state(|_| ()));
            if tokio::time::timeout(STALL, &mut answer).await.is_err() {
                self.links.warn(STALLED.into());
                self.stalled.store(true, Relaxed);
                let _ = answer.await;
                self.stalled.store(false, Relaxed);
            }
            tokio::time::sleep(STALL_CHECK_INTERVAL).await;
        }
    }
}
