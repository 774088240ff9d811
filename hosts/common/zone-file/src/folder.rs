//! Reads many zone files, of which each succeeds or fails by itself.

use crate::ZoneFile;
use crate::assembly::NO_SOA;
use crate::origin::{self, is_soa};
use crate::parts::before_type;
use crate::reader::Reader;
use donar_core::name::Key;
use donar_files::{FileError, text};
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

/// The endings of the files that editors, package managers and BIND leave beside a zone.
const IGNORED_SUFFIXES: [&str; 11] = [
    "~",
    ".bak",
    ".old",
    ".orig",
    ".tmp",
    ".jnl",
    ".jbk",
    ".dpkg-old",
    ".dpkg-dist",
    ".rpmsave",
    ".rpmnew",
];

/// A zone's file, or a folder of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub path: PathBuf,
    /// The zone's name, for a file that does not tell it.
    pub origin: Option<Key>,
}

/// What came of reading some files and folders.
#[derive(Debug, Default)]
pub struct Batch {
    /// No two have the same name.
    pub zones: Vec<ZoneFile>,
    pub failures: Vec<Failure>,
    /// The files in folders that have no SOA record, and that no zone includes.
    pub skipped: Vec<PathBuf>,
}

/// A zone that could not be read.
#[derive(Clone, Debug)]
pub struct Failure {
    pub path: PathBuf,
    /// The zone's name, as far as the file tells it.
    pub apex: Option<Key>,
    pub error: FileError,
    /// The files that `$INCLUDE` named before the fault.
    pub included: Vec<PathBuf>,
}

/// A file that was read as a zone, though it may turn out to be only a part of another.
struct Candidate {
    /// Its path without links, by which it is known when another file includes it.
    identity: PathBuf,
    outcome: Result<ZoneFile, Failure>,
    /// Whether it lies in a folder, and does not look like a zone.
    is_stray: bool,
}

/// Reads files and folders. A file that is a source itself is not read again with its folder.
pub fn read_all(sources: &[Source]) -> Batch {
    let mut batch = Batch::default();
    let mut candidates = Vec::new();
    let named: HashSet<PathBuf> = sources.iter().map(|source| entry(&source.path)).collect();
    for source in sources {
        if !source.path.is_dir() {
            candidates.push(read_candidate(&source.path, source.origin.as_ref(), false));
            continue;
        }
        match list_folder(source) {
            Ok(paths) => {
                let unnamed = paths.iter().filter(|path| !named.contains(&entry(path)));
                candidates.extend(unnamed.map(|path| read_candidate(path, None, true)));
            }
            Err(error) => batch.failures.push(Failure {
                path: source.path.clone(),
                apex: None,
                error,
                included: Vec::new(),
            }),
        }
    }
    for candidate in without_parts(candidates) {
        match candidate.outcome {
            Ok(file) => batch.zones.push(file),
            Err(failure) if candidate.is_stray => batch.skipped.push(failure.path),
            Err(failure) => batch.failures.push(failure),
        }
    }
    batch.fail_repeated_zones();
    batch
}

impl Batch {
    /// Nothing tells which of two files for one zone is meant, so neither counts.
    fn fail_repeated_zones(&mut self) {
        let mut paths: HashMap<Key, Vec<PathBuf>> = HashMap::new();
        for file in &self.zones {
            let of_zone = paths.entry(file.zone.apex().clone()).or_default();
            of_zone.push(file.path.clone());
        }
        let is_repeated = |file: &mut ZoneFile| paths[file.zone.apex()].len() > 1;
        for file in self.zones.extract_if(.., is_repeated) {
            let apex = file.zone.apex();
            let other = paths[apex].iter().find(|other| **other != file.path);
            let other = other.unwrap_or(&file.path).display();
            let error = FileError::new(format_args!("zone {apex} is in {other} too"));
            self.failures.push(Failure {
                apex: Some(apex.clone()),
                error: error.in_file(&file.path),
                path: file.path,
                included: file.included,
            });
        }
    }
}

fn read_candidate(path: &Path, stated: Option<&Key>, is_in_folder: bool) -> Candidate {
    // What is known of a file that cannot be opened.
    let mut reader = Reader::new(origin::find("", Some(path), stated));
    let mut is_stray = false;
    let outcome = text::load_unchecked(path, |text| {
        reader = Reader::new(origin::find(text, Some(path), stated));
        reader.read(text, Some(path)).inspect_err(|error| {
            let has_soa =
                error.cause != NO_SOA && (reader.has_read_soa() || seems_to_have_soa(text));
            is_stray = is_in_folder && (!has_soa || is_document_or_script(path, text));
        })
    });
    let outcome = outcome.map_err(|error| Failure {
        path: path.into(),
        apex: reader.apex().cloned(),
        error,
        included: reader.included().into(),
    });
    Candidate {
        identity: identity(path),
        outcome,
        is_stray,
    }
}

/// Whether a file is of a kind in which an SOA record is only an example or a template.
fn is_document_or_script(path: &Path, text: &str) -> bool {
    let stem = path.file_stem().unwrap_or_default();
    stem.eq_ignore_ascii_case("README") || text.contains("\n```") || text.starts_with("#!")
}

/// Whether a file that cannot be read has a line like an SOA record, or may include one.
fn seems_to_have_soa(text: &str) -> bool {
    text.lines().any(|line| {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            [first, ..] if first.starts_with([';', '#']) => false,
            [first, ..] if is_soa(first) || first.eq_ignore_ascii_case("$INCLUDE") => true,
            [first, ref rest @ ..] => {
                let type_at = rest.iter().take_while(|word| before_type(word)).count();
                // "The SOA serial" is prose.
                let is_record = type_at > 0 || before_type(first) || first.contains(['@', '.']);
                is_record && rest.get(type_at).is_some_and(|word| is_soa(word))
            }
            [] => false,
        }
    })
}

impl Candidate {
    fn apex(&self) -> Option<&Key> {
        match &self.outcome {
            Ok(file) => Some(file.zone.apex()),
            Err(failure) => failure.apex.as_ref(),
        }
    }

    /// The identities of the other files that it includes.
    fn parts(&self) -> impl Iterator<Item = PathBuf> {
        let included = match &self.outcome {
            Ok(file) => &file.included,
            Err(failure) => &failure.included,
        };
        let parts = included.iter().map(|path| identity(path));
        parts.filter(|part| *part != self.identity)
    }
}

/// Leaves out the files that are only parts of zones.
fn without_parts(candidates: Vec<Candidate>) -> Vec<Candidate> {
    let included: HashSet<PathBuf> = candidates.iter().flat_map(Candidate::parts).collect();
    let (mut kept, parts): (Vec<_>, Vec<_>) = candidates
        .into_iter()
        .partition(|candidate| !included.contains(&candidate.identity));
    let mut apexes: HashSet<Key> = kept.iter().filter_map(Candidate::apex).cloned().collect();
    let in_any: HashSet<PathBuf> = kept.iter().flat_map(Candidate::parts).collect();
    let good = kept.iter().filter(|candidate| candidate.outcome.is_ok());
    let in_good: HashSet<PathBuf> = good.flat_map(Candidate::parts).collect();

    for part in parts {
        // A shared part with an SOA reads as a zone too, but one that is named like `common`.
        let is_own_zone = |apex: &Key| apex.labels().count() > 1 && !apexes.contains(apex);
        let may_stand_alone = match part.outcome {
            Ok(_) => true,
            Err(_) => !part.is_stray && !in_good.contains(&part.identity),
        };
        let is_in_a_loop = !in_any.contains(&part.identity);
        if is_in_a_loop || (may_stand_alone && part.apex().is_some_and(is_own_zone)) {
            apexes.extend(part.apex().cloned());
            kept.push(part);
        }
    }
    kept
}

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// Like [`identity`], but links to one file stay apart, since each may stand for another zone.
fn entry(path: &Path) -> PathBuf {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => identity(folder).join(name),
        _ => path.into(),
    }
}

fn list_folder(source: &Source) -> Result<Vec<PathBuf>, FileError> {
    if source.origin.is_some() {
        let cause = "an origin is for one file, but this is a folder";
        return Err(FileError::new(cause).in_file(&source.path));
    }
    let mut paths = list(&source.path)?;
    // BIND writes the signed copy of a zone beside the original.
    paths.retain(|path| {
        let is_signed = path.extension().is_some_and(|ending| ending == "signed");
        !(is_signed && path.with_extension("").is_file())
    });
    Ok(paths)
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
    let is_autosave = file_name.starts_with('#') && file_name.ends_with('#');
    file_name.starts_with('.') || is_autosave || IGNORED_SUFFIXES.iter().any(has_suffix)
}
