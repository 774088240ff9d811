//! The crate's tests. Those in `bind` compare it with named-compilezone.

mod bind;
mod files;
mod folders;
mod origins;
mod records;

use crate::{ZoneFile, parse, write};
use tempfile::TempDir;

const EVERY_TYPE: &str = include_str!("every-type.zone");
/// The start of a zone, in three lines.
const HEAD: &str = "$ORIGIN a.test.\n$TTL 60\n@ SOA ns h 1 1 1 1 1\n";

/// A zone's records as they are written, but for the SOA.
fn lines(file: &ZoneFile) -> Vec<String> {
    write(&file.zone).lines().skip(2).map(Into::into).collect()
}

/// The zone a.test with these lines.
#[track_caller]
fn zone_with(body: &str) -> ZoneFile {
    parse(&format!("{HEAD}{body}\n")).unwrap()
}

/// A new folder with these files.
fn folder_of(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}
