//! Entries and snapshots. Every node must keep all of them, so an unknown key is refused.

use crate::raft::{self, Types};
use crate::wire::v1::LogId;
use donar_core::wire::v2::{Address, Command, Map, Position};
use donar_core::wire::{Mirror, TooNew};
use donar_core::{Invalid, mirror};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use std::collections::BTreeMap;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub log_id: LogId,
    pub payload: Payload,
}
mirror!(struct Entry for raft::Entry { log_id, payload });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Payload {
    Blank,
    Normal(Vec<Command>),
    Membership(Membership),
}
mirror!(enum Payload for openraft::EntryPayload<Types> { Blank, Normal(commands), Membership(membership) });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    pub name: String,
    pub address: Option<Address>,
    pub location: Option<Position>,
    pub http: Vec<Address>,
    pub dns: Vec<Address>,
    pub is_top: bool,
}
mirror!(struct Member for raft::Member { name, address, location, http, dns, is_top });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedSnapshot {
    pub meta: SnapshotMeta,
    pub catalog: ByteBuf,
}
mirror!(struct SavedSnapshot for raft::SavedSnapshot { meta, catalog });

/// It has two sets of voters while they are being changed.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Membership {
    pub voters: Vec<Vec<u64>>,
    pub members: Map<u64, Member>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SnapshotMeta {
    pub last_log_id: Option<LogId>,
    pub membership_log_id: Option<LogId>,
    pub membership: Membership,
    pub snapshot_id: String,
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
