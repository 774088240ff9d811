use crate::Invalid;
use crate::time::Timestamp;
use alloc::string::String;

#[derive(Clone, Debug, PartialEq)]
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

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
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
