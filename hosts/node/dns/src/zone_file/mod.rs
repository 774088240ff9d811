//! Zone files (RFC 1035 section 5). hickory's own reader lacks DNAME, DS and line numbers.

mod data;
mod lexer;
mod svcb;
mod words;

pub use data::{decode_data, describe_data, encode_data, parse_kind};

use crate::Zone;
use donar_core::snapshot::Key;
use donar_files::{FileError, text};
use hickory_proto::rr::{Name, RData, Record};
use hickory_proto::serialize::txt::parse_ttl;
use lexer::Line;
use std::path::{Path, PathBuf};

const DEEPEST_INCLUDE: usize = 8;
const MOST_INCLUDES: usize = 1000;
/// What editors, package managers and BIND leave beside a zone.
const LITTER: [&str; 10] = [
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

/// Loads files and folders. In a folder, a file that another includes need not be a zone itself.
/// Every included file is added to `parts_read`, even when loading fails.
pub fn load(paths: &[PathBuf], parts_read: &mut Vec<PathBuf>) -> Result<Vec<Zone>, FileError> {
    let mut zones: Vec<(PathBuf, Zone)> = Vec::new();
    // What all files include, and what those that loaded do.
    let (mut included, mut parts): (Vec<PathBuf>, Vec<PathBuf>) = Default::default();
    let mut results = Vec::new();
    for path in paths
        .iter()
        .map(|path| list(path))
        .collect::<Result<Vec<_>, _>>()?
        .concat()
    {
        let mut reader = Reader::default();
        let result = reader
            .read_file(&path, origin_from_name(&path), 0)
            .and_then(|()| assemble(&reader.records));
        let found: Vec<PathBuf> = reader
            .included
            .iter()
            .filter_map(|path| path.canonicalize().ok())
            .collect();
        if result.is_ok() {
            parts.extend_from_slice(&found);
        }
        included.extend(found);
        parts_read.append(&mut reader.included);
        results.push((path, result));
    }
    let is_among = |paths: &[PathBuf], path: &Path| {
        path.canonicalize().is_ok_and(|path| paths.contains(&path))
    };
    // The fault of a zone says more than that of a part read on its own.
    results.sort_by_key(|(path, _)| is_among(&included, path));
    for (path, result) in results {
        let rival = |zone: &Zone| zones.iter().find(|(_, other)| other.apex() == zone.apex());
        // A shared part with an SOA reads as a zone too, but one that is named like `common`.
        let stands_alone = |zone: &Zone| rival(zone).is_none() && zone.apex().num_labels() > 1;
        if is_among(&parts, &path) && !result.as_ref().is_ok_and(stands_alone) {
            continue;
        }
        let zone = result.map_err(|error| error.in_file(&path))?;
        if let Some((other, _)) = rival(&zone) {
            return Err(FileError::new(format!(
                "zone {} is in {} too",
                zone.apex(),
                other.display()
            ))
            .in_file(&path));
        }
        zones.push((path, zone));
    }
    Ok(zones.into_iter().map(|(_, zone)| zone).collect())
}

/// Reads one zone from text.
pub fn parse(text: &str) -> Result<Zone, FileError> {
    let mut reader = Reader::default();
    reader.read_text(text, None, None, 0)?;
    assemble(&reader.records)
}

/// The files that a path stands for.
pub fn list(path: &Path) -> Result<Vec<PathBuf>, FileError> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = std::fs::read_dir(path).map_err(|cause| FileError::new(cause).in_file(path))?;
    let is_litter =
        |name: &str| name.starts_with('.') || LITTER.iter().any(|end| name.ends_with(end));
    let wanted = entries
        .flatten()
        .filter(|entry| !is_litter(&entry.file_name().to_string_lossy()));
    let mut files: Vec<PathBuf> = wanted
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect();
    files.sort();
    Ok(files)
}

/// Files often leave the origin to their name: `db.example.org`, `example.org.zone` or `example.org`.
fn origin_from_name(path: &Path) -> Option<Name> {
    let name = path.file_name()?.to_str()?;
    let bare = name
        .strip_prefix("db.")
        .or_else(|| name.strip_suffix(".zone"))
        .or_else(|| name.strip_suffix(".db"));
    words::parse_name(bare.unwrap_or(name), Some(&Name::root())).ok()
}

struct Placed {
    record: Record,
    file: Option<PathBuf>,
    line: usize,
}

fn assemble(records: &[Placed]) -> Result<Zone, FileError> {
    let zone = records.iter().find_map(|placed| Zone::new(&placed.record));
    let mut zone = zone.ok_or_else(|| FileError::new("it has no SOA record"))?;
    for Placed { record, file, line } in records {
        let fault = |cause: String| FileError {
            file: file.as_ref().map(|path| path.display().to_string()),
            ..FileError::at(*line, cause)
        };
        let key = Key::of(&record.name);
        if !key.is_within(&zone.tree.top) {
            // Old zones carry glue for other people's servers, and other name servers skip it too.
            tracing::warn!(
                "{}",
                fault(format!(
                    "{} lies outside the zone and is ignored",
                    record.name
                ))
            );
        } else if matches!(record.data, RData::SOA(_)) && key != zone.tree.top {
            return Err(fault(
                "a file holds one zone, but this is a second SOA".into(),
            ));
        } else {
            zone.tree.insert(record.clone()).map_err(fault)?;
        }
    }
    Ok(zone)
}

#[derive(Default)]
struct Reader {
    records: Vec<Placed>,
    included: Vec<PathBuf>,
    default_ttl: Option<u32>,
    last_ttl: Option<u32>,
}

impl Reader {
    fn read_file(
        &mut self,
        path: &Path,
        origin: Option<Name>,
        depth: usize,
    ) -> Result<(), FileError> {
        text::load(path, |text| self.read_text(text, Some(path), origin, depth))
    }

    fn read_text(
        &mut self,
        text: &str,
        path: Option<&Path>,
        mut origin: Option<Name>,
        depth: usize,
    ) -> Result<(), FileError> {
        let mut owner: Option<Name> = None;
        for line in lexer::lines(text)? {
            let fault = |cause: String| FileError::at(line.number, cause);
            let name = |text: &str| words::parse_name(text, origin.as_ref()).map_err(fault);
            let directive = line.words[0].to_ascii_uppercase();
            match (directive.as_str(), &line.words[1..]) {
                ("$ORIGIN", [text]) => origin = Some(name(text)?),
                ("$TTL", [text]) => self.default_ttl = Some(ttl(text).map_err(fault)?),
                ("$INCLUDE", [file, rest @ ..]) if rest.len() <= 1 => {
                    if depth >= DEEPEST_INCLUDE || self.included.len() >= MOST_INCLUDES {
                        return Err(fault(format!(
                            "$INCLUDE loops, nests more than {DEEPEST_INCLUDE} deep, or is used more than {MOST_INCLUDES} times"
                        )));
                    }
                    let inner = rest
                        .first()
                        .map(|text| name(text))
                        .transpose()?
                        .or_else(|| origin.clone());
                    let folder = path
                        .and_then(Path::parent)
                        .ok_or_else(|| fault("$INCLUDE needs a file".into()))?;
                    let file = folder.join(file.trim_matches('"'));
                    self.included.push(file.clone());
                    let unplaced = |error: FileError| {
                        if error.line.is_none() {
                            fault(format!("$INCLUDE {error}"))
                        } else {
                            error
                        }
                    };
                    self.read_file(&file, inner, depth + 1).map_err(unplaced)?;
                }
                _ if directive.starts_with('$') => {
                    return Err(fault(format!(
                        "{directive} is not $ORIGIN name, $TTL time or $INCLUDE file"
                    )));
                }
                _ => {
                    let record = self
                        .read_record(&line, origin.as_ref(), &mut owner)
                        .map_err(fault)?;
                    self.records.push(Placed {
                        record,
                        file: path.map(Path::to_owned),
                        line: line.number,
                    });
                }
            }
        }
        Ok(())
    }

    fn read_record(
        &mut self,
        line: &Line<'_>,
        origin: Option<&Name>,
        owner: &mut Option<Name>,
    ) -> Result<Record, String> {
        let mut words = line.words.as_slice();
        if !line.indented {
            *owner = Some(words::parse_name(words[0], origin)?);
            words = &words[1..];
        }
        let name = owner
            .clone()
            .ok_or("the first record must start with its name")?;
        let mut own_ttl = None;
        let kind = loop {
            match words.split_off_first() {
                None => return Err("the record has no type".into()),
                Some(word) if word.eq_ignore_ascii_case("IN") => {}
                Some(word)
                    if own_ttl.is_none() && word.starts_with(|c: char| c.is_ascii_digit()) =>
                {
                    own_ttl = Some(ttl(word)?)
                }
                Some(word) => break parse_kind(word)?,
            }
        };
        let data = data::parse_data(kind, words, origin)?;
        let soa_minimum = if let RData::SOA(soa) = &data {
            Some(soa.minimum)
        } else {
            None
        };
        let ttl = own_ttl
            .or(self.default_ttl)
            .or(self.last_ttl)
            .or(soa_minimum);
        self.last_ttl = ttl;
        Ok(Record::from_rdata(
            name,
            ttl.ok_or("the record has no TTL, and no $TTL comes before it")?,
            data,
        ))
    }
}

fn ttl(text: &str) -> Result<u32, String> {
    let seconds = parse_ttl(text)
        .ok()
        .filter(|seconds| i32::try_from(*seconds).is_ok());
    seconds.ok_or_else(|| format!("{text:?} is not a time such as 300, 5m or 1d"))
}
