//! Tells when files have changed and then stood still, so that one being written is left alone.

use anyhow::{Result, bail};
use std::collections::BTreeSet;
use std::collections::btree_map::{BTreeMap, Entry};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

/// What is wrong with a file that looks cut off.
pub const CUT_OFF: &str =
    "it has shrunk and stops inside a line; if it is whole, end it with a line break";

/// Follows some files and folders, by polling.
pub struct Watch {
    /// Each path, with the files that it stands for.
    paths: BTreeMap<PathBuf, Vec<Stamp>>,
    /// Whether the previous poll found a change.
    was_changing: bool,
    /// The lengths of the files that ended with a line break when they were last loaded.
    whole_lengths: BTreeMap<PathBuf, u64>,
}

/// A file's metadata, which differs once the file is written or replaced.
#[derive(PartialEq)]
struct Stamp {
    file: PathBuf,
    length: u64,
    inode: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

impl Watch {
    /// Follows these paths, starting from how their files are now.
    pub fn new(paths: Vec<PathBuf>) -> Self {
        let mut watch = Self {
            paths: BTreeMap::new(),
            was_changing: false,
            whole_lengths: BTreeMap::new(),
        };
        watch.follow(paths);
        watch
    }

    /// Replaces the paths. One that was followed before keeps its stamps, so no change is missed.
    pub fn follow(&mut self, paths: Vec<PathBuf>) {
        let mut old = std::mem::take(&mut self.paths);
        for path in paths {
            if let Entry::Vacant(entry) = self.paths.entry(path) {
                let known = old.remove(entry.key());
                let stamps = known.unwrap_or_else(|| stamps(entry.key()));
                entry.insert(stamps);
            }
        }
    }

    /// Polls the files. True if the previous poll found a change, and this one finds none.
    pub fn poll_for_change(&mut self) -> bool {
        let mut is_changing = false;
        for (path, known) in &mut self.paths {
            let current = stamps(path);
            if current != *known {
                is_changing = true;
            }
            *known = current;
        }
        let has_settled = self.was_changing && !is_changing;
        self.was_changing = is_changing;
        has_settled
    }

    /// Takes the files as they are now, for a load that does not wait for a change.
    pub fn catch_up(&mut self) {
        self.poll_for_change();
        self.was_changing = false;
    }

    /// Calls `load`, but refuses its result if a file looks cut off.
    pub fn load<T>(&mut self, load: impl FnOnce() -> Result<T>) -> Result<T> {
        let loaded = load()?;
        if let Some(file) = self.cut_off_files().first() {
            bail!("{}: {CUT_OFF}", file.display());
        }
        self.note_whole_files();
        Ok(loaded)
    }

    /// The text files that look cut off. Half a line often reads as another value.
    pub fn cut_off_files(&self) -> BTreeSet<PathBuf> {
        let cut_off = self.files().filter(|stamp| self.is_cut_off(stamp));
        cut_off.map(|stamp| stamp.file.clone()).collect()
    }

    /// Notes the lengths of the files that end with a line break. One that looks cut off, or is
    /// empty as if its writer had just begun, keeps the length that it had.
    pub fn note_whole_files(&mut self) {
        let whole_length = |stamp: &Stamp| {
            let length = if stamp.length == 0 || self.is_cut_off(stamp) {
                self.whole_lengths.get(&stamp.file).copied()
            } else {
                stamp.ends_a_line().then_some(stamp.length)
            };
            Some((stamp.file.clone(), length?))
        };
        self.whole_lengths = self.files().filter_map(whole_length).collect();
    }

    fn is_cut_off(&self, stamp: &Stamp) -> bool {
        self.has_shrunk(stamp) && !stamp.ends_a_line()
    }

    fn files(&self) -> impl Iterator<Item = &Stamp> {
        self.paths.values().flatten()
    }

    /// Whether a file is shorter than when it was last whole, but not empty.
    fn has_shrunk(&self, stamp: &Stamp) -> bool {
        let whole_length = self.whole_lengths.get(&stamp.file);
        whole_length.is_some_and(|length| (1..*length).contains(&stamp.length))
    }
}

impl Stamp {
    fn of(file: PathBuf) -> Option<Self> {
        let metadata = file.metadata().ok()?;
        Some(Self {
            file,
            length: metadata.len(),
            inode: metadata.ino(),
            changed_seconds: metadata.ctime(),
            changed_nanoseconds: metadata.ctime_nsec(),
        })
    }

    /// Whether the file is text, in UTF-8 or UTF-16, that ends with a line break.
    fn ends_a_line(&self) -> bool {
        let end = self.last_two_bytes();
        !self.is_database() && matches!(end, Ok([_, b'\n' | b'\r'] | [b'\n' | b'\r', 0]))
    }

    fn last_two_bytes(&self) -> io::Result<[u8; 2]> {
        let mut end = [0; 2];
        let file = std::fs::File::open(&self.file)?;
        file.read_exact_at(&mut end, self.length.saturating_sub(2))?;
        Ok(end)
    }

    fn is_database(&self) -> bool {
        let extension = self.file.extension();
        extension.is_some_and(|extension| extension.eq_ignore_ascii_case("mmdb"))
    }
}

/// The stamp of a file, or of each file that is read in a folder.
fn stamps(path: &Path) -> Vec<Stamp> {
    let files = donar_zone_file::list(path).unwrap_or_default();
    files.into_iter().filter_map(Stamp::of).collect()
}
