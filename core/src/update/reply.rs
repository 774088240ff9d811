//! What a node says to an update, and its reasons for refusing one.

use crate::Invalid;
use crate::time::Timestamp;
use alloc::string::String;

/// A node's answer to an update.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    /// The update was not carried out.
    Refused(Refusal),
    /// The update is in force.
    Done {
        /// The full DNS name that it concerns.
        name: String,
    },
    /// This very update was applied before, and nothing changed now. To a retry, that is success.
    AlreadyDone {
        /// The full DNS name that it concerns.
        name: String,
    },
    /// JSON, for a query.
    Report(String),
    /// The reply is too large for UDP: send the same bytes over TCP.
    UseTcp,
}

/// Why an update was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The update is in a version of the protocol that the node does not know.
    #[error("the node speaks version {supported} of the update protocol")]
    Version {
        /// The latest version that the node speaks.
        supported: u8,
    },
    /// The bytes cannot be read as an update.
    #[error("the update is cut off or malformed")]
    Malformed,
    /// The signature does not match the bytes.
    #[error("the update's signature is not valid")]
    Forged,
    /// The update's date is too far from the node's time.
    #[error("the update has expired or is dated ahead; compare this clock with the node's")]
    Expired {
        /// The node's time, to compare with the sender's.
        node_time: Timestamp,
    },
    /// The signer may not make this request.
    #[error("{0}")]
    Forbidden(String),
    /// The request breaks a rule or a limit.
    #[error("{0}")]
    Invalid(String),
    /// A heartbeat found no such live replica: add it.
    #[error("the replica is unknown, expired or changed; add it again")]
    NotCurrent,
    /// The node cannot take the update now. It may be worth sending the same bytes again later.
    #[error("{0}")]
    Unavailable(String),
}

impl From<Invalid> for Refusal {
    fn from(cause: Invalid) -> Self {
        Self::Invalid(cause.0)
    }
}
