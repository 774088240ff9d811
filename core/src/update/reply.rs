use super::{UpdateId, VERSION};
use crate::Invalid;
use crate::time::Timestamp;
use alloc::{string::String, vec::Vec};
use serde::{Deserialize, Serialize};

const MAGIC: [u8; 2] = *b"DR";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Refused(Refusal),
    /// The update is in force. `name` is the full DNS name that it concerns.
    Done {
        name: String,
    },
    /// This very update was applied before, and nothing changed now. To a retry, that is success.
    AlreadyDone {
        name: String,
    },
    /// JSON, for a query.
    Report(String),
    /// The reply is too large for UDP: send the same bytes over TCP.
    UseTcp,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("the node speaks version {supported} of the update protocol")]
    Version { supported: u8 },
    #[error("the update is cut off or malformed")]
    Malformed,
    #[error("the update's signature is not valid")]
    Forged,
    #[error("the update has expired or is dated ahead; compare this clock with the node's")]
    Expired { node_time: Timestamp },
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    Invalid(String),
    /// A heartbeat found no such live replica: add it.
    #[error("the replica is unknown, expired or changed; add it again")]
    NotCurrent,
    /// It may be worth sending the same bytes again later.
    #[error("{0}")]
    Unavailable(String),
}

impl From<Invalid> for Refusal {
    fn from(cause: Invalid) -> Self {
        Self::Invalid(cause.0)
    }
}

impl Reply {
    pub fn encode(&self, id: UpdateId) -> Vec<u8> {
        crate::encode(&(MAGIC, VERSION, id, self))
    }

    pub fn decode(message: &[u8]) -> Option<(UpdateId, Self)> {
        let (magic, _version, id, reply): ([u8; 2], u8, UpdateId, Self) = crate::decode(message)?;
        (magic == MAGIC).then_some((id, reply))
    }

    /// The UDP reply to `request`, if any. It is no larger than the request, so that a forged
    /// source address gains nothing. Only the first use of a signed change earns more.
    pub fn datagram_for(&self, request: &[u8]) -> Option<Vec<u8>> {
        let room = if matches!(self, Self::Done { .. }) { crate::limits::DATAGRAM_BYTES } else { request.len() };
        let id = UpdateId::of(request);
        [self, &Self::UseTcp].into_iter().map(|reply| reply.encode(id)).find(|bytes| bytes.len() <= room)
    }
}
