//! Loads zones from zone files (RFC 1035, section 5) and from folders of them.
//!
//! hickory's own reader lacks DNAME, DS and line numbers.

mod reader;

pub use crate::record_data::decode_data;
pub use crate::record_text::{describe_data, encode_data, parse_kind};

use crate::record_text::words::parse_name;
use donar_core::zone::Zone;
use donar_files::FileError;
use hickory_proto::rr::Name;
use reader::Reader;
use std::path::{Path, PathBuf};

/// The endings of the files that editors, package managers and BIND leave beside a zone.
const IGNORED_SUFFIXES: [&str; 10] = [
    "~",
    ".bak",
    ".old",
    ".orig",
    ".tmp",
    ".jnl",
    ".dpkg-old",
    ".dpkg-dist",
    ".rpmsave",
    ".rpmnew",
];

/// A file that was read as a zone, though it may turn out to be only a part of another.
struct Candidate {
    path: PathBuf,
    zone: Result<Zone, FileError>,
    /// The canonical paths of the files that it includes.
    includes: Vec<PathBuf>,
}

/// Loads files and folders. In a folder, a file that another includes need not be a zone itself.
/// Every included file is added to `parts_read`, even when loading fails.
pub fn load(paths: &[PathBuf], parts_read: &mut Vec<PathBuf>) -> Result<Vec<Zone>, FileError> {
    let mut files = Vec::new();
    for path in paths {
        files.extend(list(path)?);
    }
    let mut candidates = Vec::new();
    for path in files {
        candidates.push(read_candidate(path, parts_read));
    }
    choose_zones(candidates)
}

fn read_candidate(path: PathBuf, parts_read: &mut Vec<PathBuf>) -> Candidate {
    let mut reader = Reader::default();
    let outcome = reader.read_file(&path, origin_from_name(&path));
    let zone = outcome.and_then(|()| reader.zone());
    let includes = reader
        .included
        .iter()
        .filter_map(|path| path.canonicalize().ok())
        .collect();
    parts_read.extend(reader.included);
    Candidate {
        path,
        zone,
        includes,
    }
}

/// Leaves out the files that are only parts of zones. Each of the rest must be a zone of its own.
fn choose_zones(mut candidates: Vec<Candidate>) -> Result<Vec<Zone>, FileError> {
    let mut included_by_any = Vec::new();
    let mut included_by_zones = Vec::new();
    for candidate in &candidates {
        included_by_any.extend_from_slice(&candidate.includes);
        if candidate.zone.is_ok() {
            included_by_zones.extend_from_slice(&candidate.includes);
        }
    }
    // Included files go last: the fault of a zone says more than that of a part read on its own.
    candidates.sort_by_key(|candidate| is_among(&included_by_any, &candidate.path));

    let mut chosen: Vec<(PathBuf, Zone)> = Vec::new();
    for Candidate { path, zone, .. } in candidates {
        let with_same_apex =
            |zone: &Zone| chosen.iter().find(|(_, other)| other.apex() == zone.apex());
        // A shared part with an SOA reads as a zone too, but one that is named like `common`.
        let stands_alone =
            |zone: &Zone| with_same_apex(zone).is_none() && zone.apex().labels().count() > 1;
        if is_among(&included_by_zones, &path) && !zone.as_ref().is_ok_and(stands_alone) {
            continue;
        }
        let zone = zone.map_err(|error| error.in_file(&path))?;
        if let Some((other_path, _)) = with_same_apex(&zone) {
            let cause = format!("zone {} is in {} too", zone.apex(), other_path.display());
            return Err(FileError::new(cause).in_file(&path));
        }
        chosen.push((path, zone));
    }
    Ok(chosen.into_iter().map(|(_, zone)| zone).collect())
}

fn is_among(canonical_paths: &[PathBuf], path: &Path) -> bool {
    path.canonicalize()
        .is_ok_and(|path| canonical_paths.contains(&path))
}

/// Reads one zone from text.
pub fn parse(text: &str) -> Result<Zone, FileError> {
    let mut reader = Reader::default();
    reader.read_text(text)?;
    reader.zone()
}

/// The files that a path stands for: itself, or those in its folder, in order.
pub fn list(path: &Path) -> Result<Vec<PathBuf>, FileError> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = std::fs::read_dir(path).map_err(|cause| FileError::new(cause).in_file(path))?;
    let mut files: Vec<PathBuf> = entries
        .flatten()
        .filter(|entry| !is_ignored(&entry.file_name().to_string_lossy()))
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect();
    files.sort();
    Ok(files)
}

fn is_ignored(file_name: &str) -> bool {
    let has_suffix = |suffix: &&str| file_name.ends_with(suffix);
    file_name.starts_with('.') || IGNORED_SUFFIXES.iter().any(has_suffix)
}

/// The origin that a file's name implies, as in `db.example.org`, `example.org.zone` or
/// `example.org`. Many files have no `$ORIGIN`.
fn origin_from_name(path: &Path) -> Option<Name> {
    let name = path.file_name()?.to_str()?;
    let bare = name
        .strip_prefix("db.")
        .or_else(|| name.strip_suffix(".zone"))
        .or_else(|| name.strip_suffix(".db"));
    parse_name(bare.unwrap_or(name), Some(&Name::root())).ok()
}
