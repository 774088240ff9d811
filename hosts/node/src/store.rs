//! The log of commands on disk, and the catalog that it adds up to.

use anyhow::{Context, Result, ensure};
use donar_core::catalog::{Catalog, Command, Outcome, Subject};
use donar_core::soft::{Drain, ReplicaId};
use donar_core::{decode, encode};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const FORMAT: u8 = 1;
const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
const STATE: TableDefinition<&str, &[u8]> = TableDefinition::new("state");
const DRAINS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("drains");
const COMMANDS_PER_SNAPSHOT: u64 = 5000;

pub struct Store {
    database: Database,
    /// Held while a command is written, so that the log's order is the catalog's.
    writing: Mutex<()>,
    applied: Mutex<Applied>,
}

pub struct Applied {
    pub catalog: Catalog,
    /// What has changed since the planner last took this.
    pub changed: BTreeSet<Subject>,
}

impl Store {
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        let database = Database::create(folder.join("donar.redb"))?;
        let transaction = database.begin_write()?;
        let catalog = {
            let mut state = transaction.open_table(STATE)?;
            let format = state.insert("format", &[FORMAT][..])?.map(|format| format.value().to_vec());
            ensure!(format.is_none_or(|format| format == [FORMAT]), "it was written by a later version");
            let snapshot = state.get("catalog")?.map(|bytes| decode(bytes.value()).context("its catalog is damaged"));
            let mut catalog: Catalog = snapshot.transpose()?.unwrap_or_default();
            for entry in transaction.open_table(LOG)?.iter()? {
                catalog.apply(&decode(entry?.1.value()).context("its log is damaged")?);
            }
            transaction.open_table(DRAINS)?;
            catalog
        };
        transaction.commit()?;
        let applied = Applied { changed: catalog.subjects().collect(), catalog };
        Ok(Self { database, writing: Mutex::default(), applied: Mutex::new(applied) })
    }

    pub fn applied(&self) -> MutexGuard<'_, Applied> {
        self.applied.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Applies a command once it is on disk.
    pub async fn submit(self: &Arc<Self>, command: Command) -> Result<Outcome> {
        let store = self.clone();
        tokio::task::spawn_blocking(move || store.write(&command)).await?
    }

    fn write(&self, command: &Command) -> Result<Outcome> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let version = self.applied().catalog.version();
        let transaction = self.database.begin_write()?;
        if version.is_multiple_of(COMMANDS_PER_SNAPSHOT) {
            transaction.open_table(STATE)?.insert("catalog", &encode(&self.applied().catalog)[..])?;
            transaction.delete_table(LOG)?;
        }
        transaction.open_table(LOG)?.insert(version, &encode(command)[..])?;
        transaction.commit()?;
        let mut applied = self.applied();
        applied.changed.insert(command.subject());
        Ok(applied.catalog.apply(command))
    }

    pub fn drains(&self) -> Result<Vec<(ReplicaId, Drain)>> {
        let table = self.database.begin_read()?.open_table(DRAINS)?;
        let rows = table.iter()?.map(|row| {
            let (replica, drain) = row?;
            decode(replica.value()).zip(decode(drain.value())).context("a stored drain is damaged")
        });
        rows.collect()
    }

    /// `None` deletes.
    pub fn save_drain(&self, replica: &ReplicaId, drain: Option<Drain>) -> Result<()> {
        let transaction = self.database.begin_write()?;
        let mut table = transaction.open_table(DRAINS)?;
        match drain {
            Some(drain) => drop(table.insert(&encode(replica)[..], &encode(&drain)[..])?),
            None => drop(table.remove(&encode(replica)[..])?),
        }
        drop(table);
        Ok(transaction.commit()?)
    }
}
