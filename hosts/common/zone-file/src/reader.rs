//! Reads one zone: the directives and records of its file, and of the files that it includes.

use crate::ZoneFile;
use crate::assembly::{Assembly, Place, Record};
use crate::gdnsd::{self, Dynamic};
use crate::generate;
use crate::lexer::{self, Line};
use crate::origin::Origin;
use crate::parts::{Parts, before_type};
use crate::record::words::{seconds, unquoted};
use crate::record::{parse_data, parse_kind};
use crate::scope::{Owner, Scope};
use donar_core::name::Key;
use donar_core::zone::kind;
use donar_files::{FileError, text};
use std::path::{Path, PathBuf};

/// How deep `$INCLUDE` may nest. This also ends a loop.
const DEEPEST_INCLUDE: usize = 8;
/// How often one zone may use `$INCLUDE`, since nested uses multiply.
const MOST_INCLUDES: usize = 1000;
/// How many records `$GENERATE` may make in one zone.
const MOST_GENERATED: usize = 1 << 20;
/// The most that a zone's text and records may take together, since directives multiply both.
const MOST_BYTES: usize = 1 << 30;
/// What a record takes in memory beside its name and data.
const RECORD_OVERHEAD_BYTES: usize = 128;
/// The types by which Windows is told to ask a WINS server. They are not DNS data.
const WINDOWS_KINDS: [&str; 2] = ["WINS", "WINSR"];

/// Reads one zone.
#[derive(Default)]
pub struct Reader {
    origin: Origin,
    assembly: Assembly,
    /// The name of the first SOA record.
    soa_owner: Option<Key>,
    /// The time that `$TTL` last set.
    default_ttl: Option<u32>,
    /// The TTL of the record before.
    last_ttl: Option<u32>,
    generated: usize,
    bytes: usize,
    is_gdnsd: bool,
    /// gdnsd's DYNA and DYNC records.
    pub dynamic: Vec<Dynamic>,
}

/// The state that belongs to one file, which the files that it includes cannot change.
struct FileState<'a> {
    path: Option<&'a Path>,
    /// How many `$INCLUDE`s led to this file.
    depth: usize,
    /// The line that is being read.
    place: Place,
    scope: Scope,
    /// The name of the record before, which an indented record shares.
    owner: Option<Owner>,
}

impl Reader {
    pub fn new(origin: Origin) -> Self {
        Self {
            origin,
            ..Self::default()
        }
    }

    pub fn for_gdnsd(apex: &Key, default_ttl: u32) -> Self {
        let mut reader = Self::new(Origin::at(apex));
        reader.origin.is_stated = true;
        reader.default_ttl = Some(default_ttl);
        reader.is_gdnsd = true;
        reader.assembly.left_out = Some(Vec::new());
        reader
    }

    /// Reads the text of a zone's file. Without a path, it cannot include files.
    pub fn read(&mut self, text: &str, path: Option<&Path>) -> Result<ZoneFile, FileError> {
        let file = self.open(path, self.origin.scope.clone(), 0);
        let outcome = self.read_lines(text, file);
        self.soa_owner = self.assembly.soa().map(|soa| soa.owner.clone());
        outcome?;
        let apex = self.origin.scope.apex.as_ref();
        let stated = apex.filter(|_| self.origin.is_stated);
        self.assembly.finish(stated, self.origin.is_doubtful)
    }

    /// Whether an SOA record was read, even if reading has failed since.
    pub fn has_read_soa(&self) -> bool {
        self.soa_owner.is_some()
    }

    /// The zone's name as far as it is known, even if reading has failed.
    pub fn apex(&self) -> Option<&Key> {
        let by_soa = self.soa_owner.as_ref().filter(|_| !self.origin.is_stated);
        by_soa.or(self.origin.scope.apex.as_ref())
    }

    /// All that was wrong with one of gdnsd's files.
    pub fn take_left_out(&mut self) -> Vec<FileError> {
        self.assembly.left_out.take().unwrap_or_default()
    }

    /// Every file that `$INCLUDE` has named, even if reading has failed.
    pub fn included(&self) -> &[PathBuf] {
        self.assembly.included()
    }

    fn open<'a>(
        &mut self,
        path: Option<&'a Path>,
        mut scope: Scope,
        depth: usize,
    ) -> FileState<'a> {
        if self.is_gdnsd {
            scope.file_origin = scope.origin.clone();
        }
        let file = self.assembly.open(path.unwrap_or(Path::new("")));
        FileState {
            path,
            depth,
            place: Place { file, line: 0 },
            scope,
            owner: None,
        }
    }

    fn read_lines(&mut self, text: &str, mut file: FileState<'_>) -> Result<(), FileError> {
        self.spend(text.len()).map_err(FileError::new)?;
        for line in lexer::lines(text) {
            let line = line?;
            file.place.line = line.number;
            // Old files have comments in legacy code pages, which do no harm there.
            for word in &line.words {
                text::check_characters(word, line.number)?;
            }
            let fault = |cause: String| FileError::at(line.number, cause);
            if line.words[0].eq_ignore_ascii_case("$INCLUDE") {
                self.include(&line.words[1..], &file)?;
            } else if line.words[0].starts_with('$') {
                self.follow_directive(&line, &mut file).map_err(fault)?;
            } else if let Err(cause) = self.read_record(&line, &mut file) {
                self.assembly.reject(file.place, cause)?;
            }
        }
        Ok(())
    }

    fn follow_directive(
        &mut self,
        line: &Line<'_>,
        file: &mut FileState<'_>,
    ) -> Result<(), String> {
        let directive = line.words[0].to_ascii_uppercase();
        match (directive.as_str(), &line.words[1..]) {
            ("$ORIGIN", [name]) => file.scope.origin = Some(file.scope.resolve(name)?),
            ("$TTL", [time]) => self.default_ttl = Some(seconds(time)?),
            ("$GENERATE", [range, owner, rest @ ..]) => self.generate(range, owner, rest, file)?,
            // When BIND dumped the file.
            ("$DATE", [_]) => {}
            ("$ADDR_LIMIT_V4" | "$ADDR_LIMIT_V6", [_]) if self.is_gdnsd => {
                let cause = format_args!("{directive} is ignored, so every address is given");
                self.assembly.warn(file.place, cause);
            }
            _ => {
                return Err(format!(
                    "{directive} is not $ORIGIN name, $TTL time, $INCLUDE file \
                     or $GENERATE range record"
                ));
            }
        }
        Ok(())
    }

    /// Carries out `$INCLUDE file [origin]`.
    fn include(&mut self, words: &[&str], parent: &FileState<'_>) -> Result<(), FileError> {
        let fault = |cause: String| FileError::at(parent.place.line, cause);
        if parent.depth >= DEEPEST_INCLUDE || self.included().len() >= MOST_INCLUDES {
            return Err(fault(format!(
                "$INCLUDE loops, nests more than {DEEPEST_INCLUDE} deep, \
                 or is used more than {MOST_INCLUDES} times"
            )));
        }
        let mut scope = parent.scope.clone();
        match words {
            [_] => {}
            [_, origin] => scope.origin = Some(scope.resolve(origin).map_err(fault)?),
            _ => return Err(fault("$INCLUDE takes a file, and perhaps an origin".into())),
        }
        let Some(folder) = parent.path.and_then(Path::parent) else {
            return Err(fault("$INCLUDE needs a file".into()));
        };
        let path = folder.join(unquoted(words[0]));
        let mut file = self.open(Some(&path), scope, parent.depth + 1);
        if words.len() == 1 {
            file.owner = parent.owner.clone();
        }
        // Opening a pipe would wait for a writer.
        if path.exists() && !path.is_file() {
            return Err(fault(format!("$INCLUDE {}: not a file", path.display())));
        }
        let outer_ttl = self.default_ttl;
        let outcome = text::load_unchecked(&path, |text| self.read_lines(text, file));
        if self.is_gdnsd {
            self.default_ttl = outer_ttl;
        }
        match outcome {
            // A fault of the whole file, such as its absence, is reported at the directive.
            Err(error) if error.line.is_none() => Err(fault(format!("$INCLUDE {error}"))),
            outcome => outcome,
        }
    }

    /// Carries out `$GENERATE range owner [TTL] [IN] type data`.
    fn generate(
        &mut self,
        range: &str,
        owner: &str,
        rest: &[&str],
        file: &FileState<'_>,
    ) -> Result<(), String> {
        let counters = generate::range(range)?;
        self.generated += counters.len();
        if self.generated > MOST_GENERATED {
            return Err(format!(
                "$GENERATE may make at most {MOST_GENERATED} records in a zone"
            ));
        }
        let type_at = rest.iter().position(|word| !before_type(word));
        let (head, data) = rest.split_at(type_at.ok_or("the record has no type")? + 1);
        let pattern = generate::data_pattern(data);
        let pattern_bytes: usize = rest.iter().map(|word| word.len() + 1).sum();
        for counter in counters {
            let data = generate::substitute(&pattern, counter)?;
            self.spend(owner.len() + pattern_bytes + data.len())?;
            let owner = Owner::parse(&generate::substitute(owner, counter)?, &file.scope)?;
            let words = [head, &lexer::words(&data)?].concat();
            self.add_record(owner, &words, file)?;
        }
        Ok(())
    }

    fn read_record(&mut self, line: &Line<'_>, file: &mut FileState<'_>) -> Result<(), String> {
        let (owner, words) = match &file.owner {
            _ if !line.indented => (Owner::parse(line.words[0], &file.scope)?, &line.words[1..]),
            Some(before) => (before.clone(), &line.words[..]),
            None => (Owner::parse("@", &file.scope)?, &line.words[..]),
        };
        file.owner = Some(owner.clone());
        self.add_record(owner, words, file)
    }

    /// Adds a record from the words after its name.
    fn add_record(
        &mut self,
        owner: Owner,
        words: &[&str],
        file: &FileState<'_>,
    ) -> Result<(), String> {
        let Parts { ttl, kind, data } = Parts::of(words)?;
        if let Some(kind) = gdnsd::dynamic_kind(kind).filter(|_| self.is_gdnsd) {
            return self.add_dynamic(owner.name, kind, ttl, data, file);
        }
        if WINDOWS_KINDS.contains(&kind) {
            let cause = format_args!("{kind} works only on Windows, and is ignored");
            self.assembly.warn(file.place, cause);
            return Ok(());
        }
        let own_ttl = ttl.map(seconds).transpose()?;
        let kind = parse_kind(kind)?;
        let data = if owner.omits_dot {
            parse_data(kind, data, &|name| file.scope.resolve_as_full(name))?
        } else {
            parse_data(kind, data, &|name| file.scope.resolve(name))?
        };
        let ttl = self.choose_ttl(own_ttl, kind, &data)?;
        self.spend(RECORD_OVERHEAD_BYTES + owner.name.bytes().len() + data.len())?;
        self.assembly.add(Record {
            owner: owner.name,
            kind,
            ttl,
            data,
            place: file.place,
        });
        Ok(())
    }

    fn add_dynamic(
        &mut self,
        owner: Key,
        kind: &'static str,
        ttl: Option<&str>,
        data: &[&str],
        file: &FileState<'_>,
    ) -> Result<(), String> {
        let [resource] = data else {
            return Err(format!("{kind} takes one value, such as geoip!web"));
        };
        let (ttl, least_ttl) = match ttl {
            Some(word) => gdnsd::ttl_range(word)?,
            None => (self.default_ttl.unwrap_or_default(), None),
        };
        let path = file.path.unwrap_or(Path::new(""));
        self.spend(RECORD_OVERHEAD_BYTES + owner.bytes().len() + path.as_os_str().len())?;
        self.dynamic.push(Dynamic {
            owner,
            kind,
            ttl,
            least_ttl,
            resource: (*resource).into(),
            file: path.into(),
            line: file.place.line,
        });
        Ok(())
    }

    /// A record's TTL: its own, or that of `$TTL`, or that of the record before.
    fn choose_ttl(&mut self, own: Option<u32>, kind: u16, data: &[u8]) -> Result<u32, String> {
        let mut ttl = own.or(self.default_ttl).or(self.last_ttl);
        if ttl.is_none() && kind == kind::SOA {
            // Before there was `$TTL`, the SOA record's last field had its job.
            let minimum = data.last_chunk().copied().map(u32::from_be_bytes);
            self.default_ttl = minimum.filter(|minimum| i32::try_from(*minimum).is_ok());
            ttl = self.default_ttl;
        }
        self.last_ttl = ttl;
        ttl.ok_or_else(|| "the record has no TTL, and no $TTL comes before it".into())
    }

    fn spend(&mut self, bytes: usize) -> Result<(), String> {
        self.bytes += bytes;
        if self.bytes > MOST_BYTES {
            return Err(format!(
                "the zone's text and records take more than the limit of {} MiB",
                MOST_BYTES >> 20
            ));
        }
        Ok(())
    }
}
