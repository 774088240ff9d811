//! One redb file: the log, the latest snapshot, the node's identity, and drains.
//!
//! Release 1 can open the file until it first holds something that version 1 lacks.

#[cfg(test)]
mod crash_tests;
mod drains;
pub mod keys;
mod log;
mod machine;
mod recovery;

pub use log::Log;
pub use machine::{Applied, Machine};
pub use recovery::{give_way, recover};

use crate::wire::Message;
use anyhow::{Context, Result, anyhow, bail, ensure};
use donar_core::wire::{Version, stored};
use keys::{Key, Value};
use openraft::{AnyError, StorageError, StorageIOError};
use redb::{
    Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction,
};
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
const STATE: TableDefinition<&str, &[u8]> = TableDefinition::new("state");
const DRAINS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("drains");
const SITE_DRAINS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("site_drains");
/// The key in [`STATE`] of one byte: the latest version that any value is in.
const FORMAT: &str = "format";
/// The catalog lives in memory, so the file is hardly read after the start.
const CACHE_BYTES: usize = 16 << 20;

type RaftResult<T> = Result<T, StorageError<donar_core::id::NodeId>>;

/// A handle on the store's file. Once one copy closes it, all fail.
#[derive(Clone)]
pub struct Disk(Arc<RwLock<Option<Database>>>);

impl Disk {
    /// Opens the store in a data folder, or makes an empty one.
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        let path = folder.join("donar.redb");
        ensure!(
            !path.metadata().is_ok_and(|file| file.len() == 0),
            "its file is empty; delete that to start with nothing"
        );
        let open = || {
            Database::builder()
                .set_cache_size(CACHE_BYTES)
                .set_check_integrity_on_open(true)
                .create(&path)
        };
        match std::panic::catch_unwind(open).map_err(|_| anyhow!("it is damaged"))? {
            Err(redb::DatabaseError::DatabaseAlreadyOpen) => bail!("a running node is using it"),
            opened => Self::of(opened?),
        }
    }

    fn of(database: Database) -> Result<Self> {
        let disk = Self(Arc::new(RwLock::new(Some(database))));
        disk.write(|transaction| {
            transaction.open_table(LOG)?;
            transaction.open_table(DRAINS)?;
            transaction.open_table(SITE_DRAINS)?;
            set_format(transaction, format(transaction)?)
        })?;
        Ok(disk)
    }

    pub(crate) fn get<T: Value>(&self, key: Key<T>) -> Result<Option<T>> {
        key.read(&self.read()?.open_table(STATE)?)
    }

    pub(crate) fn put<T: Value>(&self, key: Key<T>, value: &T) -> Result<()> {
        self.write(|transaction| key.write(transaction, value))
    }

    /// Frees the file for another process, whoever still holds a copy of this.
    pub fn close(&self) {
        let mut database = self.0.write().unwrap_or_else(PoisonError::into_inner);
        *database = None;
    }

    fn read(&self) -> Result<ReadTransaction> {
        let database = self.0.read().unwrap_or_else(PoisonError::into_inner);
        Ok(database.as_ref().context("it is closed")?.begin_read()?)
    }

    /// Returns once the change is on disk. After a crash it is there whole, or not at all.
    fn write<T>(&self, change: impl FnOnce(&WriteTransaction) -> Result<T>) -> Result<T> {
        let database = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let transaction = database.as_ref().context("it is closed")?.begin_write()?;
        let result = change(&transaction)?;
        transaction.commit()?;
        Ok(result)
    }

    /// Runs work that may wait on the disk, and gives openraft its error.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> RaftResult<T> {
        let disk = self.clone();
        let result = tokio::task::spawn_blocking(move || work(&disk))
            .await
            .map_err(anyhow::Error::from)
            .flatten();
        result.map_err(|error| StorageIOError::write(AnyError::error(format!("{error:#}"))).into())
    }
}

/// The latest version that any stored value is in.
fn format(transaction: &WriteTransaction) -> Result<Version> {
    let table = transaction.open_table(STATE)?;
    let Some(format) = table.get(FORMAT)? else {
        return Ok(Version::V1);
    };
    let version = match format.value() {
        [byte] => Version::from_byte(*byte),
        _ => None,
    };
    version.context("it was written by a later version")
}

fn set_format(transaction: &WriteTransaction, version: Version) -> Result<()> {
    transaction
        .open_table(STATE)?
        .insert(FORMAT, &[version as u8][..])?;
    Ok(())
}

/// A value's bytes in the store's format. If that cannot hold it, the format rises in the same
/// transaction.
fn to_stored(transaction: &WriteTransaction, value: &impl Message) -> Result<Vec<u8>> {
    let version = format(transaction)?;
    if let Ok(bytes) = value.encode(version) {
        return Ok(stored::mark(version, bytes));
    }
    set_format(transaction, Version::LATEST)?;
    Ok(stored::mark(
        Version::LATEST,
        value.encode(Version::LATEST)?,
    ))
}

fn from_stored<T: Message>(bytes: &[u8]) -> Result<T> {
    let (version, bytes) = stored::open(bytes);
    Ok(T::decode(version, bytes)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raft::{Entry, LogId, Types};
    use donar_core::catalog::Command;
    use donar_core::features::Level;
    use donar_core::limits::Limits;
    use openraft::storage::RaftLogStorageExt;
    use openraft::testing::{StoreBuilder, Suite};
    use openraft::{EntryPayload, RaftLogReader};
    use tempfile::TempDir;

    struct InTemporaryFolder;

    impl StoreBuilder<Types, Log, Machine, TempDir> for InTemporaryFolder {
        async fn build(&self) -> RaftResult<(TempDir, Log, Machine)> {
            let folder = tempfile::tempdir().unwrap();
            let machine = Machine::load(Disk::open(folder.path()).unwrap()).unwrap();
            Ok((folder, machine.log(), machine))
        }
    }

    #[test]
    fn passes_the_storage_suite_of_openraft() {
        Suite::test_all(InTemporaryFolder).unwrap();
    }

    #[test]
    fn a_later_format_is_refused_and_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let write = |transaction: &WriteTransaction| {
            transaction.open_table(STATE)?.insert(FORMAT, &[3][..])?;
            Ok(())
        };
        Disk::open(folder.path()).unwrap().write(write).unwrap();
        for _ in 0..2 {
            assert!(
                Disk::open(folder.path())
                    .err()
                    .unwrap()
                    .to_string()
                    .contains("later version")
            );
        }
    }

    #[tokio::test]
    async fn the_format_rises_with_the_first_entry_that_version_1_lacks() {
        let (_folder, mut log, machine) = InTemporaryFolder.build().await.unwrap();
        let raise = Command::RaiseLevel {
            level: Level(2),
            limits: Limits::CURRENT.into(),
        };
        let steps = [
            (vec![], Version::V1),
            (vec![raise], Version::V2),
            (vec![], Version::V2),
        ];
        for (index, (commands, version)) in (0..).zip(steps) {
            let log_id = LogId {
                index,
                ..LogId::default()
            };
            log.blocking_append([Entry {
                log_id,
                payload: EntryPayload::Normal(commands),
            }])
            .await
            .unwrap();
            assert_eq!(machine.disk.write(format).unwrap(), version);
        }
        assert_eq!(log.try_get_log_entries(..).await.unwrap().len(), 3);
    }
}
