//! Gathers the records that the reader finds, and puts them together as a zone.

use crate::ZoneFile;
use crate::record::fold_case;
use donar_core::name::Key;
use donar_core::zone::{RecordSet, Zone, kind};
use donar_files::FileError;
use std::collections::HashSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};

/// The cause of the fault of a file that holds records, or nothing, but no zone.
pub const NO_SOA: &str = "it has no SOA record";
/// RRSIG, NSEC, NSEC3 and NSEC3PARAM, which hold only for the zone exactly as it was signed.
const SIGNING_KINDS: [u16; 4] = [46, 47, 50, 51];
/// More than there are named types. Each set is checked against the others of its name.
const MOST_KINDS_OF_A_NAME: usize = 128;
/// The warnings of one zone that are spelled out. The rest are counted.
const MOST_WARNINGS: usize = 20;
/// A file with more bad records than this is taken to be something other than a zone.
const MOST_LEFT_OUT: usize = 1000;

/// Where a record is written.
#[derive(Clone, Copy)]
pub struct Place {
    /// Counts the files in the order in which they were opened.
    pub file: usize,
    pub line: usize,
}

/// One record of a file, with its data in wire form.
pub struct Record {
    pub owner: Key,
    pub kind: u16,
    pub ttl: u32,
    pub data: Vec<u8>,
    pub place: Place,
}

/// The records of one zone so far.
#[derive(Default)]
pub struct Assembly {
    /// The zone's own file, and then each included one. Text that is in no file has an empty path.
    files: Vec<PathBuf>,
    records: Vec<Record>,
    signing_records: usize,
    warnings: Vec<String>,
    warning_count: usize,
    /// If this is set, it gathers every warning, and bad records do not end the reading.
    pub left_out: Option<Vec<FileError>>,
}

impl Assembly {
    /// Notes that a file is about to be read, and returns its number.
    pub fn open(&mut self, path: &Path) -> usize {
        self.files.push(path.into());
        self.files.len() - 1
    }

    /// Every file that `$INCLUDE` has named, whether or not it could be read.
    pub fn included(&self) -> &[PathBuf] {
        self.files.get(1..).unwrap_or_default()
    }

    pub fn add(&mut self, record: Record) {
        if SIGNING_KINDS.contains(&record.kind) {
            self.signing_records += 1;
        } else {
            self.records.push(record);
        }
    }

    pub fn warn(&mut self, place: Place, cause: impl Display) {
        let fault = self.fault(place, cause);
        self.warning_count += 1;
        if self.warning_count <= MOST_WARNINGS {
            self.warnings.push(fault.to_string());
        }
        if let Some(left_out) = &mut self.left_out {
            left_out.push(fault);
        }
    }

    /// Fails over a bad record, unless such records are to be left out.
    pub fn reject(&mut self, place: Place, cause: impl Display) -> Result<(), FileError> {
        let has_room = |left_out: &Vec<FileError>| left_out.len() < MOST_LEFT_OUT;
        if !self.left_out.as_ref().is_some_and(has_room) {
            return Err(self.fault(place, cause));
        }
        self.warn(place, format_args!("left out: {cause}"));
        Ok(())
    }

    /// The zone that the records make. The first SOA record gives its apex, which must be `stated`
    /// if that is given. If `is_doubtful`, a warning says that the zone's name is a guess.
    pub fn finish(
        &mut self,
        stated: Option<&Key>,
        is_doubtful: bool,
    ) -> Result<ZoneFile, FileError> {
        let apex = self.apex(stated)?;
        let mut records = self.take_records_within(&apex)?;
        // The sort is stable, so each set keeps the order of the file.
        records.sort_by(|a, b| (a.owner.bytes(), a.kind).cmp(&(b.owner.bytes(), b.kind)));
        let mut zone = Zone::new(apex);
        for of_name in records.chunk_by_mut(|a, b| a.owner == b.owner) {
            self.insert_name(&mut zone, of_name)?;
        }

        let mut notes = Vec::new();
        if self.signing_records > 0 {
            notes.push(self.remark(format_args!(
                "{} RRSIG, NSEC and NSEC3 records are dropped, so the zone is served unsigned",
                self.signing_records
            )));
        }
        let mut warnings = Vec::new();
        if is_doubtful {
            warnings.push(self.remark(format_args!(
                "the zone's name, {}, is a guess; if it is wrong, state the origin",
                zone.apex()
            )));
        }
        warnings.append(&mut self.warnings);
        if self.warning_count > MOST_WARNINGS {
            let rest = self.warning_count - MOST_WARNINGS;
            warnings.push(self.remark(format_args!("there are {rest} more warnings")));
        }
        Ok(ZoneFile {
            zone,
            path: self.files[0].clone(),
            included: self.included().into(),
            notes,
            warnings,
        })
    }

    /// The first SOA record, until the zone is finished.
    pub fn soa(&self) -> Option<&Record> {
        self.records.iter().find(|record| record.kind == kind::SOA)
    }

    fn apex(&self, stated: Option<&Key>) -> Result<Key, FileError> {
        let soa = self.soa().ok_or_else(|| FileError::new(NO_SOA))?;
        if let Some(stated) = stated.filter(|stated| **stated != soa.owner) {
            let cause = format!("this is the zone {}, and not {stated}", soa.owner);
            return Err(self.fault(soa.place, cause));
        }
        Ok(soa.owner.clone())
    }

    fn take_records_within(&mut self, apex: &Key) -> Result<Vec<Record>, FileError> {
        let mut records = std::mem::take(&mut self.records);
        // Old zones carry glue for other people's servers, and other servers skip it too.
        for outsider in records.extract_if(.., |record| !record.owner.is_within(apex)) {
            let cause = format_args!("{} lies outside the zone and is ignored", outsider.owner);
            self.warn(outsider.place, cause);
        }
        let is_other_soa = |record: &&Record| record.kind == kind::SOA && record.owner != *apex;
        if let Some(other) = records.iter().find(is_other_soa) {
            let cause = "a file holds one zone, but this is a second SOA";
            return Err(self.fault(other.place, cause));
        }
        Ok(records)
    }

    /// Inserts the records of one name, which are in order of type.
    fn insert_name(&mut self, zone: &mut Zone, records: &mut [Record]) -> Result<(), FileError> {
        let mut sets: Vec<_> = records.chunk_by_mut(|a, b| a.kind == b.kind).collect();
        // In the order of the file, so that a conflict is reported where it arises.
        sets.sort_by_key(|set| (set[0].place.file, set[0].place.line));
        if let Some(excess) = sets.get(MOST_KINDS_OF_A_NAME) {
            let cause = format!("a name may have records of at most {MOST_KINDS_OF_A_NAME} types");
            return Err(self.fault(excess[0].place, cause));
        }
        for records in sets {
            let set = self.take_set(records);
            let last = &records[records.len() - 1];
            if let Err(cause) = zone.set(&last.owner, last.kind, set) {
                // A zone can do without any other set.
                if last.kind == kind::SOA {
                    return Err(self.fault(last.place, cause));
                }
                self.reject(last.place, cause)?;
            }
        }
        Ok(())
    }

    /// Takes the data of some records of one name and type, without repeats.
    fn take_set(&mut self, records: &mut [Record]) -> RecordSet {
        // A set has one TTL (RFC 2181).
        let ttl = records[0].ttl;
        if let Some(other) = records.iter().find(|record| record.ttl != ttl) {
            let cause = format_args!("the TTL is taken as {ttl}, like the first of its set");
            self.warn(other.place, cause);
        }
        let mut data: Vec<Vec<u8>> = records
            .iter_mut()
            .map(|record| std::mem::take(&mut record.data))
            .collect();
        if data.len() > 1 {
            let mut seen = HashSet::new();
            data.retain(|data| seen.insert(fold_case(records[0].kind, data)));
        }
        RecordSet { ttl, data }
    }

    fn fault(&self, place: Place, cause: impl Display) -> FileError {
        self.in_file(place.file, FileError::at(place.line, cause))
    }

    /// A line about the zone's file as a whole.
    fn remark(&self, text: impl Display) -> String {
        self.in_file(0, FileError::new(text)).to_string()
    }

    fn in_file(&self, file: usize, error: FileError) -> FileError {
        match &self.files[file] {
            path if path.as_os_str().is_empty() => error,
            path => error.in_file(path),
        }
    }
}
