//! Carries openraft's calls to peers, over the links.

use crate::link::Links;
use crate::messages::{Call, Response};
use crate::raft::{Member, Types};
use crate::stand_in::StandIn;
use donar_core::id::NodeId;
use openraft::error::{InstallSnapshotError, RPCError, RaftError, RemoteError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{AnyError, RaftNetwork, RaftNetworkFactory};
use std::sync::Arc;
use std::time::Duration;

/// How long openraft waits before it calls an unreachable peer again.
const RETRY: Duration = Duration::from_millis(100);

type Answer<T, E = RaftError<NodeId>> = Result<T, RPCError<NodeId, Member, E>>;

/// Gives openraft a [`Client`] for each peer.
#[derive(Clone)]
pub struct Network {
    pub links: Arc<Links>,
    pub stand_in: Arc<StandIn>,
}

/// Calls one peer.
pub struct Client {
    network: Network,
    peer: NodeId,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Client;

    async fn new_client(&mut self, peer: NodeId, _: &Member) -> Client {
        Client {
            network: self.clone(),
            peer,
        }
    }
}

impl Client {
    async fn call(&self, call: Call) -> Result<Response, Unreachable> {
        if let Some(response) = self.network.stand_in.answer(self.peer, &call) {
            return Ok(response);
        }
        self.network
            .links
            .call(self.peer, call)
            .await
            .map_err(unreachable)
    }
}

fn unreachable(cause: impl ToString) -> Unreachable {
    Unreachable::new(&AnyError::error(cause))
}

fn wrong_response() -> Unreachable {
    unreachable("it answered another call")
}

impl RaftNetwork<Types> for Client {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Answer<AppendEntriesResponse<NodeId>> {
        match self.call(Call::Append(request)).await? {
            Response::Append(response) => Ok(response),
            _ => Err(wrong_response().into()),
        }
    }

    async fn vote(
        &mut self,
        request: VoteRequest<NodeId>,
        _: RPCOption,
    ) -> Answer<VoteResponse<NodeId>> {
        match self.call(Call::Vote(request)).await? {
            Response::Vote(response) => Ok(response),
            _ => Err(wrong_response().into()),
        }
    }

    async fn install_snapshot(
        &mut self,
        request: InstallSnapshotRequest<Types>,
        _: RPCOption,
    ) -> Answer<InstallSnapshotResponse<NodeId>, RaftError<NodeId, InstallSnapshotError>> {
        match self.call(Call::Snapshot(request)).await? {
            Response::Snapshot(Ok(response)) => Ok(response),
            Response::Snapshot(Err(mismatch)) => {
                Err(RemoteError::new(self.peer, RaftError::APIError(mismatch.into())).into())
            }
            _ => Err(wrong_response().into()),
        }
    }

    fn backoff(&self) -> Backoff {
        Backoff::new(std::iter::repeat(RETRY))
    }
}
