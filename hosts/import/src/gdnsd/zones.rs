//! Reads gdnsd's zone files, each of which is named for its zone.

use super::options::Ttls;
use crate::assembly::Assembly;
use crate::notes::Notes;
use donar_core::name::Key;
use donar_core::zone::{RecordSet, Zone, kind};
use donar_files::{FileError, text};
use donar_zone_file::record::parse_name;
use donar_zone_file::{Dynamic, GdnsdZone, parse_gdnsd};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Adds the zones in a folder, and returns their DYNA and DYNC records. As in gdnsd, hidden files
/// and subfolders are not zones.
pub fn read_all(
    folder: &Path,
    ttls: Ttls,
    assembly: &mut Assembly,
) -> Result<Vec<Dynamic>, FileError> {
    let entries = folder
        .read_dir()
        .map_err(|cause| FileError::new(cause).in_file(folder))?;
    let visible = entries
        .flatten()
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = visible.map(|entry| entry.path()).collect();
    paths.retain(|path| !path.is_dir());
    paths.sort();

    let mut dynamic = Vec::new();
    let mut included = BTreeSet::new();
    let mut failures = Vec::new();
    for path in paths {
        match read(&path, ttls, assembly) {
            Ok(read) => {
                included.extend(
                    read.file
                        .included
                        .iter()
                        .flat_map(|part| part.canonicalize()),
                );
                dynamic.extend(add(read, ttls, assembly));
            }
            Err(error) => failures.push((path, error)),
        }
    }
    for (path, error) in failures {
        if !path
            .canonicalize()
            .is_ok_and(|path| included.contains(&path))
        {
            let name = path.file_name().unwrap_or_default().display();
            let cause = format!("{}; the zone {name} is left out", error.cause);
            assembly
                .left_out
                .add(FileError { cause, ..error }.in_file(&path));
        }
    }
    Ok(dynamic)
}

fn read(path: &Path, ttls: Ttls, assembly: &Assembly) -> Result<GdnsdZone, FileError> {
    // A pipe would never end.
    if !path.is_file() {
        return Err(FileError::new("it is not a plain file"));
    }
    let apex = zone_name(path).map_err(FileError::new)?;
    if assembly.zones.contains_key(&apex) {
        return Err(FileError::new("another file has the same zone"));
    }
    text::load_damaged(path, |text| {
        parse_gdnsd(text, Some(path), &apex, ttls.default)
    })
}

/// A file's name cannot hold the slash of RFC 2317's reverse zones, so gdnsd has `@` for it.
fn zone_name(path: &Path) -> Result<Key, String> {
    match path.file_name().unwrap_or_default().to_string_lossy() {
        name if name == "ROOT_ZONE" => Err("an account cannot own the root zone".into()),
        name => parse_name(&name.replace('@', "/")),
    }
}

/// Adds a zone that has been read, and returns its DYNA and DYNC records.
pub fn add(read: GdnsdZone, ttls: Ttls, assembly: &mut Assembly) -> Vec<Dynamic> {
    let mut zone = read.file.zone;
    for fault in read.left_out {
        assembly.left_out.add(fault);
    }
    for note in read.file.notes {
        assembly.left_out.add(FileError::new(note));
    }
    clamp_ttls(&mut zone, ttls, &mut assembly.left_out);
    assembly.add_zone(zone, &read.file.path);
    read.dynamic
}

/// Gives records the TTLs that gdnsd serves them with.
fn clamp_ttls(zone: &mut Zone, ttls: Ttls, notes: &mut Notes) {
    let as_written = zone.clone();
    for (name, kind, set) in as_written.sets() {
        let mut served = RecordSet {
            ttl: ttls.clamp(set.ttl),
            data: set.data.clone(),
        };
        if kind == kind::SOA
            && let Some(field) = served
                .data
                .first_mut()
                .and_then(|data| data.last_chunk_mut())
        {
            let negative_ttl = ttls.clamp_negative(u32::from_be_bytes(*field));
            *field = negative_ttl.to_be_bytes();
            served.ttl = served.ttl.min(negative_ttl);
        }
        if served != *set {
            notes.keep(zone.set(name, kind, served).map_err(FileError::new));
        }
    }
}
