//! Reads and writes zone files (RFC 1035, section 5), as BIND and DNS hosts have them.
//!
//! A file passes through these modules: `lexer` splits it into words, `origin` finds out which zone
//! it describes, `reader` follows its directives and has [`record`] read each record's data, and
//! `assembly` puts the records together as a [`Zone`]. `folder` reads many files.

mod assembly;
mod file_name;
mod folder;
mod gdnsd;
mod generate;
mod lexer;
mod origin;
mod parts;
mod reader;
pub mod record;
mod scope;
#[cfg(test)]
mod tests;
mod writer;

pub use folder::{Batch, Failure, Source, list, read_all};
pub use gdnsd::Dynamic;
pub use writer::write;

use donar_core::name::Key;
use donar_core::zone::Zone;
use donar_files::{FileError, text};
use reader::Reader;
use std::path::{Path, PathBuf};

/// A zone, with what its reader should be told.
#[derive(Clone, Debug)]
pub struct ZoneFile {
    pub zone: Zone,
    /// The file that it was read from. It is empty for a zone that was read from text.
    pub path: PathBuf,
    /// The files that `$INCLUDE` added.
    pub included: Vec<PathBuf>,
    /// What was left out or changed as a matter of course. Each is one line that names the file.
    pub notes: Vec<String>,
    /// What may be a mistake, in the same form.
    pub warnings: Vec<String>,
}

/// Reads a zone's file. Unless `origin` states the zone's name, the file or its name gives it.
pub fn read(path: &Path, origin: Option<&Key>) -> Result<ZoneFile, FileError> {
    text::load_unchecked(path, |text| {
        Reader::new(origin::find(text, Some(path), origin)).read(text, Some(path))
    })
}

/// Reads a zone from text, which cannot include files.
pub fn parse(text: &str) -> Result<ZoneFile, FileError> {
    Reader::new(origin::find(text, None, None)).read(text, None)
}

/// One of gdnsd's zone files.
#[derive(Clone, Debug)]
pub struct GdnsdZone {
    pub file: ZoneFile,
    /// Its DYNA and DYNC records, which are no part of the zone.
    pub dynamic: Vec<Dynamic>,
    /// Every record that could not be read, and every warning.
    pub left_out: Vec<FileError>,
}

/// Reads the text of one of gdnsd's zone files, and goes on past records that it cannot read.
/// `default_ttl` holds until a `$TTL` line. Without a path, the text cannot include files.
pub fn parse_gdnsd(
    text: &str,
    path: Option<&Path>,
    origin: &Key,
    default_ttl: u32,
) -> Result<GdnsdZone, FileError> {
    let mut reader = Reader::for_gdnsd(origin, default_ttl);
    let file = reader.read(text, path)?;
    Ok(GdnsdZone {
        file,
        left_out: reader.take_left_out(),
        dynamic: reader.dynamic,
    })
}
