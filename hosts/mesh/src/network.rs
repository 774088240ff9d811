//! openraft's calls, over the links.

use crate::link::Links;
use crate::messages::{Call, Response};
use crate::raft::{LogId, Member, Types};
use anyhow::{Result, anyhow};
use donar_core::mesh::NodeId;
use openraft::error::{InstallSnapshotError, RPCError, RaftError, RemoteError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse, VoteRequest,
    VoteResponse,
};
use openraft::{AnyError, RaftNetwork, RaftNetworkFactory, Vote};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinSet;

type Answer<T, E = RaftError<NodeId>> = Result<T, RPCError<NodeId, Member, E>>;

pub struct Factory(pub Arc<Links>);

pub struct Client {
    links: Arc<Links>,
    peer: NodeId,
    appending: Option<Appending>,
}

/// openraft gives up on an append after one heartbeat, which a large entry or a far peer outlasts
/// every time. So the call goes on, and the retry waits for it instead of starting over.
struct Appending {
    start: (Vote<NodeId>, Option<LogId>),
    last: Option<LogId>,
    call: JoinSet<Result<Response>>,
}

impl RaftNetworkFactory<Types> for Factory {
    type Network = Client;

    async fn new_client(&mut self, peer: NodeId, _: &Member) -> Client {
        Client { links: self.0.clone(), peer, appending: None }
    }
}

impl Client {
    fn call(&self, call: Call) -> impl Future<Output = Result<Response>> + use<> {
        let (links, peer) = (self.links.clone(), self.peer);
        async move { links.call(peer, &call).await }
    }

    #[expect(clippy::result_large_err, reason = "openraft fixes the type")]
    fn unpack<T, E: std::error::Error>(
        &self,
        response: Result<Response>,
        take: impl Fn(Response) -> Option<Result<T, E>>,
    ) -> Answer<T, E> {
        match response.and_then(|response| take(response).ok_or_else(|| anyhow!("it answered another call"))) {
            Ok(result) => result.map_err(|error| RemoteError::new(self.peer, error).into()),
            Err(error) => Err(Unreachable::new(&AnyError::error(error)).into()),
        }
    }
}

impl RaftNetwork<Types> for Client {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Answer<AppendEntriesResponse<NodeId>> {
        let start = (request.vote, request.prev_log_id);
        let last = request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id);
        self.appending.take_if(|appending| appending.start != start);
        let call = self.call(Call::Append(request));
        let appending =
            self.appending.get_or_insert_with(|| Appending { start, last, call: JoinSet::from_iter([call]) });
        let (response, sent) = (appending.call.join_next().await, appending.last);
        self.appending = None;
        let response = response.and_then(Result::ok).unwrap_or_else(|| Err(anyhow!("the call was dropped")));
        match self
            .unpack(response, |response| if let Response::Append(result) = response { Some(result) } else { None })?
        {
            AppendEntriesResponse::Success if sent < last => Ok(AppendEntriesResponse::PartialSuccess(sent)),
            other => Ok(other),
        }
    }

    async fn vote(&mut self, request: VoteRequest<NodeId>, _: RPCOption) -> Answer<VoteResponse<NodeId>> {
        self.unpack(self.call(Call::Vote(request)).await, |response| {
            if let Response::Vote(result) = response { Some(result) } else { None }
        })
    }

    async fn install_snapshot(
        &mut self,
        request: InstallSnapshotRequest<Types>,
        _: RPCOption,
    ) -> Answer<InstallSnapshotResponse<NodeId>, RaftError<NodeId, InstallSnapshotError>> {
        let response = self.call(Call::Snapshot(request)).await;
        self.unpack(response, |response| if let Response::Snapshot(result) = response { Some(result) } else { None })
    }

    fn backoff(&self) -> Backoff {
        Backoff::new(std::iter::repeat(Duration::from_millis(100)))
    }
}
