//! What a node can say of itself and its cluster: who is a member, who leads, and whether it can
//! take updates.

use crate::messages::Error;
use crate::raft::Member;
use crate::{Mesh, is_majority, upkeep};
use donar_core::id::NodeId;
use donar_core::report::NodeStatus;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How often a node that waits for a quorum looks again.
const QUORUM_POLL: Duration = Duration::from_millis(10);

impl Mesh {
    /// Whether this node leads, and reaches a majority.
    pub fn is_leading(&self) -> bool {
        self.links.ping().leading
    }

    /// Whether the cluster has removed this node.
    pub fn is_removed(&self) -> bool {
        self.removed.load(Relaxed)
    }

    /// Says why this node cannot take updates, if it cannot.
    pub fn check_quorum(&self) -> Result<(), Error> {
        self.check_own_state()?;
        let voters = self.voters();
        let reached = voters.iter().filter(|voter| self.reaches(**voter)).count();
        if is_majority(reached, voters.len()) {
            return Ok(());
        }
        Err(Error::Temporary(format!(
            "no quorum: this node reaches {reached} of {} voters, and an update needs a majority",
            voters.len()
        )))
    }

    /// Waits that long at most for [`check_quorum`](Self::check_quorum) to succeed.
    pub async fn await_quorum(&self, patience: Duration) -> Result<(), Error> {
        let deadline = self.now() + patience;
        while let Err(cause) = self.check_quorum() {
            if self.now() >= deadline {
                return Err(cause);
            }
            tokio::time::sleep(QUORUM_POLL).await;
        }
        Ok(())
    }

    /// Fails for a fault of this node, whatever the state of its peers.
    pub(crate) fn check_own_state(&self) -> Result<(), Error> {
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
            let member = if *id == self.id {
                &self.description
            } else {
                recorded
            };
            (member.clone(), self.reaches(*id))
        };
        self.membership().nodes().map(member).collect()
    }

    /// The status of each member, in the order of their names.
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
}
