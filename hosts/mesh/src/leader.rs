//! Gets orders to the leader, and carries them out there.

use crate::Mesh;
use crate::link;
use crate::messages::{Call, Done, Order, Response, Setback};
use crate::raft::Member;
use donar_core::mesh::NodeId;
use openraft::ChangeMembers;
use std::collections::BTreeSet;
use std::time::Duration;

/// Nodes are made voters as they join, up to this many.
pub const AUTOMATIC_VOTERS: usize = 3;
/// Outlasts an election.
const PATIENCE: Duration = Duration::from_secs(6);
const RETRY: Duration = Duration::from_millis(50);
/// A node may vote once it lacks no more entries than this; it would hold up commits otherwise.
const CAUGHT_UP_ENTRIES: u64 = 50;

fn passing(cause: impl std::fmt::Display) -> Setback {
    Setback::Passing(cause.to_string())
}

impl Mesh {
    /// Retries until the order is done and this node has applied it.
    pub(crate) async fn order(&self, order: Order) -> Result<Done, Setback> {
        let mut last = String::from("the leader did not answer");
        let mut sent = false;
        let attempts = async {
            loop {
                // A node that has just started has yet to hear its peers.
                match self.check_quorum() {
                    Err(Setback::Passing(cause)) if self.now() < PATIENCE / 2 => last = cause,
                    Err(Setback::Passing(cause)) if sent => {
                        return Err(passing(format!("{cause}; it may yet take effect")));
                    }
                    Err(setback) => return Err(setback),
                    Ok(()) => {
                        sent = true;
                        match self.to_leader(order.clone(), true).await {
                            Err(Setback::Passing(cause)) => last = cause,
                            result => return result,
                        }
                    }
                }
                tokio::time::sleep(RETRY).await;
            }
        };
        let Ok(result) = tokio::time::timeout(PATIENCE, attempts).await else {
            let cause = self.check_quorum().err().map_or(last, |cause| cause.to_string());
            return Err(passing(format!("{cause}; it may yet take effect")));
        };
        let done = result?;
        // It is on a majority's disks either way, and a removed node is sent no more entries.
        if !matches!(order, Order::Remove(id) if id == self.id) {
            let _ = self.raft.wait(Some(PATIENCE / 3)).applied_index_at_least(Some(done.index), "").await;
        }
        Ok(done)
    }

    pub(crate) async fn answer(&self, call: Call) -> Response {
        match call {
            Call::Append(request) => Response::Append(self.raft.append_entries(request).await),
            Call::Vote(request) => Response::Vote(self.raft.vote(request).await),
            Call::Snapshot(request) => Response::Snapshot(self.raft.install_snapshot(request).await),
            Call::Pass { to, call } => Response::Passed(self.links.pass(to, &call).await),
            Call::Lead { order, relay } => {
                let result = tokio::time::timeout(PATIENCE, self.to_leader(order, relay)).await;
                Response::Led(result.unwrap_or_else(|_| Err(passing("the leader cannot commit"))))
            }
        }
    }

    async fn to_leader(&self, order: Order, may_send: bool) -> Result<Done, Setback> {
        match self.leader() {
            Some(leader) if leader == self.id => self.lead(order).await,
            Some(leader) if may_send => {
                let response = self.links.call(leader, &Call::Lead { order, relay: false }).await;
                led(response.map_err(|_| passing("the leader is out of reach"))?)
            }
            _ => Err(passing("the mesh has no leader at the moment")),
        }
    }

    async fn lead(&self, order: Order) -> Result<Done, Setback> {
        if let Order::Write(commands) = order {
            let written = self.raft.client_write(commands).await.map_err(passing)?;
            return Ok(Done { index: written.log_id.index, outcomes: written.data });
        }
        let _one_at_a_time = self.changing_membership.lock().await;
        // Only a leader that a majority confirms knows who is a member.
        let index = self
            .raft
            .ensure_linearizable()
            .await
            .map_err(|_| passing("no quorum: a majority of voters does not answer"))?
            .map_or(0, |log| log.index);
        match order {
            Order::Join { id, member, known } => self.admit(id, member, known).await?,
            Order::Promote(id) => self.promote(id, &[]).await?,
            Order::Remove(id) => self.remove(id).await?,
            Order::Write(_) => {}
        }
        let changed = self.membership().log_id().map_or(0, |log| log.index);
        Ok(Done { index: index.max(changed), outcomes: Vec::new() })
    }

    /// A new node under an old name is that node with an empty disk. It takes over the old one's
    /// role under its new id, since a voter that has forgotten its votes would be unsafe.
    async fn admit(&self, id: NodeId, member: Member, known: bool) -> Result<(), Setback> {
        let membership = self.membership();
        let namesakes: Vec<NodeId> = membership
            .nodes()
            .filter(|(other, node)| **other != id && node.name == member.name)
            .map(|(other, _)| *other)
            .collect();
        match membership.membership().get_node(&id) {
            None if known => return Err(Setback::Removed),
            _ if namesakes.iter().any(|other| self.reaches(*other)) => {
                return Err(passing(format!("another running node is named {}", member.name)));
            }
            Some(recorded) if *recorded == member => {}
            _ => self.change(ChangeMembers::SetNodes([(id, member)].into())).await?,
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

    async fn promote(&self, id: NodeId, replaced: &[NodeId]) -> Result<(), Setback> {
        let voters = self.voters();
        if self.membership().membership().get_node(&id).is_none() {
            return Err(Setback::Final("there is no such node".into()));
        }
        let caught_up = {
            let metrics = self.metrics.borrow();
            let matched = metrics.replication.as_ref().and_then(|progress| *progress.get(&id)?);
            matched.is_some_and(|log| log.index + CAUGHT_UP_ENTRIES >= metrics.last_log_index.unwrap_or(0))
        };
        if !(voters.contains(&id) || caught_up && self.reaches(id)) {
            return Err(passing("the node has yet to catch up with the log"));
        }
        self.set_voters(voters.into_iter().filter(|voter| !replaced.contains(voter)).chain([id]).collect()).await
    }

    async fn remove(&self, id: NodeId) -> Result<(), Setback> {
        self.set_voters(self.voters().into_iter().filter(|voter| *voter != id).collect()).await?;
        if self.membership().membership().get_node(&id).is_some() {
            self.change(ChangeMembers::RemoveNodes([id].into())).await?;
        }
        Ok(())
    }

    async fn set_voters(&self, voters: BTreeSet<NodeId>) -> Result<(), Setback> {
        if self.membership().membership().get_joint_config()[..] == [voters.clone()] {
            return Ok(());
        }
        // A change that the new majority cannot commit would block the log, so hear it afresh.
        let asked = self.now();
        let is_heard = || {
            let (presence, now) = (self.presence(), self.now());
            let heard = |voter: &&NodeId| {
                **voter == self.id || presence.silence(**voter, now).is_some_and(|silence| silence < now - asked)
            };
            2 * voters.iter().filter(heard).count() > voters.len()
        };
        while !is_heard() && self.now() < asked + donar_core::mesh::SILENT {
            tokio::time::sleep(RETRY).await;
        }
        if !is_heard() {
            return Err(Setback::Final("the mesh would be left without a reachable majority of voters".into()));
        }
        self.change(ChangeMembers::ReplaceAllVoters(voters)).await
    }

    async fn change(&self, change: ChangeMembers<NodeId, Member>) -> Result<(), Setback> {
        let index = self.raft.change_membership(change, false).await.map_err(passing)?.log_id.index;
        // The next step reads the membership from the metrics, which follow a moment later.
        let _ = self.raft.wait(Some(PATIENCE)).applied_index_at_least(Some(index), "").await;
        Ok(())
    }
}

pub async fn send_order(connection: &quinn::Connection, order: Order) -> Result<Done, Setback> {
    led(link::call(connection, &Call::Lead { order, relay: true }).await.map_err(passing)?)
}

fn led(response: Response) -> Result<Done, Setback> {
    match response {
        Response::Led(result) => result,
        _ => Err(passing("the peer answered another call")),
    }
}
