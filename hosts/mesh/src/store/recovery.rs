//! The way back from a lost majority.

use super::{Disk, LOG, Log, Machine, put};
use crate::raft::{LogId, Membership};
use anyhow::{Context, Result};
use donar_core::mesh::NodeId;
use openraft::storage::{RaftLogStorage, RaftStateMachine};
use openraft::{CommittedLeaderId, RaftLogReader, SnapshotMeta, Vote};
use std::collections::{BTreeMap, BTreeSet};

/// Makes a stopped node the only member of a new cluster, with all that its log holds.
///
/// The new cluster id keeps the old members out, so that two histories cannot mix.
pub async fn recover(disk: Disk) -> Result<()> {
    let id: NodeId = disk.get("id")?.context("no node has run here")?;
    let (mut log, mut machine) = (Log::new(disk.clone()), Machine::load(disk.clone())?);
    // Entries not known to be committed count too: a lost leader may have acknowledged them.
    let next = machine.applied_state().await?.0.map_or(0, |last| last.index + 1);
    machine.apply(log.try_get_log_entries(next..).await?).await?;
    let (last, old) = machine.applied_state().await?;
    let member = old.membership().get_node(&id).cloned().unwrap_or_default();

    let term = log.read_vote().await?.map_or(0, |vote| vote.leader_id.term) + 1;
    let start = LogId::new(CommittedLeaderId::new(term, id), last.map_or(0, |last| last.index + 1));
    let alone = openraft::Membership::new(vec![BTreeSet::from([id])], BTreeMap::from([(id, member)]));
    let meta = SnapshotMeta {
        last_log_id: Some(start),
        last_membership: Membership::new(Some(start), alone),
        snapshot_id: format!("recovered-{term}"),
    };
    disk.write(|transaction| {
        transaction.open_table(LOG)?.retain(|_, _| false)?;
        put(transaction, "snapshot", &(meta, donar_core::encode(&machine.applied().catalog)))?;
        put(transaction, "purged", &start)?;
        put(transaction, "committed", &Some(start))?;
        put(transaction, "vote", &Vote::new_committed(term, id))?;
        put(transaction, "joined", &true)?;
        put(transaction, "cluster", &u64::from_le_bytes(donar_client::random()))
    })
}
