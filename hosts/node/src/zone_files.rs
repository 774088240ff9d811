//! The operator's zones. Each file loads or fails by itself, and a zone whose file has gone bad
//! keeps its last good data.

use crate::config::Config;
use crate::watch::{CUT_OFF, Watch};
use anyhow::{Context, Result};
use donar_core::name::Key;
use donar_core::snapshot::minimal_zone;
use donar_core::zone::Zone;
use donar_files::FileError;
use donar_zone_file::{Batch, Failure, Source, ZoneFile};
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

/// The zones of `zone_files`, as they are served.
pub struct ZoneFiles {
    pub watch: Watch,
    /// The last good data of each zone that still has a file.
    served: HashMap<Key, ZoneFile>,
    /// What was wrong at the last load.
    failures: Vec<Failure>,
}

/// A zone whose file is bad.
pub struct BadZone {
    /// The zone's name, or its file's if that is unknown.
    pub name: String,
    /// Whether its last good data is served. Otherwise it gets SERVFAIL.
    pub is_stale: bool,
}

impl ZoneFiles {
    /// Loads them for the first time. A process that replaces another takes no bad zone, since
    /// only the other has its last good data.
    pub fn load(sources: &[Source], is_replacing: bool) -> Result<Self, FileError> {
        let mut files = Self {
            watch: Watch::new(sources.iter().map(|source| source.path.clone()).collect()),
            served: HashMap::new(),
            failures: Vec::new(),
        };
        let batch = files.read(sources);
        let stops_start = |failure: &&Failure| {
            let is_named = sources.iter().any(|source| source.path == failure.path);
            // Such a fault is more likely in node.toml than in a zone.
            let is_misnamed = is_named && (!failure.path.is_file() || batch.zones.is_empty());
            is_replacing || is_misnamed
        };
        if let Some(failure) = batch.failures.iter().find(stops_start) {
            return Err(failure.error.clone());
        }
        files.take(batch);
        Ok(files)
    }

    /// Loads them all again, and returns whether every file was good.
    pub fn reload(&mut self, sources: &[Source]) -> bool {
        let batch = self.read(sources);
        self.take(batch);
        self.failures.is_empty()
    }

    /// Reads the files. One that seems to be half written counts as bad.
    fn read(&mut self, sources: &[Source]) -> Batch {
        let mut batch = donar_zone_file::read_all(sources);
        let named = sources.iter().map(|source| &source.path);
        let of_good = batch.zones.iter().flat_map(|file| &file.included);
        let of_bad = batch.failures.iter().flat_map(|failure| &failure.included);
        self.watch
            .follow(named.chain(of_good).chain(of_bad).cloned().collect());

        let cut_off = self.watch.cut_off_files();
        self.watch.note_whole_files();
        for file in std::mem::take(&mut batch.zones) {
            let cut_part = std::iter::once(&file.path)
                .chain(&file.included)
                .find(|part| cut_off.contains(*part));
            match cut_part {
                Some(part) => batch.failures.push(failure(&file.path, part, CUT_OFF)),
                None => batch.zones.push(file),
            }
        }
        let was_served = |path: &mut PathBuf| self.served.values().any(|file| file.path == *path);
        for path in batch.skipped.extract_if(.., was_served) {
            let cause = "it no longer has an SOA record; to drop the zone, remove the file";
            batch.failures.push(failure(&path, &path, cause));
        }
        batch
    }

    /// Serves what was read, and the old data of the zones that could not be.
    fn take(&mut self, batch: Batch) {
        let mut old = std::mem::take(&mut self.served);
        for path in &batch.skipped {
            tracing::warn!("{}", skipped_warning(path));
        }
        for file in batch.zones {
            log_load(&file);
            old.remove(file.zone.apex());
            self.served.insert(file.zone.apex().clone(), file);
        }
        self.failures.clear();
        for mut failure in batch.failures {
            // The failure may be that of a whole folder.
            let is_concerned = |apex: &Key, file: &mut ZoneFile| {
                file.path.starts_with(&failure.path) || failure.apex.as_ref() == Some(apex)
            };
            let kept: Vec<(Key, ZoneFile)> = old.extract_if(is_concerned).collect();
            if let [(apex, _)] = &kept[..] {
                failure.apex = Some(apex.clone());
            } else if !failure.path.is_file() {
                failure.apex = None;
            }
            self.served.extend(kept);
            self.log_failure(&failure);
            self.failures.push(failure);
        }
        for file in old.values() {
            let zone = file.zone.apex().without_dot();
            tracing::warn!(%zone, file = ?file.path, "zone dropped, since no file describes it");
        }
    }

    fn log_failure(&self, failure: &Failure) {
        let BadZone { name, is_stale } = self.describe(failure);
        let error = &failure.error;
        if is_stale {
            tracing::error!(zone = %name, "cannot load a zone, so the old data stays: {error}");
        } else {
            tracing::error!(zone = %name, "cannot load a zone, so it gets SERVFAIL: {error}");
        }
    }

    fn describe(&self, failure: &Failure) -> BadZone {
        match &failure.apex {
            Some(apex) => BadZone {
                name: apex.without_dot(),
                is_stale: self.served.contains_key(apex),
            },
            None => BadZone {
                name: failure.path.display().to_string(),
                is_stale: (self.served.values()).any(|file| file.path.starts_with(&failure.path)),
            },
        }
    }

    /// The zones whose files were bad at the last load.
    pub fn bad_zones(&self) -> impl Iterator<Item = BadZone> {
        self.failures.iter().map(|failure| self.describe(failure))
    }

    /// Every zone of the operator's. One without data has no SOA, and so gets SERVFAIL.
    pub fn zones(&self, config: &Config) -> Result<Vec<Zone>> {
        let own = config.zone.key();
        let addresses = config.name_server_addresses();
        let minimal = minimal_zone(&own, &addresses).context("the zone's name is too long")?;
        let failed = self.failures.iter().flat_map(|failure| &failure.apex);
        let good = self.served.values().map(|file| file.zone.clone());
        // Of those with one name, the last counts.
        let all = [minimal]
            .into_iter()
            .chain(failed.cloned().map(Zone::new))
            .chain(good);
        let by_name: BTreeMap<Key, Zone> = all.map(|zone| (zone.apex().clone(), zone)).collect();
        Ok(by_name.into_values().collect())
    }

    /// Whether a file has given this zone its data.
    pub fn has(&self, apex: &Key) -> bool {
        self.served.contains_key(apex)
    }
}

/// The failure of the zone in the file at `path`, for a fault of `part` as a whole.
fn failure(path: &Path, part: &Path, cause: &str) -> Failure {
    Failure {
        path: path.into(),
        apex: None,
        error: FileError::new(cause).in_file(part),
        included: Vec::new(),
    }
}

fn log_load(file: &ZoneFile) {
    tracing::info!(
        zone = %file.zone.apex().without_dot(),
        records = file.zone.record_count(),
        file = ?file.path,
        "zone loaded"
    );
    for note in &file.notes {
        tracing::info!("{note}");
    }
    for warning in &file.warnings {
        tracing::warn!("{warning}");
    }
}

/// The warning about a file in a folder that is no zone.
pub fn skipped_warning(path: &Path) -> FileError {
    FileError::new("it has no SOA record, so it is skipped").in_file(path)
}
