//! Raft's log and vote, as openraft stores and reads them.
//!
//! When a follower is sent a snapshot, openraft purges the log without waiting for the snapshot to
//! be saved. A crash in between would leave neither. So entries leave the disk only once a saved
//! snapshot covers them, and until then are merely hidden.

use super::{Disk, LOG, RaftResult, STATE, from_stored, keys, to_stored};
use crate::lock;
use crate::raft::{Entry, LogId, Types, Vote};
use anyhow::{Context, Result};
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use redb::{ReadableTable, WriteTransaction};
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// One message to a follower holds about this much, and at least one entry.
const BYTES_PER_MESSAGE: usize = 1 << 20;

/// A handle on the log. Its copies share their state.
#[derive(Clone)]
pub struct Log {
    disk: Disk,
    /// The last entry that the saved snapshot covers.
    saved: Arc<Mutex<Option<LogId>>>,
    /// The last entry that openraft has purged since the start.
    hidden: Arc<Mutex<Option<LogId>>>,
    /// Bytes appended since this was last reset. A few large entries call for a snapshot too.
    pub appended: Arc<AtomicUsize>,
}

impl Log {
    pub(super) fn new(disk: Disk, saved: Arc<Mutex<Option<LogId>>>) -> Self {
        Self {
            disk,
            saved,
            hidden: Arc::default(),
            appended: Arc::default(),
        }
    }

    /// The entries in a range. It stops after the one that takes it past `most_bytes`.
    async fn read(
        &self,
        range: (Bound<u64>, Bound<u64>),
        most_bytes: usize,
    ) -> RaftResult<Vec<Entry>> {
        let first_shown = lock(&self.hidden).map_or(0, |last| last.index + 1);
        let read = move |disk: &Disk| {
            let mut entries = Vec::new();
            let mut bytes = 0;
            for row in disk.read()?.open_table(LOG)?.range(range)? {
                let (index, value) = row?;
                if index.value() < first_shown {
                    continue;
                }
                entries.push(read_entry(value.value())?);
                bytes += value.value().len();
                if bytes > most_bytes {
                    break;
                }
            }
            Ok(entries)
        };
        self.disk.run(read).await
    }
}

fn read_entry(bytes: &[u8]) -> Result<Entry> {
    from_stored(bytes).context("its log is damaged")
}

/// Deletes the entries up to one that a saved snapshot covers.
pub(super) fn delete_through(transaction: &WriteTransaction, last: LogId) -> Result<()> {
    let purged = keys::PURGED.read(&transaction.open_table(STATE)?)?;
    if purged >= Some(last) {
        return Ok(());
    }
    transaction
        .open_table(LOG)?
        .retain_in(..=last.index, |_, _| false)?;
    keys::PURGED.write(transaction, &last)
}

/// Mends a log that begins after the end of the saved snapshot.
///
/// Release 1 could purge the log, and then fail to save the snapshot that was to replace it.
/// Such a node goes back to the snapshot that it has, and is not ready until it has caught up.
pub(super) fn close_gap(disk: &Disk, saved: Option<LogId>) -> Result<()> {
    if disk.get(keys::PURGED)? <= saved {
        return Ok(());
    }
    tracing::warn!("a snapshot was not installed to its end, so this node fetches it again");
    disk.write(|transaction| {
        transaction.open_table(LOG)?.retain(|_, _| false)?;
        match saved {
            Some(last) => keys::PURGED.write(transaction, &last)?,
            None => keys::PURGED.remove(transaction)?,
        }
        keys::COMMITTED.write(transaction, &saved)?;
        keys::JOINED.remove(transaction)?;
        keys::FOUNDER.remove(transaction)
    })
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> RaftResult<Vec<Entry>> {
        self.read(
            (range.start_bound().cloned(), range.end_bound().cloned()),
            usize::MAX,
        )
        .await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> RaftResult<Vec<Entry>> {
        self.read(
            (Bound::Included(start), Bound::Excluded(end)),
            BYTES_PER_MESSAGE,
        )
        .await
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> RaftResult<LogState<Types>> {
        let hidden = *lock(&self.hidden);
        let read = move |disk: &Disk| {
            let table = disk.read()?.open_table(LOG)?;
            let last_entry = table
                .last()?
                .map(|(_, value)| read_entry(value.value()))
                .transpose()?;
            let last_purged_log_id = disk.get(keys::PURGED)?.max(hidden);
            let last_log_id = last_entry.map(|entry| entry.log_id).max(last_purged_log_id);
            Ok(LogState {
                last_purged_log_id,
                last_log_id,
            })
        };
        self.disk.run(read).await
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> RaftResult<()> {
        let vote = *vote;
        self.disk.run(move |disk| disk.put(keys::VOTE, &vote)).await
    }

    async fn read_vote(&mut self) -> RaftResult<Option<Vote>> {
        self.disk.run(|disk| disk.get(keys::VOTE)).await
    }

    async fn save_committed(&mut self, committed: Option<LogId>) -> RaftResult<()> {
        self.disk
            .run(move |disk| disk.put(keys::COMMITTED, &committed))
            .await
    }

    async fn read_committed(&mut self) -> RaftResult<Option<LogId>> {
        self.disk
            .run(|disk| Ok(disk.get(keys::COMMITTED)?.flatten()))
            .await
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<Types>) -> RaftResult<()>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let entries: Vec<Entry> = entries.into_iter().collect();
        let appended = self.appended.clone();
        let write = move |transaction: &WriteTransaction| {
            let mut table = transaction.open_table(LOG)?;
            for entry in entries {
                let bytes = to_stored(transaction, &entry)?;
                appended.fetch_add(bytes.len(), Relaxed);
                table.insert(entry.log_id.index, &bytes[..])?;
            }
            Ok(())
        };
        self.disk.run(|disk| disk.write(write)).await?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> RaftResult<()> {
        let write = move |transaction: &WriteTransaction| {
            Ok(transaction
                .open_table(LOG)?
                .retain_in(from.index.., |_, _| false)?)
        };
        self.disk.run(move |disk| disk.write(write)).await
    }

    async fn purge(&mut self, through: LogId) -> RaftResult<()> {
        *lock(&self.hidden) = Some(through);
        if *lock(&self.saved) < Some(through) {
            // The snapshot that is being installed deletes them as it is saved.
            return Ok(());
        }
        self.disk
            .run(move |disk| disk.write(|transaction| delete_through(transaction, through)))
            .await
    }
}
