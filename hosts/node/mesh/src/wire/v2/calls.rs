//! Calls and their responses. A call that the receiver does not know gets [`Response::Failed`].
//!
//! Raft's votes and log ids keep version 1's types. One that has to grow is first copied here.

use super::{Entry, Member, SnapshotMeta};
use crate::messages;
use crate::raft::Types;
use crate::wire::v1::{
    AppendResponse, LogId, SnapshotMismatch, SnapshotResponse, Vote, VoteRequest, VoteResponse,
};
use crate::wire::{Message, passed_twice};
use donar_core::wire::v2::{Command, Outcome, from_bytes};
use donar_core::wire::{Mirror, TooNew, Version};
use donar_core::{Invalid, mirror};
use openraft::raft::{AppendEntriesRequest, InstallSnapshotRequest};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Call {
    Append(AppendRequest),
    Vote(VoteRequest),
    Snapshot(SnapshotRequest),
    Propose {
        proposal: Proposal,
        may_forward: bool,
    },
    Reaches(u64),
    Pass {
        to: u64,
        call: PassedCall,
    },
    Hold(ByteBuf),
    Abridged(Vec<Piece>),
    Catalog {
        least_index: u64,
    },
}
mirror!(enum Call for messages::Call {
    Append(request),
    Vote(request),
    Snapshot(request),
    Propose { proposal, may_forward },
    Reaches(node),
    Pass { to, call },
    Hold(bytes),
    Abridged(pieces),
    Catalog { least_index },
});

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Response {
    Append(AppendResponse),
    Vote(VoteResponse),
    Snapshot(Result<SnapshotResponse, SnapshotMismatch>),
    Proposed(Result<Committed, Error>),
    Reaches(bool),
    Passed(PassedResponse),
    Held,
    Missing,
    Catalog { index: u64, bytes: ByteBuf },
    Failed(String),
}
mirror!(enum Response for messages::Response {
    Append(response),
    Vote(response),
    Snapshot(result),
    Proposed(result),
    Reaches(does),
    Passed(response),
    Held,
    Missing,
    Catalog { index, bytes },
    Failed(cause),
});

#[derive(Serialize, Deserialize)]
pub struct AppendRequest {
    pub vote: Vote,
    pub prev_log_id: Option<LogId>,
    pub entries: Vec<Entry>,
    pub leader_commit: Option<LogId>,
}
mirror!(struct AppendRequest for AppendEntriesRequest<Types> { vote, prev_log_id, entries, leader_commit });

#[derive(Serialize, Deserialize)]
pub struct SnapshotRequest {
    pub vote: Vote,
    pub meta: SnapshotMeta,
    pub offset: u64,
    pub data: ByteBuf,
    pub done: bool,
}
mirror!(struct SnapshotRequest for InstallSnapshotRequest<Types> { vote, meta, offset, data, done });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Proposal {
    Write(Vec<Command>),
    Join(Applicant),
    Promote(u64),
    Remove(u64),
}
mirror!(enum Proposal for messages::Proposal { Write(commands), Join(applicant), Promote(node), Remove(node) });

#[derive(Serialize, Deserialize)]
pub struct Applicant {
    pub id: u64,
    pub member: Member,
    pub was_member: bool,
    pub highest_level: u32,
}
mirror!(struct Applicant for messages::Applicant { id, member, was_member, highest_level });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Piece {
    Bytes(ByteBuf),
    Held(ByteBuf),
}
mirror!(enum Piece for messages::Piece { Bytes(bytes), Held(hash) });

#[derive(Serialize, Deserialize)]
pub struct Committed {
    pub index: u64,
    pub outcomes: Vec<Outcome>,
}
mirror!(struct Committed for messages::Committed { index, outcomes });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Error {
    Temporary(String),
    Permanent(String),
    Removed,
}
mirror!(enum Error for messages::Error { Temporary(cause), Permanent(cause), Removed });

/// The bytes of a [`Call`].
#[derive(Serialize, Deserialize)]
pub struct PassedCall(pub ByteBuf);

impl Mirror<messages::Call> for PassedCall {
    fn of(model: &messages::Call) -> Result<Self, TooNew> {
        Ok(Self(model.encode(Version::V2)?.into()))
    }

    fn into_model(self) -> Result<messages::Call, Invalid> {
        match from_bytes(&self.0)? {
            Call::Pass { .. } => Err(passed_twice()),
            call => call.into_model(),
        }
    }
}

/// The bytes of a [`Response`].
#[derive(Serialize, Deserialize)]
pub struct PassedResponse(pub ByteBuf);

impl Mirror<messages::Response> for PassedResponse {
    fn of(model: &messages::Response) -> Result<Self, TooNew> {
        Ok(Self(model.encode(Version::V2)?.into()))
    }

    fn into_model(self) -> Result<messages::Response, Invalid> {
        match from_bytes(&self.0)? {
            Response::Passed(_) => Err(passed_twice()),
            response => response.into_model(),
        }
    }
}
