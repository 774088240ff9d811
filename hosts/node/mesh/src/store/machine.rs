//! The catalog as openraft's state machine. It lives in memory; the log and snapshots make it last.

use super::{Disk, Log, RaftResult, keys, log};
use crate::lock;
use crate::raft::{Entry, LogId, SavedSnapshot, SnapshotMeta, StoredMembership, Types};
use anyhow::{Context, Result};
use donar_core::catalog::{Catalog, Command, Outcome, Subject};
use donar_core::wire::snapshot;
use openraft::storage::RaftStateMachine;
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot};
use std::collections::BTreeSet;
use std::io::Cursor;
use std::sync::{Arc, Mutex, MutexGuard};

/// The first entry in each period is a checkpoint. Periods go by the dates in the log, so all nodes
/// pick the same entries, and busy nodes have something to compare.
const CHECKPOINT_PERIOD_MS: u64 = 15_000;

/// What the log has made so far.
#[derive(Default)]
pub struct Applied {
    pub catalog: Catalog,
    /// What has changed since the planner last took this.
    pub changed: BTreeSet<Subject>,
    last: Option<LogId>,
    membership: StoredMembership,
    /// An index and the catalog's contents there, until the audit takes them.
    pub(crate) checkpoint: Option<(u64, Catalog)>,
    checkpoint_period: u64,
    /// During a repair, the commands applied since it began, by their entry's index.
    recording: Option<Vec<(u64, Vec<Command>)>>,
}

impl Applied {
    /// The index of the last entry that is applied.
    pub(crate) fn index(&self) -> u64 {
        self.last.map_or(0, |last| last.index)
    }

    fn apply(&mut self, entry: Entry) -> Vec<Outcome> {
        self.last = Some(entry.log_id);
        match entry.payload {
            EntryPayload::Blank => Vec::new(),
            EntryPayload::Membership(membership) => {
                self.membership = StoredMembership::new(self.last, membership);
                Vec::new()
            }
            EntryPayload::Normal(commands) => {
                let outcomes = commands
                    .iter()
                    .map(|command| self.apply_command(command))
                    .collect();
                self.keep_checkpoint(&commands);
                if let Some(recording) = &mut self.recording {
                    recording.push((entry.log_id.index, commands));
                }
                outcomes
            }
        }
    }

    fn apply_command(&mut self, command: &Command) -> Outcome {
        let subjects = self.catalog.subjects_of(command);
        let outcome = self.catalog.apply(command);
        if outcome == Outcome::Applied {
            self.changed.extend(subjects);
        }
        outcome
    }

    fn keep_checkpoint(&mut self, commands: &[Command]) {
        let Some(Command::Change { accepted, .. }) = commands.first() else {
            return;
        };
        let period = accepted.0 / CHECKPOINT_PERIOD_MS;
        if period > self.checkpoint_period && self.checkpoint.is_none() {
            self.checkpoint = Some((self.index(), self.catalog.contents()));
        }
        self.checkpoint_period = self.checkpoint_period.max(period);
    }

    /// Begins a repair, and returns the index that a peer's catalog must have reached.
    pub(crate) fn begin_repair(&mut self) -> u64 {
        self.recording = Some(Vec::new());
        self.index()
    }

    pub(crate) fn abandon_repair(&mut self) {
        self.recording = None;
    }

    /// Takes a peer's catalog as of an index that is applied here, and applies what has come since.
    pub(crate) fn finish_repair(&mut self, index: u64, mut catalog: Catalog) -> Result<()> {
        let recording = self
            .recording
            .take()
            .context("a snapshot came in between")?;
        let later = recording
            .iter()
            .filter(|(entry_index, _)| *entry_index > index);
        for command in later.flat_map(|(_, commands)| commands) {
            catalog.apply(command);
        }
        self.replace_catalog(catalog);
        Ok(())
    }

    fn install(&mut self, meta: SnapshotMeta, catalog: Catalog) {
        self.replace_catalog(catalog);
        self.last = meta.last_log_id;
        self.membership = meta.last_membership;
    }

    fn replace_catalog(&mut self, catalog: Catalog) {
        self.changed.extend(self.catalog.subjects());
        self.changed.extend(catalog.subjects());
        self.catalog = catalog;
        self.checkpoint = None;
        self.recording = None;
    }
}

/// A handle on the state machine. Its copies share their state.
#[derive(Clone)]
pub struct Machine {
    pub(super) disk: Disk,
    applied: Arc<Mutex<Applied>>,
    /// The last entry that the saved snapshot covers.
    saved: Arc<Mutex<Option<LogId>>>,
    /// Held while a snapshot is made or installed, so that an older one cannot replace a newer.
    saving: Arc<Mutex<()>>,
}

impl Machine {
    /// Starts from the saved snapshot. openraft then applies the later entries.
    pub fn load(disk: Disk) -> Result<Self> {
        let mut applied = Applied::default();
        if let Some(SavedSnapshot { meta, catalog }) = disk.get(keys::SNAPSHOT)? {
            let catalog = snapshot::decode(&catalog).context("its snapshot is damaged")?;
            applied.install(meta, catalog);
        }
        log::close_gap(&disk, applied.last)?;
        let saved = Arc::new(Mutex::new(applied.last));
        Ok(Self {
            disk,
            applied: Arc::new(Mutex::new(applied)),
            saved,
            saving: Arc::default(),
        })
    }

    /// Opens the log that goes with this machine's snapshots.
    pub fn log(&self) -> Log {
        Log::new(self.disk.clone(), self.saved.clone())
    }

    pub fn applied(&self) -> MutexGuard<'_, Applied> {
        lock(&self.applied)
    }

    pub fn save_snapshot(&self) -> Result<SavedSnapshot> {
        let _saving = lock(&self.saving);
        let applied = self.applied();
        let snapshot_id = format!("{:x}", crate::random_id());
        let meta = SnapshotMeta {
            last_log_id: applied.last,
            last_membership: applied.membership.clone(),
            snapshot_id,
        };
        // The copy shares nearly everything, and lets updates go on while it is written.
        let catalog = applied.catalog.clone();
        drop(applied);
        let snapshot = SavedSnapshot {
            meta,
            catalog: snapshot::encode(&catalog),
        };
        self.disk.put(keys::SNAPSHOT, &snapshot)?;
        *lock(&self.saved) = snapshot.meta.last_log_id;
        Ok(snapshot)
    }

    /// Saves a peer's snapshot, and takes its catalog.
    fn install(&self, snapshot: SavedSnapshot) -> Result<()> {
        let catalog =
            snapshot::decode(&snapshot.catalog).context("a peer's snapshot cannot be read")?;
        let last = snapshot.meta.last_log_id;
        let _saving = lock(&self.saving);
        self.disk.write(|transaction| {
            keys::SNAPSHOT.write(transaction, &snapshot)?;
            if let Some(last) = last {
                log::delete_through(transaction, last)?;
            }
            Ok(())
        })?;
        *lock(&self.saved) = last;
        self.applied().install(snapshot.meta, catalog);
        Ok(())
    }
}

fn for_openraft(saved: SavedSnapshot) -> Snapshot<Types> {
    Snapshot {
        meta: saved.meta,
        snapshot: Box::new(Cursor::new(saved.catalog)),
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    async fn build_snapshot(&mut self) -> RaftResult<Snapshot<Types>> {
        let machine = self.clone();
        self.disk
            .run(move |_| machine.save_snapshot().map(for_openraft))
            .await
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> RaftResult<(Option<LogId>, StoredMembership)> {
        let applied = self.applied();
        Ok((applied.last, applied.membership.clone()))
    }

    async fn apply<I>(&mut self, entries: I) -> RaftResult<Vec<Vec<Outcome>>>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let mut outcomes = Vec::new();
        for entry in entries {
            // A node that catches up may have a whole zone to apply. Its links share this thread,
            // and would time out meanwhile.
            if !outcomes.is_empty() {
                tokio::task::yield_now().await;
            }
            outcomes.push(self.applied().apply(entry));
        }
        Ok(outcomes)
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> RaftResult<Box<Cursor<Vec<u8>>>> {
        Ok(Box::default())
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMeta,
        bytes: Box<Cursor<Vec<u8>>>,
    ) -> RaftResult<()> {
        let machine = self.clone();
        let snapshot = SavedSnapshot {
            meta: meta.clone(),
            catalog: bytes.into_inner(),
        };
        self.disk.run(move |_| machine.install(snapshot)).await
    }

    async fn get_current_snapshot(&mut self) -> RaftResult<Option<Snapshot<Types>>> {
        self.disk
            .run(|disk| Ok(disk.get(keys::SNAPSHOT)?.map(for_openraft)))
            .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use openraft::CommittedLeaderId;
    use redb::{Database, backends::InMemoryBackend};

    #[tokio::test]
    async fn other_tasks_run_while_many_entries_are_applied() {
        let database = Database::builder().create_with_backend(InMemoryBackend::new());
        let mut machine = Machine::load(Disk::of(database.unwrap()).unwrap()).unwrap();
        let watched = machine.clone();
        let other_task = tokio::spawn(async move { watched.applied().index() });
        let entries = (1..=100).map(|index| Entry {
            log_id: LogId::new(CommittedLeaderId::new(1, 1), index),
            payload: EntryPayload::Blank,
        });
        assert_eq!(machine.apply(entries).await.unwrap().len(), 100);
        assert!(other_task.await.unwrap() < 100);
    }
}
