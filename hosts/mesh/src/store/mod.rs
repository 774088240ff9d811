//! One redb file: the log, the latest snapshot, the node's identity, and drains.

mod log;
mod machine;
mod recovery;

pub use log::Log;
pub use machine::{Applied, Machine};
pub use recovery::recover;

use anyhow::{Context, Result, anyhow, bail, ensure};
use donar_core::soft::{Drain, ReplicaId};
use donar_core::{decode, encode};
use openraft::{AnyError, StorageError, StorageIOError};
use redb::{Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

const FORMAT: u8 = 1;
const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
const STATE: TableDefinition<&str, &[u8]> = TableDefinition::new("state");
const DRAINS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("drains");
/// The catalog lives in memory, so the file is hardly read after the start.
const CACHE_BYTES: usize = 16 << 20;

type RaftResult<T> = Result<T, StorageError<donar_core::mesh::NodeId>>;

#[derive(Clone)]
pub struct Disk(Arc<RwLock<Option<Database>>>);

impl Disk {
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        let path = folder.join("donar.redb");
        ensure!(
            !path.metadata().is_ok_and(|file| file.len() == 0),
            "its file is empty; delete that to start with nothing"
        );
        let open = || Database::builder().set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true).create(&path);
        let database = match std::panic::catch_unwind(open).map_err(|_| anyhow!("it is damaged"))? {
            Err(redb::DatabaseError::DatabaseAlreadyOpen) => bail!("a running node is using it"),
            opened => opened?,
        };
        let disk = Self(Arc::new(RwLock::new(Some(database))));
        disk.write(|transaction| {
            transaction.open_table(LOG)?;
            transaction.open_table(DRAINS)?;
            let format =
                transaction.open_table(STATE)?.insert("format", &[FORMAT][..])?.map(|format| format.value().to_vec());
            ensure!(format.is_none_or(|format| format == [FORMAT]), "it was written by a later version");
            Ok(())
        })?;
        Ok(disk)
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let table = self.read()?.open_table(STATE)?;
        let value = table.get(key)?;
        value.map(|bytes| decode(bytes.value()).with_context(|| format!("its {key} is damaged"))).transpose()
    }

    pub fn put(&self, key: &str, value: &impl Serialize) -> Result<()> {
        self.write(|transaction| put(transaction, key, value))
    }

    pub fn drains(&self) -> Result<Vec<(ReplicaId, Drain)>> {
        let table = self.read()?.open_table(DRAINS)?;
        let rows = table.iter()?.map(|row| {
            let (replica, drain) = row?;
            decode(replica.value()).zip(decode(drain.value())).context("a stored drain is damaged")
        });
        rows.collect()
    }

    /// `None` deletes a drain.
    pub fn save_drains(&self, drains: &[(ReplicaId, Option<Drain>)]) -> Result<()> {
        if drains.is_empty() {
            return Ok(());
        }
        self.write(|transaction| {
            let mut table = transaction.open_table(DRAINS)?;
            for (replica, drain) in drains {
                match drain {
                    Some(drain) => table.insert(&encode(replica)[..], &encode(drain)[..])?,
                    None => table.remove(&encode(replica)[..])?,
                };
            }
            Ok(())
        })
    }

    /// Frees the file for another process, whoever still holds a copy of this.
    pub fn close(&self) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).take();
    }

    fn read(&self) -> Result<ReadTransaction> {
        Ok(self.0.read().unwrap_or_else(PoisonError::into_inner).as_ref().context("it is closed")?.begin_read()?)
    }

    /// Returns once the change is on disk.
    fn write(&self, change: impl FnOnce(&WriteTransaction) -> Result<()>) -> Result<()> {
        let database = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let transaction = database.as_ref().context("it is closed")?.begin_write()?;
        change(&transaction)?;
        Ok(transaction.commit()?)
    }

    /// Runs work that may wait on the disk, and gives openraft its error.
    async fn run<T: Send + 'static>(&self, work: impl FnOnce(&Self) -> Result<T> + Send + 'static) -> RaftResult<T> {
        let disk = self.clone();
        let result = tokio::task::spawn_blocking(move || work(&disk)).await.map_err(anyhow::Error::from).flatten();
        result.map_err(|error| StorageIOError::write(AnyError::error(format!("{error:#}"))).into())
    }
}

fn put(transaction: &WriteTransaction, key: &str, value: &impl Serialize) -> Result<()> {
    transaction.open_table(STATE)?.insert(key, &encode(value)[..])?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raft::Types;
    use openraft::testing::{StoreBuilder, Suite};
    use tempfile::TempDir;

    struct InTemporaryFolder;

    impl StoreBuilder<Types, Log, Machine, TempDir> for InTemporaryFolder {
        async fn build(&self) -> RaftResult<(TempDir, Log, Machine)> {
            let folder = tempfile::tempdir().unwrap();
            let disk = Disk::open(folder.path()).unwrap();
            Ok((folder, Log::new(disk.clone()), Machine::load(disk).unwrap()))
        }
    }

    #[test]
    fn passes_the_storage_suite_of_openraft() {
        Suite::test_all(InTemporaryFolder).unwrap();
    }

    #[test]
    fn a_later_format_is_refused_and_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        Disk::open(folder.path()).unwrap().put("format", &2u8).unwrap();
        for _ in 0..2 {
            assert!(Disk::open(folder.path()).err().unwrap().to_string().contains("later version"));
        }
    }
}
