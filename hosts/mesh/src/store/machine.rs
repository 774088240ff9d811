//! The catalog as openraft's state machine. It lives in memory; the log and snapshots make it last.

use super::{Disk, RaftResult};
use crate::raft::{Entry, LogId, Member, Membership, Types};
use anyhow::{Context, Result};
use donar_core::catalog::{Catalog, Outcome, Subject};
use donar_core::mesh::NodeId;
use donar_core::{decode, encode};
use openraft::storage::RaftStateMachine;
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot, SnapshotMeta};
use std::collections::BTreeSet;
use std::io::Cursor;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Meta = SnapshotMeta<NodeId, Member>;

#[derive(Default)]
pub struct Applied {
    pub catalog: Catalog,
    /// What has changed since the planner last took this.
    pub changed: BTreeSet<Subject>,
    last: Option<LogId>,
    membership: Membership,
}

#[derive(Clone)]
pub struct Machine {
    disk: Disk,
    applied: Arc<Mutex<Applied>>,
    /// Held while a snapshot is written, so that an older one cannot replace a newer.
    saved: Arc<Mutex<Option<LogId>>>,
}

impl Machine {
    pub fn load(disk: Disk) -> Result<Self> {
        let machine = Self { disk, applied: Arc::default(), saved: Arc::default() };
        if let Some((meta, bytes)) = machine.disk.get::<(Meta, Vec<u8>)>("snapshot")? {
            machine.replace(&meta, decode(&bytes).context("its snapshot is damaged")?);
        }
        Ok(machine)
    }

    pub fn applied(&self) -> MutexGuard<'_, Applied> {
        self.applied.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn replace(&self, meta: &Meta, catalog: Catalog) {
        let applied = &mut *self.applied();
        applied.changed.extend(applied.catalog.subjects().chain(catalog.subjects()));
        (applied.catalog, applied.last, applied.membership) = (catalog, meta.last_log_id, meta.last_membership.clone());
    }

    fn save(&self, meta: &Meta, bytes: &[u8]) -> Result<()> {
        let mut saved = self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        if meta.last_log_id >= *saved {
            self.disk.put("snapshot", &(meta, bytes))?;
            *saved = meta.last_log_id;
        }
        Ok(())
    }
}

fn snapshot(meta: Meta, bytes: Vec<u8>) -> Snapshot<Types> {
    Snapshot { meta, snapshot: Box::new(Cursor::new(bytes)) }
}

impl RaftSnapshotBuilder<Types> for Machine {
    async fn build_snapshot(&mut self) -> RaftResult<Snapshot<Types>> {
        let machine = self.clone();
        let build = move |_: &Disk| {
            let applied = machine.applied();
            let snapshot_id = format!("{:x}", u64::from_le_bytes(donar_client::random()));
            let meta = Meta { last_log_id: applied.last, last_membership: applied.membership.clone(), snapshot_id };
            // The copy shares nearly everything, and lets updates go on while it is written.
            let catalog = applied.catalog.clone();
            drop(applied);
            let bytes = encode(&catalog);
            machine.save(&meta, &bytes)?;
            Ok(snapshot(meta, bytes))
        };
        self.disk.run(build).await
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> RaftResult<(Option<LogId>, Membership)> {
        let applied = self.applied();
        Ok((applied.last, applied.membership.clone()))
    }

    async fn apply<I>(&mut self, entries: I) -> RaftResult<Vec<Vec<Outcome>>>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let apply = |entry: Entry| {
            let applied = &mut *self.applied();
            applied.last = Some(entry.log_id);
            let mut outcomes = Vec::new();
            match entry.payload {
                EntryPayload::Blank => {}
                EntryPayload::Membership(membership) => applied.membership = Membership::new(applied.last, membership),
                EntryPayload::Normal(commands) => {
                    outcomes.extend(commands.iter().map(|command| applied.catalog.apply(command)));
                    let done = commands.iter().zip(&outcomes).filter(|(_, outcome)| **outcome == Outcome::Applied);
                    applied.changed.extend(done.map(|(command, _)| command.subject()));
                }
            }
            outcomes
        };
        Ok(entries.into_iter().map(apply).collect())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> RaftResult<Box<Cursor<Vec<u8>>>> {
        Ok(Box::default())
    }

    async fn install_snapshot(&mut self, meta: &Meta, bytes: Box<Cursor<Vec<u8>>>) -> RaftResult<()> {
        let (machine, meta) = (self.clone(), meta.clone());
        let install = move |_: &Disk| {
            let catalog = decode(bytes.get_ref()).context("a peer's snapshot cannot be read")?;
            machine.save(&meta, bytes.get_ref())?;
            machine.replace(&meta, catalog);
            Ok(())
        };
        self.disk.run(install).await
    }

    async fn get_current_snapshot(&mut self) -> RaftResult<Option<Snapshot<Types>>> {
        self.disk.run(|disk| Ok(disk.get("snapshot")?.map(|(meta, bytes)| snapshot(meta, bytes)))).await
    }
}
