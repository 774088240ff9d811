use super::{Disk, LOG, RaftResult, put};
use crate::raft::{Entry, LogId, Types};
use anyhow::{Context, Result};
use donar_core::mesh::NodeId;
use donar_core::{decode, encode};
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader, Vote};
use redb::ReadableTable;
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// One message to a follower holds about this much, and at least one entry.
const BYTES_PER_MESSAGE: usize = 1 << 20;

#[derive(Clone)]
pub struct Log {
    disk: Disk,
    /// Bytes appended since this was last reset. A few large entries call for a snapshot too.
    pub appended: Arc<AtomicUsize>,
}

impl Log {
    pub fn new(disk: Disk) -> Self {
        Self { disk, appended: Arc::default() }
    }

    async fn read(&self, range: (Bound<u64>, Bound<u64>), most_bytes: usize) -> RaftResult<Vec<Entry>> {
        let read = move |disk: &Disk| {
            let (mut entries, mut bytes) = (Vec::new(), 0);
            for row in disk.read()?.open_table(LOG)?.range(range)? {
                let (_, value) = row?;
                entries.push(entry(value.value())?);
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

fn entry(bytes: &[u8]) -> Result<Entry> {
    decode(bytes).context("its log is damaged")
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> RaftResult<Vec<Entry>> {
        self.read((range.start_bound().cloned(), range.end_bound().cloned()), usize::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> RaftResult<Vec<Entry>> {
        self.read((Bound::Included(start), Bound::Excluded(end)), BYTES_PER_MESSAGE).await
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> RaftResult<LogState<Types>> {
        let read = |disk: &Disk| {
            let table = disk.read()?.open_table(LOG)?;
            let last = table.last()?.map(|(_, value)| entry(value.value())).transpose()?;
            let last_purged_log_id = disk.get("purged")?;
            Ok(LogState { last_purged_log_id, last_log_id: last.map(|entry| entry.log_id).or(last_purged_log_id) })
        };
        self.disk.run(read).await
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote<NodeId>) -> RaftResult<()> {
        let vote = *vote;
        self.disk.run(move |disk| disk.put("vote", &vote)).await
    }

    async fn read_vote(&mut self) -> RaftResult<Option<Vote<NodeId>>> {
        self.disk.run(|disk| disk.get("vote")).await
    }

    /// Stored, so that a node which restarts without a quorum answers as it did before.
    async fn save_committed(&mut self, committed: Option<LogId>) -> RaftResult<()> {
        self.disk.run(move |disk| disk.put("committed", &committed)).await
    }

    async fn read_committed(&mut self) -> RaftResult<Option<LogId>> {
        self.disk.run(|disk| Ok(disk.get("committed")?.flatten())).await
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<Types>) -> RaftResult<()>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let rows: Vec<(u64, Vec<u8>)> = entries.into_iter().map(|entry| (entry.log_id.index, encode(&entry))).collect();
        self.appended.fetch_add(rows.iter().map(|(_, bytes)| bytes.len()).sum(), Relaxed);
        let write = move |transaction: &redb::WriteTransaction| {
            let mut table = transaction.open_table(LOG)?;
            for (index, bytes) in rows {
                table.insert(index, &bytes[..])?;
            }
            Ok(())
        };
        self.disk.run(|disk| disk.write(write)).await?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> RaftResult<()> {
        let write = move |transaction: &redb::WriteTransaction| {
            Ok(transaction.open_table(LOG)?.retain_in(from.index.., |_, _| false)?)
        };
        self.disk.run(move |disk| disk.write(write)).await
    }

    async fn purge(&mut self, through: LogId) -> RaftResult<()> {
        let write = move |transaction: &redb::WriteTransaction| {
            transaction.open_table(LOG)?.retain_in(..=through.index, |_, _| false)?;
            put(transaction, "purged", &through)
        };
        self.disk.run(move |disk| disk.write(write)).await
    }
}
