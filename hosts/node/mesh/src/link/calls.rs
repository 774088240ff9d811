//! Calls to peers. They go through a third node while the direct link is down.

use super::{LARGE_BYTES, Link, Links, Priority};
use crate::messages::{Call, LARGEST_BYTES, Response};
use crate::wire::Message;
use anyhow::{Context, Result, bail};
use donar_core::id::NodeId;
use donar_core::presence::SILENT;
use donar_core::wire::Version;
use tokio::task::JoinSet;

/// How many nodes are asked for a detour.
const MOST_ASKED: usize = 4;
/// The round trips that they get to answer.
const ASKING_ROUND_TRIPS: u32 = 2;
/// The most that the store could save as a snapshot.
const LARGEST_CATALOG_BYTES: usize = 3 << 30;

impl Priority {
    /// Small calls must not wait for a plugin or a snapshot.
    pub(super) fn of_call(bytes: &[u8]) -> Self {
        if bytes.len() > LARGE_BYTES {
            Self::Bulk
        } else {
            Self::Normal
        }
    }
}

impl Link {
    /// Calls the peer, and waits for as long as the connection lasts.
    pub async fn call(&self, call: &Call) -> Result<Response> {
        let is_for_catalog = matches!(call, Call::Catalog { .. });
        let largest_response = if is_for_catalog {
            LARGEST_CATALOG_BYTES
        } else {
            LARGEST_BYTES
        };
        self.exchange(&call.encode(self.version)?, largest_response)
            .await
    }

    pub(super) async fn exchange(&self, call: &[u8], largest_response: usize) -> Result<Response> {
        let (mut send, mut receive) = self.connection.open_bi().await?;
        send.set_priority(Priority::of_call(call) as i32)?;
        send.write_all(call).await?;
        send.finish()?;
        let response = receive.read_to_end(largest_response).await?;
        match Response::decode(self.version, &response).context("its response cannot be read")? {
            Response::Failed(cause) => bail!(cause),
            response => Ok(response),
        }
    }
}

impl Links {
    /// Calls a peer, directly or through a third node.
    pub async fn call(&self, peer: NodeId, call: Call) -> Result<Response> {
        if self.live_link(peer).is_none()
            && let Some(third) = self.find_detour(peer).await
        {
            let pass = Call::Pass {
                to: peer,
                call: call.into(),
            };
            return match self.call_abridged(&third, &pass).await? {
                Response::Passed(response) => Ok(*response),
                _ => bail!("it is out of reach"),
            };
        }
        self.call_abridged(&self.link(peer)?, &call).await
    }

    /// Passes a call on, as the third node.
    pub(super) async fn pass(&self, to: NodeId, call: &Call) -> Response {
        let Some(link) = self.live_link(to) else {
            return Response::Reaches(false);
        };
        match self.call_abridged(&link, call).await {
            Ok(response) => Response::Passed(response.into()),
            Err(_) => Response::Reaches(false),
        }
    }

    /// Leaves out what was sent ahead, unless the peer turns out to lack it.
    async fn call_abridged(&self, link: &Link, call: &Call) -> Result<Response> {
        let whole = call.encode(link.version)?;
        let pieces = if link.version == Version::V1 {
            None
        } else {
            self.held().abridge(&whole)
        };
        if let Some(pieces) = pieces {
            let response = link.call(&Call::Abridged(pieces)).await?;
            if !matches!(response, Response::Missing) {
                return Ok(response);
            }
        }
        link.exchange(&whole, LARGEST_BYTES).await
    }

    /// A link to a third node that reaches the peer. Asking first saves sending large calls about
    /// for a peer that is dead.
    async fn find_detour(&self, to: NodeId) -> Option<Link> {
        let ask = |third: Link| async move {
            let response = third.call(&Call::Reaches(to)).await;
            matches!(response, Ok(Response::Reaches(true))).then_some(third)
        };
        let mut asking: JoinSet<Option<Link>> = self
            .live_links()
            .into_iter()
            .take(MOST_ASKED)
            .map(ask)
            .collect();
        let first_yes = async {
            loop {
                if let Ok(Some(third)) = asking.join_next().await? {
                    return Some(third);
                }
            }
        };
        let patience = SILENT + ASKING_ROUND_TRIPS * self.longest_round_trip();
        tokio::time::timeout(patience, first_yes).await.ok()?
    }

    /// This node's own connection to a peer.
    pub fn link(&self, peer: NodeId) -> Result<Link> {
        self.peers()
            .outbound
            .get(&peer)
            .map(|outbound| outbound.link.clone())
            .context("there is no connection to it")
    }

    /// A link whose peer is heard too.
    pub(super) fn live_link(&self, peer: NodeId) -> Option<Link> {
        let is_heard = self.peers().presence.reaches(peer, self.now());
        self.link(peer).ok().filter(|_| is_heard)
    }

    pub(super) fn live_links(&self) -> Vec<Link> {
        let peers = self.peers().presence.peers();
        peers
            .into_iter()
            .filter_map(|peer| self.live_link(peer))
            .collect()
    }
}
