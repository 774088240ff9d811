//! Calls that go through a third node while the link to their peer is down.

use super::{Links, call, exchange};
use crate::messages::{Call, Response};
use anyhow::{Context, Result, bail};
use donar_core::mesh::{NodeId, SILENT};
use donar_core::{decode, encode};
use quinn::Connection;
use tokio::task::JoinSet;

const MOST_ASKED: usize = 4;

impl Links {
    pub async fn call(&self, peer: NodeId, request: &Call) -> Result<Response> {
        let third = match self.live_connection(peer) {
            None => tokio::time::timeout(SILENT, self.find_detour(peer)).await.ok().flatten(),
            Some(_) => None,
        };
        let Some(third) = third else { return call(&self.connection(peer)?, request).await };
        match call(&third, &Call::Pass { to: peer, call: encode(request) }).await? {
            Response::Passed(Some(bytes)) => decode(&bytes).context("its response cannot be read"),
            _ => bail!("it is out of reach"),
        }
    }

    /// This node's part as the third one.
    pub async fn pass(&self, to: NodeId, request: &[u8]) -> Option<Vec<u8>> {
        let connection = self.live_connection(to)?;
        if request.is_empty() { Some(Vec::new()) } else { exchange(&connection, request).await.ok() }
    }

    /// It asks first, so that large calls are not sent about for a peer that is dead.
    async fn find_detour(&self, to: NodeId) -> Option<Connection> {
        let ask = |third: Connection| async move {
            let response = call(&third, &Call::Pass { to, call: Vec::new() }).await;
            matches!(response, Ok(Response::Passed(Some(_)))).then_some(third)
        };
        let thirds = self.connected().into_iter().filter_map(|third| self.live_connection(third));
        let mut asking: JoinSet<Option<Connection>> = thirds.take(MOST_ASKED).map(ask).collect();
        loop {
            if let Ok(Some(third)) = asking.join_next().await? {
                return Some(third);
            }
        }
    }

    fn live_connection(&self, peer: NodeId) -> Option<Connection> {
        let is_heard = self.peers().presence.reaches(peer, self.started.elapsed());
        self.connection(peer).ok().filter(|_| is_heard)
    }
}
