//! The calls between nodes with their responses, and the messages that open and keep a link.

use super::log::{commands, level_2_commands};
use super::{DATE, SPAN, read};
use donar_core::catalog::Outcome;
use donar_core::features::Level;
use donar_core::update::Refusal;
use donar_mesh::Member;
use donar_mesh::messages::{
    Applicant, Call, Cluster, Committed, Digest, Error, Hello, Piece, Ping, Proposal, Release,
    Response,
};
use openraft::error::SnapshotMismatch;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{
    CommittedLeaderId, Entry, EntryPayload, LogId, Membership, SnapshotMeta, StoredMembership, Vote,
};
use std::collections::BTreeMap;

const TERM: u64 = 4;
const LEADER: u64 = 1;

fn vote() -> Vote<u64> {
    Vote::new_committed(TERM, LEADER)
}

fn log_id() -> LogId<u64> {
    LogId::new(CommittedLeaderId::new(TERM, LEADER), 7)
}

fn member() -> Member {
    Member {
        name: "fra1".into(),
        address: Some(read("192.0.2.1:5302")),
        location: Some(read("50,8")),
        http: vec![read("192.0.2.1")],
        dns: vec![read("2001:db8::1")],
        is_top: true,
    }
}

fn raft_calls() -> Vec<Call> {
    let vote = vote();
    let log_id = log_id();
    let last = Some(log_id);
    let membership = Membership::new(vec![[LEADER].into()], BTreeMap::from([(LEADER, member())]));
    let payloads = [
        EntryPayload::Blank,
        EntryPayload::Normal(commands()),
        EntryPayload::Membership(membership.clone()),
    ];
    let entries = payloads.map(|payload| Entry { log_id, payload }).into();
    let meta = SnapshotMeta {
        last_log_id: last,
        last_membership: StoredMembership::new(last, membership),
        snapshot_id: "s".into(),
    };
    vec![
        Call::Append(AppendEntriesRequest {
            vote,
            prev_log_id: last,
            entries,
            leader_commit: last,
        }),
        Call::Vote(VoteRequest {
            vote,
            last_log_id: last,
        }),
        Call::Snapshot(InstallSnapshotRequest {
            vote,
            meta,
            offset: 5,
            data: vec![1, 2],
            done: true,
        }),
    ]
}

/// One of each call that both formats write alike.
pub fn calls() -> Vec<Call> {
    let applicant = Applicant {
        id: 2,
        member: member(),
        was_member: true,
        highest_level: Level(2),
    };
    let proposals = [
        Proposal::Write(Vec::new()),
        Proposal::Join(applicant),
        Proposal::Promote(2),
        Proposal::Remove(3),
    ];
    let proposals = proposals.map(|proposal| Call::Propose {
        proposal,
        may_forward: true,
    });
    raft_calls().into_iter().chain(proposals).collect()
}

/// Those, and the calls that format 2 added or changed.
pub fn format_2_calls() -> Vec<Call> {
    let mut calls = calls();
    calls.extend([
        Call::Propose {
            proposal: Proposal::Write(level_2_commands()),
            may_forward: false,
        },
        Call::Reaches(2),
        Call::Pass {
            to: 2,
            call: Call::Catalog { least_index: 7 }.into(),
        },
        Call::Hold(vec![1]),
        Call::Abridged(vec![Piece::Bytes(vec![1]), Piece::Held(vec![2; 32])]),
    ]);
    calls
}

/// One of each response that both formats write alike.
pub fn responses() -> Vec<Response> {
    let vote = vote();
    let outcomes = vec![
        Outcome::Applied,
        Outcome::Repeated,
        Outcome::Refused(Refusal::Forged),
    ];
    vec![
        Response::Append(AppendEntriesResponse::Success),
        Response::Append(AppendEntriesResponse::Conflict),
        Response::Append(AppendEntriesResponse::HigherVote(vote)),
        Response::Vote(VoteResponse {
            vote,
            vote_granted: true,
            last_log_id: Some(log_id()),
        }),
        Response::Snapshot(Ok(InstallSnapshotResponse { vote })),
        Response::Proposed(Ok(Committed { index: 7, outcomes })),
        Response::Proposed(Err(Error::Temporary("a".into()))),
        Response::Proposed(Err(Error::Permanent("b".into()))),
        Response::Proposed(Err(Error::Removed)),
    ]
}

/// Those, and the responses that format 2 added or changed.
pub fn format_2_responses() -> Vec<Response> {
    let mut responses = responses();
    responses.extend([
        Response::Snapshot(Err(SnapshotMismatch {
            expect: ("s", 0).into(),
            got: ("s", 5).into(),
        })),
        Response::Reaches(true),
        Response::Passed(Response::Held.into()),
        Response::Missing,
        Response::Catalog {
            index: 7,
            bytes: vec![1],
        },
        Response::Failed("c".into()),
    ]);
    responses
}

pub fn hello() -> Hello {
    Hello {
        id: 1,
        name: "fra1".into(),
        zone: "donar.test".into(),
        cluster: Some(Cluster {
            id: 2,
            founded: DATE,
            has_data: true,
            level: Level(2),
        }),
        boot: 3,
        address: read("192.0.2.1:5302"),
        you_are: read("192.0.2.2"),
        release: Release {
            version: "0.2.0".into(),
            highest_level: Level(2),
        },
        may_found: true,
    }
}

pub fn ping() -> Ping {
    Ping {
        leading: true,
        started: true,
        sent: SPAN,
        digests: vec![Digest { index: 7, hash: 8 }],
    }
}
