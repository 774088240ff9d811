//! Lets the survivor of two voters answer for the other, whose disk is lost, until it is replaced.
//!
//! Replacing a voter takes a majority, and one of two is none. But whatever two voters commit is on
//! both disks, so the survivor has it all. And if the other still runs somewhere, it can commit
//! nothing alone.

use crate::lock;
use crate::messages::{Call, Response};
use donar_core::id::NodeId;
use openraft::raft::{AppendEntriesResponse, InstallSnapshotResponse, VoteResponse};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// The voter that this node answers for at the moment, if any.
#[derive(Default)]
pub struct StandIn(Mutex<Option<Lease>>);

#[derive(Clone, Copy)]
struct Lease {
    lost_voter: NodeId,
    ends: Instant,
}

impl StandIn {
    /// Begins to answer for a voter. That ends after `duration`, in case the replacement goes away.
    pub fn begin(&self, lost_voter: NodeId, duration: Duration) {
        *lock(&self.0) = Some(Lease {
            lost_voter,
            ends: Instant::now() + duration,
        });
    }

    pub fn end(&self) {
        *lock(&self.0) = None;
    }

    pub fn lost_voter(&self) -> Option<NodeId> {
        lock(&self.0)
            .filter(|lease| Instant::now() < lease.ends)
            .map(|lease| lease.lost_voter)
    }

    /// Agrees to a call for the lost voter. `None` for any other peer.
    pub fn answer(&self, peer: NodeId, call: &Call) -> Option<Response> {
        if self.lost_voter() != Some(peer) {
            return None;
        }
        match call {
            Call::Append(_) => Some(Response::Append(AppendEntriesResponse::Success)),
            Call::Vote(request) => {
                Some(Response::Vote(VoteResponse::new(request.vote, None, true)))
            }
            Call::Snapshot(request) => Some(Response::Snapshot(Ok(InstallSnapshotResponse {
                vote: request.vote,
            }))),
            _ => None,
        }
    }
}
