//! Reads one zone: the directives and records of its file, and of the files that it includes.

use crate::record_data::to_wire;
use crate::record_text::lexer::{self, Line};
use crate::record_text::words::{parse_name, seconds};
use crate::record_text::{parse_data, parse_kind};
use donar_core::name::Key;
use donar_core::zone::Zone;
use donar_files::FileError;
use hickory_proto::rr::{Name, RData, Record};
use std::path::{Path, PathBuf};

/// How deep `$INCLUDE` may nest. This also ends a loop.
const DEEPEST_INCLUDE: usize = 8;
/// How often one zone may use `$INCLUDE`, since nested uses multiply.
const MOST_INCLUDES: usize = 1000;

/// Gathers the records of one zone.
#[derive(Default)]
pub struct Reader {
    records: Vec<LocatedRecord>,
    /// Every file that `$INCLUDE` has named, whether or not it could be read.
    pub included: Vec<PathBuf>,
    /// The time that `$TTL` last set.
    default_ttl: Option<u32>,
    /// The TTL of the record before.
    last_ttl: Option<u32>,
}

/// A record with the place where it is written, for error messages.
struct LocatedRecord {
    record: Record,
    file: Option<PathBuf>,
    line: usize,
}

/// The state that belongs to one file, which the files that it includes cannot change.
#[derive(Default)]
struct FileState<'a> {
    path: Option<&'a Path>,
    /// How many `$INCLUDE`s led to this file.
    depth: usize,
    /// The name that relative names are below.
    origin: Option<Name>,
    /// The name of the record before, which an indented record shares.
    owner: Option<Name>,
}

impl Reader {
    /// Reads a zone's file, in which names are relative to `origin` until it sets another.
    pub fn read_file(&mut self, path: &Path, origin: Option<Name>) -> Result<(), FileError> {
        self.read_file_at_depth(path, origin, 0)
    }

    /// Reads text that is in no file, and so cannot include any.
    pub fn read_text(&mut self, text: &str) -> Result<(), FileError> {
        self.read_lines(text, FileState::default())
    }

    /// The zone that the records make. The first SOA record gives its apex.
    pub fn zone(&self) -> Result<Zone, FileError> {
        let mut zone = self
            .records
            .iter()
            .find(|located| matches!(located.record.data, RData::SOA(_)))
            .map(|soa| Zone::new(Key::of(&soa.record.name)))
            .ok_or_else(|| FileError::new("it has no SOA record"))?;
        for LocatedRecord { record, file, line } in &self.records {
            let fault = |cause: String| FileError {
                file: file.as_ref().map(|path| path.display().to_string()),
                ..FileError::at(*line, cause)
            };
            let key = Key::of(&record.name);
            if !key.is_within(zone.apex()) {
                // Old zones carry glue for other people's servers, and other servers skip it too.
                let cause = format!("{} lies outside the zone and is ignored", record.name);
                tracing::warn!("{}", fault(cause));
                continue;
            }
            if matches!(record.data, RData::SOA(_)) && key != *zone.apex() {
                let cause = "a file holds one zone, but this is a second SOA";
                return Err(fault(cause.into()));
            }
            let data = to_wire(&record.data).map_err(fault)?;
            zone.add(&key, record.record_type().into(), record.ttl, data)
                .map_err(|cause| fault(cause.0))?;
        }
        Ok(zone)
    }

    fn read_file_at_depth(
        &mut self,
        path: &Path,
        origin: Option<Name>,
        depth: usize,
    ) -> Result<(), FileError> {
        let file = FileState {
            path: Some(path),
            depth,
            origin,
            owner: None,
        };
        donar_files::text::load(path, |text| self.read_lines(text, file))
    }

    fn read_lines(&mut self, text: &str, mut file: FileState<'_>) -> Result<(), FileError> {
        for line in lexer::lines(text)? {
            let fault = |cause: String| FileError::at(line.number, cause);
            let directive = line.words[0].to_ascii_uppercase();
            match (directive.as_str(), &line.words[1..]) {
                ("$ORIGIN", [name]) => {
                    file.origin = Some(parse_name(name, file.origin.as_ref()).map_err(fault)?);
                }
                ("$TTL", [time]) => self.default_ttl = Some(seconds(time).map_err(fault)?),
                ("$INCLUDE", [name]) => self.include(&file, line.number, name, None)?,
                ("$INCLUDE", [name, origin]) => {
                    self.include(&file, line.number, name, Some(origin))?;
                }
                _ if directive.starts_with('$') => {
                    return Err(fault(format!(
                        "{directive} is not $ORIGIN name, $TTL time or $INCLUDE file"
                    )));
                }
                _ => {
                    let record = self.read_record(&line, &mut file).map_err(fault)?;
                    self.records.push(LocatedRecord {
                        record,
                        file: file.path.map(Path::to_owned),
                        line: line.number,
                    });
                }
            }
        }
        Ok(())
    }

    /// Carries out `$INCLUDE file_name [origin]`, which is on this line of `parent`.
    fn include(
        &mut self,
        parent: &FileState<'_>,
        line: usize,
        file_name: &str,
        origin: Option<&str>,
    ) -> Result<(), FileError> {
        let fault = |cause: String| FileError::at(line, cause);
        if parent.depth >= DEEPEST_INCLUDE || self.included.len() >= MOST_INCLUDES {
            return Err(fault(format!(
                "$INCLUDE loops, nests more than {DEEPEST_INCLUDE} deep, \
                 or is used more than {MOST_INCLUDES} times"
            )));
        }
        let origin = match origin {
            Some(name) => Some(parse_name(name, parent.origin.as_ref()).map_err(fault)?),
            None => parent.origin.clone(),
        };
        let Some(folder) = parent.path.and_then(Path::parent) else {
            return Err(fault("$INCLUDE needs a file".into()));
        };
        let path = folder.join(file_name.trim_matches('"'));
        self.included.push(path.clone());
        match self.read_file_at_depth(&path, origin, parent.depth + 1) {
            // A fault of the whole file, such as its absence, is reported at the directive.
            Err(error) if error.line.is_none() => Err(fault(format!("$INCLUDE {error}"))),
            outcome => outcome,
        }
    }

    /// Reads `[name] [TTL] [IN] type data`, in which the TTL and `IN` may change places.
    fn read_record(&mut self, line: &Line<'_>, file: &mut FileState<'_>) -> Result<Record, String> {
        let mut words = line.words.as_slice();
        if !line.indented {
            file.owner = Some(parse_name(words[0], file.origin.as_ref())?);
            words = &words[1..];
        }
        let Some(name) = file.owner.clone() else {
            return Err("the first record must start with its name".into());
        };
        let mut own_ttl = None;
        let kind = loop {
            let word = words.split_off_first().ok_or("the record has no type")?;
            let is_number = word.starts_with(|first: char| first.is_ascii_digit());
            if is_number && own_ttl.is_none() {
                own_ttl = Some(seconds(word)?);
            } else if !word.eq_ignore_ascii_case("IN") {
                break parse_kind(word)?;
            }
        };
        let data = parse_data(kind, words, file.origin.as_ref())?;
        let soa_minimum = match &data {
            RData::SOA(soa) => Some(soa.minimum),
            _ => None,
        };
        let ttl = own_ttl
            .or(self.default_ttl)
            .or(self.last_ttl)
            .or(soa_minimum)
            .ok_or("the record has no TTL, and no $TTL comes before it")?;
        self.last_ttl = Some(ttl);
        Ok(Record::from_rdata(name, ttl, data))
    }
}
