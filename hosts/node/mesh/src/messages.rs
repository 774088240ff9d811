//! What nodes say to each other. [`crate::wire`] has the bytes.
//!
//! Each node dials every other and speaks on its own connection: a [`Hello`] each way on the first
//! stream, then a stream for each [`Call`], streams of gossip, and a [`Ping`] now and then as a
//! datagram.

use crate::raft::{Member, Types};
use donar_core::catalog::{Command, Outcome};
use donar_core::features::Level;
use donar_core::gossip::Gossip;
use donar_core::id::NodeId;
use donar_core::time::Timestamp;
use openraft::error::SnapshotMismatch;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

/// The size of the largest message. It holds the largest batch of updates, and the entries that
/// may ride along with it.
pub const LARGEST_BYTES: usize = 16 << 20;

/// How a node introduces itself on a new connection.
#[derive(Clone, Debug)]
pub struct Hello {
    pub id: NodeId,
    pub name: String,
    pub zone: String,
    /// A node that has yet to join has none.
    pub cluster: Option<Cluster>,
    /// A random number, drawn at each start.
    pub boot: u64,
    pub address: SocketAddr,
    /// How the sender sees the receiver, which tells a node on a wildcard its address.
    pub you_are: IpAddr,
    pub release: Release,
    /// Whether the sender would found a cluster if there were none.
    pub may_found: bool,
}

/// A cluster, as one of its nodes knows it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cluster {
    /// Drawn by its first node.
    pub id: u64,
    /// Zero if release 1 founded it.
    pub founded: Timestamp,
    /// Whether a customer has stored anything.
    pub has_data: bool,
    pub level: Level,
}

/// The program that a node runs.
#[derive(Clone, Debug, PartialEq)]
pub struct Release {
    pub version: String,
    pub highest_level: Level,
}

impl Release {
    pub fn own() -> Self {
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            highest_level: Level::HIGHEST,
        }
    }
}

/// Shows that the sender is there, and how it is doing.
#[derive(Clone, Debug, Default)]
pub struct Ping {
    /// The sender leads, and reaches a majority.
    pub leading: bool,
    /// The sender is fully started, so an older process can no longer take its place back.
    pub started: bool,
    /// On the sender's clock.
    pub sent: Duration,
    /// The sender's latest digests.
    pub digests: Vec<Digest>,
}

/// A hash of the catalog as it was after an entry of the log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Digest {
    pub index: u64,
    pub hash: u64,
}

/// Gossip, and when it was made. The time is on the sender's clock until it arrives, and then on
/// the receiver's.
#[derive(Clone, Debug, PartialEq)]
pub struct Dated {
    pub made: Duration,
    pub gossip: Gossip,
}

/// A request to a peer, which answers with a [`Response`].
#[derive(Clone, Debug)]
pub enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<NodeId>),
    Snapshot(InstallSnapshotRequest<Types>),
    /// For the leader. Another node forwards it once, if it may.
    Propose {
        proposal: Proposal,
        may_forward: bool,
    },
    /// Asks whether the receiver reaches this node.
    Reaches(NodeId),
    /// A call for a node that the sender cannot reach.
    Pass {
        to: NodeId,
        call: Box<Call>,
    },
    /// Bytes that later calls will refer to by their hash.
    Hold(Vec<u8>),
    /// The bytes of another call, in pieces.
    Abridged(Vec<Piece>),
    /// Asks for the receiver's catalog, once it has applied this index.
    Catalog {
        least_index: u64,
    },
}

/// A part of a [`Call::Abridged`].
#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    Bytes(Vec<u8>),
    /// The hash of bytes that were sent in a [`Call::Hold`].
    Held(Vec<u8>),
}

/// Something for the leader to put in the log.
#[derive(Clone, Debug)]
pub enum Proposal {
    Write(Vec<Command>),
    Join(Applicant),
    Promote(NodeId),
    Remove(NodeId),
}

/// A node that asks to be a member with this description.
#[derive(Clone, Debug)]
pub struct Applicant {
    pub id: NodeId,
    pub member: Member,
    /// Whether it has joined before. If the cluster does not know it, it has then been removed.
    pub was_member: bool,
    pub highest_level: Level,
}

/// The answer to a [`Call`].
#[derive(Debug)]
pub enum Response {
    Append(AppendEntriesResponse<NodeId>),
    Vote(VoteResponse<NodeId>),
    Snapshot(Result<InstallSnapshotResponse<NodeId>, SnapshotMismatch>),
    Proposed(Result<Committed, Error>),
    Reaches(bool),
    Passed(Box<Response>),
    Held,
    /// An abridged call refers to bytes that the receiver does not hold.
    Missing,
    Catalog {
        index: u64,
        bytes: Vec<u8>,
    },
    /// The receiver does not know the call, or could not carry it out.
    Failed(String),
}

/// A proposal that is in the log for good.
#[derive(Debug)]
pub struct Committed {
    /// A node that has applied this log index has the proposal's effect.
    pub index: u64,
    /// One for each command of a [`Proposal::Write`].
    pub outcomes: Vec<Outcome>,
}

/// Why the mesh did not do something.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// The same request may succeed shortly.
    #[error("{0}")]
    Temporary(String),
    #[error("{0}")]
    Permanent(String),
    #[error("this node has been removed from the mesh; empty its data folder to join again")]
    Removed,
}

impl Error {
    pub(crate) fn temporary(cause: impl std::fmt::Display) -> Self {
        Self::Temporary(cause.to_string())
    }
}
