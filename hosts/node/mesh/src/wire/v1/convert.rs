//! Converts between version 1's types and today's messages.

use super::types::*;
use crate::messages;
use crate::raft::{self, Types};
use crate::wire::{Message, passed_twice};
use donar_core::features::Level;
use donar_core::time::Timestamp;
use donar_core::wire::v1::from_bytes;
use donar_core::wire::{Mirror, TooNew, Version, stored};
use donar_core::{Invalid, mirror};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
};
use serde_bytes::ByteBuf;
use std::collections::BTreeMap;

/// The only release that speaks version 1 by choice.
const RELEASE_1: &str = "0.1.0";

mirror!(struct Committed for messages::Committed { index, outcomes });
mirror!(enum Error for messages::Error { Temporary(cause), Permanent(cause), Removed });
mirror!(struct Member for raft::Member { name, address, location, http, dns, is_top });
mirror!(struct LeaderId for openraft::LeaderId<u64> { term, node_id });
mirror!(struct Vote for raft::Vote { leader_id, committed });
mirror!(struct LogId for raft::LogId { leader_id, index });
mirror!(struct Entry for raft::Entry { log_id, payload });
mirror!(enum Payload for openraft::EntryPayload<Types> { Blank, Normal(commands), Membership(membership) });
mirror!(struct AppendRequest for AppendEntriesRequest<Types> { vote, prev_log_id, entries, leader_commit });
mirror!(enum AppendResponse for AppendEntriesResponse<u64> {
    Success,
    PartialSuccess(last),
    Conflict,
    HigherVote(vote),
});
mirror!(struct VoteRequest for openraft::raft::VoteRequest<u64> { vote, last_log_id });
mirror!(struct VoteResponse for openraft::raft::VoteResponse<u64> { vote, vote_granted, last_log_id });
mirror!(struct SnapshotRequest for InstallSnapshotRequest<Types> { vote, meta, offset, data, done });
mirror!(struct SnapshotResponse for InstallSnapshotResponse<u64> { vote });
mirror!(struct SnapshotMismatch for openraft::error::SnapshotMismatch { expect, got });
mirror!(struct SnapshotSegment for openraft::SnapshotSegmentId { id, offset });

/// Release 1 has no use for what this leaves out.
impl Mirror<messages::Hello> for Hello {
    fn of(model: &messages::Hello) -> Result<Self, TooNew> {
        let messages::Hello {
            id,
            name,
            zone,
            cluster,
            boot,
            address,
            you_are,
            ..
        } = model.clone();
        Ok(Self {
            id,
            name,
            zone,
            cluster: cluster.map(|cluster| cluster.id),
            boot,
            address,
            you_are,
        })
    }

    fn into_model(self) -> Result<messages::Hello, Invalid> {
        let Self {
            id,
            name,
            zone,
            cluster,
            boot,
            address,
            you_are,
        } = self;
        let cluster = cluster.map(|id| messages::Cluster {
            id,
            founded: Timestamp(0),
            has_data: false,
            level: Level::FIRST,
        });
        let release = messages::Release {
            version: RELEASE_1.into(),
            highest_level: Level::FIRST,
        };
        Ok(messages::Hello {
            id,
            name,
            zone,
            cluster,
            boot,
            address,
            you_are,
            release,
            may_found: false,
        })
    }
}

impl Mirror<messages::Ping> for Ping {
    fn of(model: &messages::Ping) -> Result<Self, TooNew> {
        Ok(Self {
            leading: model.leading,
        })
    }

    fn into_model(self) -> Result<messages::Ping, Invalid> {
        Ok(messages::Ping {
            leading: self.leading,
            ..Default::default()
        })
    }
}

impl Mirror<messages::Call> for Call {
    fn of(model: &messages::Call) -> Result<Self, TooNew> {
        use messages::Call as Model;
        Ok(match model {
            Model::Append(request) => Self::Append(Mirror::of(request)?),
            Model::Vote(request) => Self::Vote(Mirror::of(request)?),
            Model::Snapshot(request) => Self::Snapshot(Mirror::of(request)?),
            Model::Propose {
                proposal,
                may_forward,
            } => Self::Propose {
                proposal: Mirror::of(proposal)?,
                may_forward: *may_forward,
            },
            Model::Reaches(node) => Self::Pass {
                to: *node,
                call: ByteBuf::new(),
            },
            Model::Pass { to, call } => Self::Pass {
                to: *to,
                call: call.encode(Version::V1)?.into(),
            },
            _ => return Err(TooNew("this call")),
        })
    }

    fn into_model(self) -> Result<messages::Call, Invalid> {
        use messages::Call as Model;
        Ok(match self {
            Self::Append(request) => Model::Append(request.into_model()?),
            Self::Vote(request) => Model::Vote(request.into_model()?),
            Self::Snapshot(request) => Model::Snapshot(request.into_model()?),
            Self::Propose {
                proposal,
                may_forward,
            } => Model::Propose {
                proposal: proposal.into_model()?,
                may_forward,
            },
            Self::Pass { to, call } if call.is_empty() => Model::Reaches(to),
            Self::Pass { to, call } => match from_bytes(&call)? {
                Self::Pass { .. } => return Err(passed_twice()),
                call => Model::Pass {
                    to,
                    call: call.into_model()?,
                },
            },
        })
    }
}

impl Mirror<messages::Proposal> for Proposal {
    fn of(model: &messages::Proposal) -> Result<Self, TooNew> {
        use messages::Proposal as Model;
        Ok(match model {
            Model::Write(commands) => Self::Write(Mirror::of(commands)?),
            Model::Join(node) => Self::Join {
                id: node.id,
                member: Mirror::of(&node.member)?,
                was_member: node.was_member,
            },
            Model::Promote(node) => Self::Promote(*node),
            Model::Remove(node) => Self::Remove(*node),
        })
    }

    fn into_model(self) -> Result<messages::Proposal, Invalid> {
        use messages::Proposal as Model;
        Ok(match self {
            Self::Write(commands) => Model::Write(commands.into_model()?),
            Self::Join {
                id,
                member,
                was_member,
            } => {
                let member = member.into_model()?;
                Model::Join(messages::Applicant {
                    id,
                    member,
                    was_member,
                    highest_level: Level::FIRST,
                })
            }
            Self::Promote(node) => Model::Promote(node),
            Self::Remove(node) => Model::Remove(node),
        })
    }
}

impl Mirror<messages::Response> for Response {
    fn of(model: &messages::Response) -> Result<Self, TooNew> {
        use messages::Response as Model;
        Ok(match model {
            Model::Append(response) => Self::Append(Ok(Mirror::of(response)?)),
            Model::Vote(response) => Self::Vote(Ok(Mirror::of(response)?)),
            Model::Snapshot(result) => Self::Snapshot(Mirror::of(result)?),
            Model::Proposed(result) => Self::Proposed(Mirror::of(result)?),
            Model::Reaches(does) => Self::Passed(does.then(ByteBuf::new)),
            Model::Passed(response) => Self::Passed(Some(response.encode(Version::V1)?.into())),
            _ => return Err(TooNew("this response")),
        })
    }

    fn into_model(self) -> Result<messages::Response, Invalid> {
        use messages::Response as Model;
        Ok(match self {
            Self::Append(Ok(response)) => Model::Append(response.into_model()?),
            Self::Vote(Ok(response)) => Model::Vote(response.into_model()?),
            Self::Snapshot(result) => Model::Snapshot(result.into_model()?),
            Self::Proposed(result) => Model::Proposed(result.into_model()?),
            Self::Passed(None) => Model::Reaches(false),
            Self::Passed(Some(response)) if response.is_empty() => Model::Reaches(true),
            Self::Passed(Some(response)) => match from_bytes(&response)? {
                Self::Passed(_) => return Err(passed_twice()),
                response => Model::Passed(response.into_model()?),
            },
        })
    }
}

impl Mirror<openraft::error::SnapshotMismatch> for SnapshotError {
    fn of(model: &openraft::error::SnapshotMismatch) -> Result<Self, TooNew> {
        Ok(Self::Mismatch(0, Mirror::of(model)?))
    }

    fn into_model(self) -> Result<openraft::error::SnapshotMismatch, Invalid> {
        let Self::Mismatch(_, mismatch) = self;
        mismatch.into_model()
    }
}

impl Mirror<raft::Membership> for Membership {
    fn of(model: &raft::Membership) -> Result<Self, TooNew> {
        let members = model
            .nodes()
            .map(|(id, member)| Ok((*id, Member::of(member)?)));
        Ok(Self {
            voters: Mirror::of(model.get_joint_config())?,
            members: members.collect::<Result<_, _>>()?,
        })
    }

    fn into_model(self) -> Result<raft::Membership, Invalid> {
        let members: BTreeMap<u64, raft::Member> = self.members.into_model()?;
        Ok(raft::Membership::new(self.voters.into_model()?, members))
    }
}

impl Mirror<raft::SnapshotMeta> for SnapshotMeta {
    fn of(model: &raft::SnapshotMeta) -> Result<Self, TooNew> {
        Ok(Self {
            last_log_id: Mirror::of(&model.last_log_id)?,
            membership_log_id: Mirror::of(model.last_membership.log_id())?,
            membership: Mirror::of(model.last_membership.membership())?,
            snapshot_id: model.snapshot_id.clone(),
        })
    }

    fn into_model(self) -> Result<raft::SnapshotMeta, Invalid> {
        let membership = self.membership.into_model()?;
        Ok(raft::SnapshotMeta {
            last_log_id: self.last_log_id.into_model()?,
            last_membership: raft::StoredMembership::new(
                self.membership_log_id.into_model()?,
                membership,
            ),
            snapshot_id: self.snapshot_id,
        })
    }
}

impl Mirror<raft::SavedSnapshot> for SavedSnapshot {
    fn of(model: &raft::SavedSnapshot) -> Result<Self, TooNew> {
        match stored::open(&model.catalog) {
            (Version::V1, _) => Ok(Self {
                meta: Mirror::of(&model.meta)?,
                catalog: Mirror::of(&model.catalog)?,
            }),
            _ => Err(TooNew("this catalog")),
        }
    }

    fn into_model(self) -> Result<raft::SavedSnapshot, Invalid> {
        Ok(raft::SavedSnapshot {
            meta: self.meta.into_model()?,
            catalog: self.catalog.into_vec(),
        })
    }
}
