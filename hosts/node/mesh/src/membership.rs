//! How the leader admits, promotes and removes nodes.

use crate::messages::{Applicant, Committed, Error, Proposal};
use crate::proposals::RETRY;
use crate::raft::Member;
use crate::{Mesh, is_majority};
use donar_core::id::NodeId;
use donar_core::presence::SILENT;
use openraft::ChangeMembers;
use std::collections::BTreeSet;
use std::sync::Arc;
use tokio::sync::MutexGuard;

/// Nodes are made voters as they join, up to this many.
pub const AUTOMATIC_VOTERS: usize = 3;
/// A node may vote once it lacks no more entries than this; it would hold up commits otherwise.
const CAUGHT_UP_ENTRIES: u64 = 50;

impl Mesh {
    /// Carries out a proposal to join, promote or remove. Only the leader may call it.
    pub(crate) async fn change_membership(
        self: Arc<Self>,
        proposal: Proposal,
    ) -> Result<Committed, Error> {
        let _one_at_a_time = self.lock_membership().await?;
        match proposal {
            Proposal::Join(applicant) => self.admit(applicant).await?,
            Proposal::Promote(id) => self.promote(id, &[]).await?,
            Proposal::Remove(id) => self.remove(id).await?,
            Proposal::Write(_) => {}
        }
        Ok(Committed {
            index: self.applied().index(),
            outcomes: Vec::new(),
        })
    }

    /// While the guard lives, the membership is known and stays as it is.
    pub(crate) async fn lock_membership(&self) -> Result<MutexGuard<'_, ()>, Error> {
        let confirmed = async {
            let guard = self.changing_membership.lock().await;
            // Only a leader that a majority confirms knows who is a member.
            self.raft.ensure_linearizable().await.ok()?;
            Some(guard)
        };
        let guard = tokio::time::timeout(self.patience(), confirmed)
            .await
            .ok()
            .flatten();
        guard.ok_or_else(|| Error::temporary("no quorum: a majority of voters does not answer"))
    }

    /// Begins to answer for the other of two voters, if the applicant is that voter with an empty
    /// disk.
    pub(crate) fn stand_in_if_needed(&self, applicant: &Applicant) {
        if applicant.was_member {
            return;
        }
        let membership = self.membership();
        let voter_sets = membership.membership().get_joint_config();
        let is_one_of_two =
            |id: NodeId| id != self.id && voter_sets.contains(&[self.id, id].into());
        let lost = self
            .namesakes(applicant)
            .into_iter()
            .find(|id| is_one_of_two(*id) && !self.reaches(*id));
        // Just after a start, the voter may merely not have been heard yet.
        if let Some(lost) = lost
            && !self.is_starting()
        {
            self.links.warn(format!(
                "{} has lost its disk, so this node replaces it alone",
                applicant.member.name
            ));
            self.stand_in.begin(lost, self.patience());
        }
    }

    /// The other members with the applicant's name.
    fn namesakes(&self, applicant: &Applicant) -> Vec<NodeId> {
        let membership = self.membership();
        let others = membership.nodes().filter(|(id, _)| **id != applicant.id);
        others
            .filter(|(_, member)| member.name == applicant.member.name)
            .map(|(id, _)| *id)
            .collect()
    }

    /// Makes the applicant a member, or brings its description up to date.
    ///
    /// A new node under an old name is that node with an empty disk. It takes over the old one's
    /// role under its new id, since a voter that has forgotten its votes would be unsafe.
    async fn admit(&self, applicant: Applicant) -> Result<(), Error> {
        let namesakes = self.namesakes(&applicant);
        let Applicant {
            id,
            member,
            was_member,
            highest_level,
        } = applicant;
        let recorded = self.membership().membership().get_node(&id).cloned();
        if recorded.is_none() && was_member {
            return Err(Error::Removed);
        }
        if recorded.is_none() && highest_level < self.level() {
            let level = self.level();
            return Err(Error::Permanent(format!(
                "{} lacks the cluster's feature level {level}",
                member.name
            )));
        }
        if namesakes.iter().any(|other| self.reaches(*other)) {
            return Err(Error::Temporary(format!(
                "another running node is named {}",
                member.name
            )));
        }
        if recorded.as_ref() != Some(&member) {
            self.change(ChangeMembers::SetNodes([(id, member)].into()))
                .await?;
        }
        let voters = self.voters();
        if voters.len() < AUTOMATIC_VOTERS || namesakes.iter().any(|other| voters.contains(other)) {
            self.promote(id, &namesakes).await?;
        }
        for other in namesakes {
            self.remove(other).await?;
        }
        Ok(())
    }

    /// Makes a member a voter, in the place of the `replaced` ones.
    async fn promote(&self, id: NodeId, replaced: &[NodeId]) -> Result<(), Error> {
        if self.membership().membership().get_node(&id).is_none() {
            return Err(Error::Permanent("there is no such node".into()));
        }
        let mut voters = self.voters();
        if !voters.contains(&id) && !self.has_caught_up(id) {
            return Err(Error::temporary(
                "the node has yet to catch up with the log",
            ));
        }
        voters.retain(|voter| !replaced.contains(voter));
        voters.insert(id);
        self.set_voters(voters).await
    }

    fn has_caught_up(&self, id: NodeId) -> bool {
        let is_reached = self.reaches(id);
        let metrics = self.metrics.borrow();
        let matched = metrics
            .replication
            .as_ref()
            .and_then(|progress| *progress.get(&id)?);
        let last_index = metrics.last_log_index.unwrap_or(0);
        is_reached && matched.is_some_and(|log| log.index + CAUGHT_UP_ENTRIES >= last_index)
    }

    async fn remove(&self, id: NodeId) -> Result<(), Error> {
        let mut voters = self.voters();
        voters.remove(&id);
        self.set_voters(voters).await?;
        if self.membership().membership().get_node(&id).is_some() {
            self.change(ChangeMembers::RemoveNodes([id].into())).await?;
        }
        Ok(())
    }

    async fn set_voters(&self, voters: BTreeSet<NodeId>) -> Result<(), Error> {
        if self.membership().membership().get_joint_config()[..] == [voters.clone()] {
            return Ok(());
        }
        // A change that the new majority cannot commit would block the log.
        if !self.hears_majority_afresh(&voters).await {
            return Err(Error::Permanent(
                "the mesh would be left without a reachable majority of voters".into(),
            ));
        }
        self.change(ChangeMembers::ReplaceAllVoters(voters)).await
    }

    /// Waits to hear from a majority of these voters. What was heard before the call does not
    /// count.
    async fn hears_majority_afresh(&self, voters: &BTreeSet<NodeId>) -> bool {
        let asked = self.now();
        loop {
            let presence = self.presence();
            let now = self.now();
            let is_heard = |voter: &&NodeId| {
                **voter == self.id
                    || presence
                        .silence(**voter, now)
                        .is_some_and(|silence| silence < now - asked)
            };
            if is_majority(voters.iter().filter(is_heard).count(), voters.len()) {
                return true;
            }
            if now > asked + SILENT {
                return false;
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    async fn change(&self, change: ChangeMembers<NodeId, Member>) -> Result<(), Error> {
        let written = self
            .raft
            .change_membership(change, false)
            .await
            .map_err(Error::temporary)?;
        // The next step reads the membership from the metrics, which follow a moment later.
        self.await_applied(written.log_id.index, self.patience())
            .await;
        Ok(())
    }
}
