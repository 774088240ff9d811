//! Tells when files have changed and then stood still, so that one being written is left alone.

use anyhow::{Result, ensure};
use donar_dns::zone_file;
use std::collections::BTreeMap;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

pub struct Watch {
    /// Each path, with the files that it stands for.
    paths: BTreeMap<PathBuf, Vec<Stamp>>,
    pending: bool,
    /// The lengths of the files that ended with a line break when they were last loaded.
    whole: BTreeMap<PathBuf, u64>,
}

#[derive(PartialEq)]
struct Stamp {
    file: PathBuf,
    length: u64,
    version: (u64, i64, i64),
}

impl Watch {
    pub fn new(paths: Vec<PathBuf>) -> Self {
        let mut watch = Self {
            paths: BTreeMap::new(),
            pending: false,
            whole: BTreeMap::new(),
        };
        watch.follow(paths);
        watch
    }

    pub fn follow(&mut self, paths: Vec<PathBuf>) {
        let mut old = std::mem::take(&mut self.paths);
        for path in paths {
            self.paths
                .entry(path)
                .or_insert_with_key(|path| old.remove(path).unwrap_or_else(|| stamps(path)));
        }
    }

    pub fn has_changed(&mut self) -> bool {
        let mut moving = false;
        for (path, known) in &mut self.paths {
            moving |= std::mem::replace(known, stamps(path)) != *known;
        }
        std::mem::replace(&mut self.pending, moving) && !moving
    }

    /// Refuses a text file that looks cut off, since half a line often reads as another value.
    pub fn load<T>(&mut self, load: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let loaded = load(self)?;
        for stamp in self.paths.values().flatten() {
            let has_shrunk = self
                .whole
                .get(&stamp.file)
                .is_some_and(|length| (1..*length).contains(&stamp.length));
            ensure!(
                !has_shrunk || stamp.ends_a_line(),
                "{}: it has shrunk and stops inside a line; if it is whole, end it with a line break",
                stamp.file.display()
            );
        }
        let whole = self
            .paths
            .values()
            .flatten()
            .filter(|stamp| stamp.ends_a_line());
        self.whole = whole
            .map(|stamp| (stamp.file.clone(), stamp.length))
            .collect();
        Ok(loaded)
    }
}

impl Stamp {
    /// In UTF-8 or UTF-16. A database's last byte means nothing.
    fn ends_a_line(&self) -> bool {
        let mut end = [0; 2];
        let read = std::fs::File::open(&self.file)
            .and_then(|file| file.read_exact_at(&mut end, self.length.saturating_sub(2)));
        let is_database = self
            .file
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("mmdb"));
        !is_database && read.is_ok() && matches!(end, [_, b'\n' | b'\r'] | [b'\n' | b'\r', 0])
    }
}

/// Of a file, or of those that are read in a folder.
fn stamps(path: &Path) -> Vec<Stamp> {
    let stamp = |file: PathBuf| {
        let facts = file.metadata().ok()?;
        Some(Stamp {
            file,
            length: facts.len(),
            version: (facts.ino(), facts.ctime(), facts.ctime_nsec()),
        })
    };
    zone_file::list(path)
        .into_iter()
        .flatten()
        .filter_map(stamp)
        .collect()
}
