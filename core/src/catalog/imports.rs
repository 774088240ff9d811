//! Imports of which some parts have come. No query sees them until the last one does.

use super::ZoneEntry;
use crate::id::AccountId;
use crate::limits::{MIB, ZoneLimits};
use crate::name::Key;
use crate::time::Timestamp;
use crate::update::ImportPart;
use crate::{Invalid, invalid, require};
use alloc::collections::{BTreeMap, BTreeSet};

/// An account, and the number that it gave to one of its imports.
pub(crate) type ImportId = (AccountId, u64);

/// The unfinished imports of all accounts.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Imports {
    by_id: BTreeMap<ImportId, Import>,
    /// The same, by the time of their latest part.
    by_age: BTreeSet<(Timestamp, ImportId)>,
}

/// One unfinished import.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Import {
    /// What has come so far.
    pub entry: ZoneEntry,
    /// When its latest part was accepted.
    pub continued: Timestamp,
}

impl Imports {
    pub fn iter(&self) -> impl Iterator<Item = (&ImportId, &Import)> {
        self.by_id.iter()
    }

    pub fn insert(&mut self, id: ImportId, import: Import) {
        self.take(id);
        self.by_age.insert((import.continued, id));
        self.by_id.insert(id, import);
    }

    pub fn take(&mut self, id: ImportId) -> Option<Import> {
        let import = self.by_id.remove(&id)?;
        self.by_age.remove(&(import.continued, id));
        Some(import)
    }

    /// Drops those that have been abandoned. `now` is a date from the log, so all nodes drop the
    /// same ones at the same entry.
    pub fn expire(&mut self, now: Timestamp, limits: &ZoneLimits) {
        while let Some(&(continued, id)) = self.by_age.first()
            && now.since(continued) > limits.import_pause
        {
            self.take(id);
        }
    }

    /// Adds a part, and returns the zone if that was the last. A part that is refused ends its
    /// import.
    pub fn add(
        &mut self,
        account: AccountId,
        apex: &Key,
        part: &ImportPart,
        now: Timestamp,
        limits: &ZoneLimits,
    ) -> Result<Option<ZoneEntry>, Invalid> {
        let id = (account, part.import);
        let mut entry = match self.take(id) {
            Some(import) => import.entry,
            None if part.offset == 0 => ZoneEntry::new(apex.clone(), part.needs_proof),
            None => {
                return Err(invalid!(
                    "the import of {apex} paused too long or gave way to others; start it again"
                ));
            }
        };
        require!(
            entry.zone().apex() == apex && entry.zone().record_count() == part.offset,
            "a part of the import of {apex} is missing or out of order; start it again"
        );
        for set in &part.sets {
            entry.import(set, limits)?;
            require!(
                entry.bytes() <= limits.bytes_per_account,
                "an account's zones may take {} MiB in all",
                limits.bytes_per_account / MIB
            );
        }
        if part.is_last {
            return Ok(Some(entry));
        }
        self.make_room(account, entry.bytes(), limits);
        let continued = now;
        self.insert(id, Import { entry, continued });
        Ok(None)
    }

    /// Drops the account's imports that have paused longest, until one more of this size fits. So
    /// those that were interrupted never keep a new one waiting.
    fn make_room(&mut self, account: AccountId, bytes: u64, limits: &ZoneLimits) {
        loop {
            let others = self.by_id.range((account, 0)..=(account, u64::MAX));
            let held: u64 = others.clone().map(|(_, other)| other.entry.bytes()).sum();
            let fits = others.clone().count() < limits.imports_per_account
                && held + bytes <= limits.bytes_per_account;
            match others.min_by_key(|(_, other)| other.continued) {
                Some((&oldest, _)) if !fits => self.take(oldest),
                _ => return,
            };
        }
    }
}
