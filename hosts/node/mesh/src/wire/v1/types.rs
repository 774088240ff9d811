//! Frozen: in postcard, any change to the order or the types of fields and variants changes the bytes.

use donar_core::wire::v1::{Command, Map, Outcome, Position};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use std::net::{IpAddr, SocketAddr};

#[derive(Serialize, Deserialize)]
pub struct Hello {
    pub id: u64,
    pub name: String,
    pub zone: String,
    pub cluster: Option<u64>,
    pub boot: u64,
    pub address: SocketAddr,
    pub you_are: IpAddr,
}

#[derive(Serialize, Deserialize)]
pub struct Ping {
    pub leading: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Call {
    Append(AppendRequest),
    Vote(VoteRequest),
    Snapshot(SnapshotRequest),
    Propose {
        proposal: Proposal,
        may_forward: bool,
    },
    /// An empty call asks whether the receiver reaches the node.
    Pass {
        to: u64,
        call: ByteBuf,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Proposal {
    Write(Vec<Command>),
    Join {
        id: u64,
        member: Member,
        was_member: bool,
    },
    Promote(u64),
    Remove(u64),
}

#[derive(Serialize, Deserialize)]
pub enum Response {
    Append(Result<AppendResponse, Unread>),
    Vote(Result<VoteResponse, Unread>),
    Snapshot(Result<SnapshotResponse, SnapshotError>),
    Proposed(Result<Committed, Error>),
    /// `None` if the node is out of reach, and empty for an empty call.
    Passed(Option<ByteBuf>),
}

/// Release 1 says here why its log has stopped. Such a response is not read, so the call fails.
#[derive(Serialize, Deserialize)]
pub enum Unread {}

#[derive(Serialize, Deserialize)]
pub struct Committed {
    pub index: u64,
    pub outcomes: Vec<Outcome>,
}

#[derive(Serialize, Deserialize)]
pub enum Error {
    Temporary(String),
    Permanent(String),
    Removed,
}

// Raft

#[derive(Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub address: Option<SocketAddr>,
    pub location: Option<Position>,
    pub http: Vec<IpAddr>,
    pub dns: Vec<IpAddr>,
    pub is_top: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Membership {
    pub voters: Vec<Vec<u64>>,
    pub members: Map<u64, Member>,
}

#[derive(Serialize, Deserialize)]
pub struct LeaderId {
    pub term: u64,
    pub node_id: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Vote {
    pub leader_id: LeaderId,
    pub committed: bool,
}

#[derive(Serialize, Deserialize)]
pub struct LogId {
    pub leader_id: LeaderId,
    pub index: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub log_id: LogId,
    pub payload: Payload,
}

#[derive(Serialize, Deserialize)]
pub enum Payload {
    Blank,
    Normal(Vec<Command>),
    Membership(Membership),
}

#[derive(Serialize, Deserialize)]
pub struct AppendRequest {
    pub vote: Vote,
    pub prev_log_id: Option<LogId>,
    pub entries: Vec<Entry>,
    pub leader_commit: Option<LogId>,
}

#[derive(Serialize, Deserialize)]
pub enum AppendResponse {
    Success,
    PartialSuccess(Option<LogId>),
    Conflict,
    HigherVote(Vote),
}

#[derive(Serialize, Deserialize)]
pub struct VoteRequest {
    pub vote: Vote,
    pub last_log_id: Option<LogId>,
}

#[derive(Serialize, Deserialize)]
pub struct VoteResponse {
    pub vote: Vote,
    pub vote_granted: bool,
    pub last_log_id: Option<LogId>,
}

#[derive(Serialize, Deserialize)]
pub struct SnapshotMeta {
    pub last_log_id: Option<LogId>,
    pub membership_log_id: Option<LogId>,
    pub membership: Membership,
    pub snapshot_id: String,
}

#[derive(Serialize, Deserialize)]
pub struct SnapshotRequest {
    pub vote: Vote,
    pub meta: SnapshotMeta,
    pub offset: u64,
    pub data: ByteBuf,
    pub done: bool,
}

#[derive(Serialize, Deserialize)]
pub struct SnapshotResponse {
    pub vote: Vote,
}

#[derive(Serialize, Deserialize)]
pub enum SnapshotError {
    /// The zero is the tag of an inner enum with one variant.
    Mismatch(u8, SnapshotMismatch),
}

#[derive(Serialize, Deserialize)]
pub struct SnapshotMismatch {
    pub expect: SnapshotSegment,
    pub got: SnapshotSegment,
}

#[derive(Serialize, Deserialize)]
pub struct SnapshotSegment {
    pub id: String,
    pub offset: u64,
}

#[derive(Serialize, Deserialize)]
pub struct SavedSnapshot {
    pub meta: SnapshotMeta,
    pub catalog: ByteBuf,
}
