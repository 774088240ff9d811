//! What a node does once it has joined: it keeps the log's record of it true, offers itself as a
//! voter, and notices its removal.

use super::Seed;
use crate::membership::AUTOMATIC_VOTERS;
use crate::messages::Error;
use crate::proposals::propose_through;
use crate::store::keys;
use crate::{Mesh, TICK};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const CHECK_INTERVAL: Duration = TICK.saturating_mul(2);

impl Mesh {
    /// Checks this node's record again and again, until the node is removed.
    pub(crate) async fn keep_record(self: Arc<Self>) {
        for turn in 0.. {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let has_joined = matches!(self.disk.get(keys::JOINED), Ok(Some(true)));
            if !has_joined {
                continue;
            }
            let result = self.check_record(turn).await;
            if result == Err(Error::Removed) {
                self.removed.store(true, Relaxed);
                self.links.warn(Error::Removed.to_string());
                return std::future::pending().await;
            }
        }
    }

    /// Applies again if there is cause to. Without a quorum, `turn` picks the peer to ask.
    async fn check_record(self: &Arc<Self>, turn: usize) -> Result<(), Error> {
        let voters = self.voters();
        let peers = self.links.connected();
        if self.check_quorum().is_err() && !peers.is_empty() {
            // Nobody dials a removed node, but its own connections still work.
            let peer = &peers[turn % peers.len()];
            propose_through(peer, self.application(true)).await?;
            return Ok(());
        }
        let is_current = self.membership().membership().get_node(&self.id) == Some(&self.member());
        let is_needed = voters.len() < AUTOMATIC_VOTERS && !voters.contains(&self.id);
        if self.check_quorum().is_ok() && (!is_current || is_needed) {
            self.propose(self.application(true), 0).await?;
            return Ok(());
        }
        if peers.is_empty() {
            self.probe_seeds().await;
        }
        Ok(())
    }

    /// If a seed is of another cluster, dialling it says so in both logs, or makes an empty one
    /// give way.
    async fn probe_seeds(self: &Arc<Self>) {
        for (name, seed) in self.dial_seeds(self.join.clone()).join_all().await {
            if let Seed::Unreachable(error) = seed {
                self.links.warn(format!(
                    "cannot reach {name}, named in mesh.join: {error:#}"
                ));
            }
        }
    }
}
