//! What nodes send each other, in postcard. New variants go last.
//!
//! Each node dials every other and speaks on its own connection: a [`Hello`] each way on the first
//! stream, then a stream for each [`Call`], one long stream of gossip, and pings as datagrams.

use crate::raft::{Member, Types};
use donar_core::catalog::{Command, Outcome};
use donar_core::mesh::NodeId;
use openraft::error::{InstallSnapshotError, RaftError};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse, VoteRequest,
    VoteResponse,
};
use serde::{Deserialize, Serialize};
use std::net::{IpAddr, SocketAddr};

/// The first byte on every connection.
pub const VERSION: u8 = 1;
/// Holds the largest batch of updates, and the entries that may ride along with it.
pub const LARGEST_BYTES: usize = 16 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hello {
    pub id: NodeId,
    pub name: String,
    pub zone: String,
    /// Drawn by the cluster's first node. A node that has yet to join has none.
    pub cluster: Option<u64>,
    /// Drawn at each start.
    pub boot: u64,
    pub address: SocketAddr,
    /// How the sender sees the receiver, which tells a node on a wildcard its address.
    pub you_are: IpAddr,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ping {
    /// The sender leads, and reaches a majority.
    pub leading: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<NodeId>),
    Snapshot(InstallSnapshotRequest<Types>),
    /// For the leader. A node that is not the leader passes it on once, if `relay` is set.
    Lead {
        order: Order,
        relay: bool,
    },
    /// Another call, encoded, for a node that the sender cannot reach. An empty one asks if the receiver can.
    Pass {
        to: NodeId,
        call: Vec<u8>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Order {
    Write(Vec<Command>),
    /// Asks to be a member with this description. `known` says that the node has been one.
    Join {
        id: NodeId,
        member: Member,
        known: bool,
    },
    Promote(NodeId),
    Remove(NodeId),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Response {
    Append(Result<AppendEntriesResponse<NodeId>, RaftError<NodeId>>),
    Vote(Result<VoteResponse<NodeId>, RaftError<NodeId>>),
    Snapshot(Result<InstallSnapshotResponse<NodeId>, RaftError<NodeId, InstallSnapshotError>>),
    Led(Result<Done, Setback>),
    /// The encoded response, unless the node is out of reach.
    Passed(Option<Vec<u8>>),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Done {
    /// A node that has applied this log index has the order's effect.
    pub index: u64,
    pub outcomes: Vec<Outcome>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Setback {
    /// The same order may succeed shortly.
    Passing(String),
    Final(String),
    /// The node that asked to join has been removed.
    Removed,
}

impl std::fmt::Display for Setback {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Passing(cause) | Self::Final(cause) => f.write_str(cause),
            Self::Removed => {
                f.write_str("this node has been removed from the mesh; empty its data folder to join again")
            }
        }
    }
}

impl std::error::Error for Setback {}
