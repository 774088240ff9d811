//! Gets proposals to the leader, and retries until they are committed or their time is up.

use crate::link::Link;
use crate::messages::{Call, Committed, Error, Proposal, Response};
use crate::{Mesh, TICK};
use donar_core::id::NodeId;
use donar_core::limits::transfer_time;
use std::sync::Arc;
use std::time::Duration;

/// Outlasts an election on a near mesh.
const LEAST_PATIENCE: Duration = Duration::from_secs(6);
/// An election and a change of voters take about half as many, which leaves room for losses.
const ROUND_TRIPS_OF_PATIENCE: u32 = 24;
/// A node that has just started has yet to hear its peers.
const STARTING_TIME: Duration = Duration::from_secs(3);
/// On a far mesh, the handshake and the first ping add this many round trips.
const STARTING_ROUND_TRIPS: u32 = 4;
/// The pause between two tries.
pub const RETRY: Duration = Duration::from_millis(50);

fn patience_for(round_trip: Duration) -> Duration {
    LEAST_PATIENCE + ROUND_TRIPS_OF_PATIENCE * round_trip
}

/// The error for a proposal that the leader may have received.
fn uncertain(cause: impl std::fmt::Display) -> Error {
    Error::Temporary(format!("{cause}; it may yet take effect"))
}

impl Mesh {
    /// Makes a member a voter.
    pub async fn promote_node(self: &Arc<Self>, id: NodeId) -> Result<(), Error> {
        self.propose(Proposal::Promote(id), 0).await?;
        Ok(())
    }

    /// Removes a member from the cluster.
    pub async fn remove_node(self: &Arc<Self>, id: NodeId) -> Result<(), Error> {
        self.propose(Proposal::Remove(id), 0).await?;
        Ok(())
    }

    /// How long a small proposal may take.
    pub(crate) fn patience(&self) -> Duration {
        patience_for(self.links.longest_round_trip())
    }

    /// Whether this node has run too briefly to have heard all peers that are there.
    pub(crate) fn is_starting(&self) -> bool {
        self.now() < STARTING_TIME + STARTING_ROUND_TRIPS * self.links.longest_round_trip()
    }

    /// Succeeds once the proposal is committed and this node has applied it. `bytes` is about its
    /// size.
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
        let patience = self.patience() + transfer_time(bytes);
        let is_applied = self.await_applied(committed.index, patience).await;
        if !is_applied {
            return Err(Error::temporary(
                "the update is stored and will take effect, but this node is behind",
            ));
        }
        Ok(committed)
    }

    /// Tries until the proposal is committed or cannot be. `last_error` says why the latest try
    /// failed, for a caller that stops waiting.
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

    /// Resolves when a proposal's time is up. A large one gets more, but only while there is a
    /// quorum to take it.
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

    pub(crate) async fn send_to_leader(
        self: &Arc<Self>,
        proposal: Proposal,
        may_forward: bool,
    ) -> Result<Committed, Error> {
        match self.leader() {
            Some(leader) if leader == self.id => self.lead(proposal).await,
            Some(leader) if may_forward => {
                let call = Call::Propose {
                    proposal,
                    may_forward: false,
                };
                match self.links.call(leader, call).await {
                    Ok(response) => result_of(response),
                    Err(_) => Err(Error::temporary("the leader is out of reach")),
                }
            }
            _ => Err(Error::temporary("the mesh has no leader at the moment")),
        }
    }

    /// Carries out a proposal as the leader.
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
}

/// Asks a peer to forward a proposal. It is for a node that does not know the leader, as when it is
/// not yet a member.
pub async fn propose_through(link: &Link, proposal: Proposal) -> Result<Committed, Error> {
    let call = Call::Propose {
        proposal,
        may_forward: true,
    };
    let patience = patience_for(link.round_trip());
    match tokio::time::timeout(patience, link.call(&call)).await {
        Ok(Ok(response)) => result_of(response),
        Ok(Err(error)) => Err(Error::temporary(error)),
        Err(_) => Err(Error::temporary("the leader cannot commit")),
    }
}

fn result_of(response: Response) -> Result<Committed, Error> {
    match response {
        Response::Proposed(result) => result,
        _ => Err(Error::temporary("the peer answered another call")),
    }
}
