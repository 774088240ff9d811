//! Changes to the store of a stopped node, for what Raft cannot mend.

use super::{DRAINS, Disk, LOG, Machine, SITE_DRAINS, STATE, keys, set_format};
use crate::Rival;
use crate::raft::{LogId, Membership, SavedSnapshot, SnapshotMeta, StoredMembership, Vote};
use anyhow::{Context, Result};
use donar_core::wire::{Version, snapshot};
use openraft::storage::RaftStateMachine;
use openraft::{CommittedLeaderId, RaftLogReader};
use std::collections::{BTreeMap, BTreeSet};

/// Makes a stopped node the only member of a new cluster, with all that its log holds.
///
/// The new cluster id keeps the old members out, so that two histories cannot mix.
pub async fn recover(disk: Disk) -> Result<()> {
    let id = disk.get(keys::ID)?.context("no node has run here")?;
    let mut machine = apply_whole_log(&disk).await?;
    let (last, old) = machine.applied_state().await?;
    let member = old.membership().get_node(&id).cloned().unwrap_or_default();

    let term = disk.get(keys::VOTE)?.map_or(0, |vote| vote.leader_id.term) + 1;
    let start = LogId::new(
        CommittedLeaderId::new(term, id),
        last.map_or(0, |last| last.index + 1),
    );
    let alone = Membership::new(vec![BTreeSet::from([id])], BTreeMap::from([(id, member)]));
    let meta = SnapshotMeta {
        last_log_id: Some(start),
        last_membership: StoredMembership::new(Some(start), alone),
        snapshot_id: format!("recovered-{term}"),
    };
    let catalog = snapshot::encode(&machine.applied().catalog);
    disk.write(|transaction| {
        transaction.open_table(LOG)?.retain(|_, _| false)?;
        keys::SNAPSHOT.write(transaction, &SavedSnapshot { meta, catalog })?;
        keys::PURGED.write(transaction, &start)?;
        keys::COMMITTED.write(transaction, &Some(start))?;
        keys::VOTE.write(transaction, &Vote::new_committed(term, id))?;
        keys::JOINED.write(transaction, &true)?;
        keys::CLUSTER.write(transaction, &crate::random_id())?;
        keys::FOUNDED.write(transaction, &donar_system::now())
    })
}

/// Makes a stopped node a new one that joins the rival's cluster, unless an update has come in
/// meanwhile.
pub async fn give_way(disk: Disk, rival: &Rival) -> Result<()> {
    if !apply_whole_log(&disk).await?.applied().catalog.is_empty() {
        tracing::warn!("this node has stored an update meanwhile, so it stays in its own cluster");
        return Ok(());
    }
    disk.write(|transaction| {
        transaction.open_table(LOG)?.retain(|_, _| false)?;
        transaction.open_table(DRAINS)?.retain(|_, _| false)?;
        transaction.open_table(SITE_DRAINS)?.retain(|_, _| false)?;
        transaction.open_table(STATE)?.retain(|_, _| false)?;
        set_format(transaction, Version::V1)?;
        keys::SEED.write(transaction, &rival.address)
    })
}

/// Loads the snapshot and applies every later entry. Those not known to be committed count too: a
/// lost leader may have acknowledged them.
async fn apply_whole_log(disk: &Disk) -> Result<Machine> {
    let mut machine = Machine::load(disk.clone())?;
    let (last, _) = machine.applied_state().await?;
    let next = last.map_or(0, |last| last.index + 1);
    let entries = machine.log().try_get_log_entries(next..).await?;
    machine.apply(entries).await?;
    Ok(machine)
}
