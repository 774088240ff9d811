//! Gets proposals to the leader, and answers peers' calls.

use crate::link::Link;
use crate::messages::{Call, Committed, Error, Proposal, Response};
use crate::{Mesh, TICK, lock};
use donar_core::id::NodeId;
use donar_core::limits::transfer_time;
use openraft::error::{InstallSnapshotError, RaftError};
use std::sync::Arc;
use std::time::Duration;

/// Outlasts an election on a near mesh.
const LEAST_PATIENCE: Duration = Duration::from_secs(6);
/// An election and a change of voters take about half as many, which leaves room for losses.
const ROUND_TRIPS_OF_PATIENCE: u32 = 24;
/// A node that has just started has yet to hear its peers.
const STARTING_TIME: Duration = Duration::from_secs(3);
pub const RETRY: Duration = Duration::from_millis(50);

fn patience_for(round_trip: Duration) -> Duration {
    LEAST_PATIENCE + ROUND_TRIPS_OF_PATIENCE * round_trip
}

fn uncertain(cause: impl std::fmt::Display) -> Error {
    Error::Temporary(format!("{cause}; it may yet take effect"))
}

impl Mesh {
    pub async fn promote_node(self: &Arc<Self>, id: NodeId) -> Result<(), Error> {
        self.propose(Proposal::Promote(id), 0).await.map(drop)
    }

    pub async fn remove_node(self: &Arc<Self>, id: NodeId) -> Result<(), Error> {
        self.propose(Proposal::Remove(id), 0).await.map(drop)
    }

    /// How long a small proposal may take.
    pub(crate) fn patience(&self) -> Duration {
        patience_for(self.links.longest_round_trip())
    }

    pub(crate) fn is_starting(&self) -> bool {
        self.now() < STARTING_TIME + 4 * self.links.longest_round_trip()
    }

    /// Succeeds once the proposal is committed and this node has applied it. `bytes` is about its size.
    pub(crate) async fn propose(
        self: &Arc<Self>,
        proposal: Proposal,
        bytes: usize,
    ) -> Result<Committed, Error> {
        let mut last_error = Error::temporary("the leader did not answer");
        let ending = tokio::select! {
            result = self.keep_proposing(&proposal, &mut last_error) => Some(result),
            () = self.run_out_of_patience(bytes) => None,
        };
        let Some(result) = ending else {
            return Err(uncertain(self.check_quorum().err().unwrap_or(last_error)));
        };
        let committed = result?;
        // A removed node is sent no more entries.
        if matches!(proposal, Proposal::Remove(id) if id == self.id) {
            return Ok(committed);
        }
        if !self
            .await_applied(committed.index, self.patience() + transfer_time(bytes))
            .await
        {
            return Err(Error::temporary(
                "the update is stored and will take effect, but this node is behind",
            ));
        }
        Ok(committed)
    }

    async fn keep_proposing(
        self: &Arc<Self>,
        proposal: &Proposal,
        last_error: &mut Error,
    ) -> Result<Committed, Error> {
        let mut was_sent = false;
        loop {
            match self.check_quorum() {
                Err(error @ Error::Temporary(_)) if self.is_starting() => *last_error = error,
                Err(error @ Error::Temporary(_)) if was_sent => return Err(uncertain(error)),
                Err(error) => return Err(error),
                Ok(()) => {
                    was_sent = true;
                    match self.send_to_leader(proposal.clone(), true).await {
                        Err(error @ Error::Temporary(_)) => *last_error = error,
                        result => return result,
                    }
                }
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    /// A large proposal gets more time, but only while there is a quorum to take it.
    async fn run_out_of_patience(&self, bytes: usize) {
        let started = self.now();
        loop {
            let extra = if self.check_quorum().is_ok() {
                transfer_time(bytes)
            } else {
                Duration::ZERO
            };
            if self.now() - started > self.patience() + extra {
                return;
            }
            tokio::time::sleep(TICK).await;
        }
    }

    async fn send_to_leader(
        self: &Arc<Self>,
        proposal: Proposal,
        may_forward: bool,
    ) -> Result<Committed, Error> {
        match self.leader() {
            Some(leader) if leader == self.id => self.lead(proposal).await,
            Some(leader) if may_forward => {
                let response = self
                    .links
                    .call(
                        leader,
                        Call::Propose {
                            proposal,
                            may_forward: false,
                        },
                    )
                    .await;
                result_of(response.map_err(|_| Error::temporary("the leader is out of reach"))?)
            }
            _ => Err(Error::temporary("the mesh has no leader at the moment")),
        }
    }

    pub(crate) async fn lead(self: &Arc<Self>, proposal: Proposal) -> Result<Committed, Error> {
        if let Proposal::Write(commands) = proposal {
            let written = self
                .raft
                .client_write(commands)
                .await
                .map_err(Error::temporary)?;
            return Ok(Committed {
                index: written.log_id.index,
                outcomes: written.data,
            });
        }
        // It takes several entries, and must not stop halfway when the caller gives up.
        tokio::spawn(self.clone().change_membership(proposal))
            .await
            .map_err(Error::temporary)?
    }

    pub(crate) async fn answer(self: Arc<Self>, call: Call) -> Response {
        if matches!(call, Call::Append(_) | Call::Vote(_) | Call::Snapshot(_)) {
            *lock(&self.raft_heard) = self.now();
        }
        self.try_to_answer(call)
            .await
            .unwrap_or_else(|error| Response::Failed(format!("{error:#}")))
    }

    async fn try_to_answer(self: &Arc<Self>, call: Call) -> anyhow::Result<Response> {
        Ok(match call {
            Call::Append(request) => Response::Append(self.raft.append_entries(request).await?),
            Call::Vote(request) => Response::Vote(self.raft.vote(request).await?),
            Call::Snapshot(request) => match self.raft.install_snapshot(request).await {
                Err(RaftError::APIError(InstallSnapshotError::SnapshotMismatch(mismatch))) => {
                    Response::Snapshot(Err(mismatch))
                }
                result => Response::Snapshot(Ok(result?)),
            },
            Call::Propose {
                proposal,
                may_forward,
            } => {
                if let Proposal::Join(applicant) = &proposal {
                    self.stand_in_if_needed(applicant);
                }
                Response::Proposed(self.send_to_leader(proposal, may_forward).await)
            }
            Call::Catalog { least_index } => self.copy_catalog(least_index).await?,
            Call::Reaches(_) | Call::Pass { .. } | Call::Hold(_) | Call::Abridged(_) => {
                anyhow::bail!("that call cannot be inside another")
            }
        })
    }
}

/// For a node that does not know the leader, as when it is not yet a member.
pub async fn propose_through(link: &Link, proposal: Proposal) -> Result<Committed, Error> {
    let call = Call::Propose {
        proposal,
        may_forward: true,
    };
    let response = tokio::time::timeout(patience_for(link.round_trip()), link.call(&call)).await;
    result_of(
        response
            .map_err(|_| Error::temporary("the leader cannot commit"))?
            .map_err(Error::temporary)?,
    )
}

fn result_of(response: Response) -> Result<Committed, Error> {
    match response {
        Response::Proposed(result) => result,
        _ => Err(Error::temporary("the peer answered another call")),
    }
}
