//! Folders of zones.

use super::folder_of;
use crate::{Batch, Source, read_all};
use donar_core::name::Key;
use std::path::Path;

const SOA: &str = "@ 60 SOA ns h 1 1 1 1 1\n";

fn source(path: &Path, origin: Option<&str>) -> Source {
    Source {
        path: path.into(),
        origin: origin.map(Key::from_text),
    }
}

/// The zones that were read, those that failed, and the files that were skipped.
fn summary(batch: &Batch) -> [String; 3] {
    let zones = batch.zones.iter().map(|file| file.zone.apex().to_string());
    let failed = batch.failures.iter().flat_map(|failure| &failure.apex);
    let skipped = batch.skipped.iter().flat_map(|path| path.file_name());
    let lists: [Vec<String>; 3] = [
        zones.collect(),
        failed.map(Key::to_string).collect(),
        skipped.map(|name| name.display().to_string()).collect(),
    ];
    lists.map(|list| list.join(" "))
}

fn summary_of(files: &[(&str, &str)]) -> [String; 3] {
    summary(&read_all(&[source(folder_of(files).path(), None)]))
}

#[test]
fn each_zone_succeeds_or_fails_by_itself() {
    let found = summary_of(&[
        ("a.test", SOA),
        ("a.test.signed", SOA),
        ("b.test", &format!("{SOA}x A 1\n")),
        ("c.test", &format!("x TXT \"open\n{SOA}")),
        ("d.test", "@ IN SOA ns h 1\n"),
        ("e", "$ORIGIN e.test.\n$INCLUDE absent\n"),
        ("f.test", SOA),
        ("f.test.zone", SOA),
    ]);
    let failed = "b.test. c.test. d.test. e.test. f.test. f.test.";
    assert_eq!(found, ["a.test.", failed, ""]);
}

#[test]
fn a_bad_zone_is_known_by_an_soa_that_was_read() {
    let found = summary_of(&[
        ("head", "a.test. 60 SOA ns h 1 1 1 1 1\n"),
        ("lab", "$TTL 60\nlab SOA ns h 1 1 1 1 1\nx A 1\n"),
        ("main", "$ORIGIN .\n$INCLUDE head\nx.a.test A 1\n"),
    ]);
    assert_eq!(found, ["", "lab. a.test.", ""]);
}

#[test]
fn files_without_an_soa_are_skipped_unless_they_are_named() {
    let files = [
        ("NOTES", "The SOA serial (don't forget\n"),
        ("README.md", &format!("Start with:\n\n    {SOA}")),
        ("a.test", SOA),
        ("empty", ""),
        ("image", "\0\0\0\u{1}"),
        ("new.sh", &format!("#!/bin/sh\ncat <<END\n{SOA}END\n")),
        ("spare", "x 60 A 192.0.2.1\n"),
    ];
    let skipped = "NOTES README.md empty image new.sh spare";
    assert_eq!(summary_of(&files), ["a.test.", "", skipped]);
    let batch = read_all(&[source(&folder_of(&files).path().join("spare"), None)]);
    assert!(batch.failures[0].error.cause.contains("no SOA"));
}

#[test]
fn an_included_zone_is_still_read_but_a_shared_part_and_a_backup_are_not() {
    let found = summary_of(&[
        ("common", SOA),
        ("hosts", "x A 192.0.2.1\n"),
        ("db.a.test", "$INCLUDE common\n$INCLUDE hosts\n"),
        ("db.b.test", "$INCLUDE db.a.test\n"),
        ("c.test.bak", SOA),
    ]);
    assert_eq!(found, ["b.test. a.test.", "", ""]);
}

#[test]
fn a_bad_part_or_a_loop_fails_the_zones_that_have_it() {
    let found = summary_of(&[
        ("common", &format!("{SOA}x A 1\n")),
        ("a.test", "$INCLUDE common\n"),
        ("b.test", "$INCLUDE c.test\n"),
        ("c.test", "$INCLUDE b.test\n"),
    ]);
    assert_eq!(found, ["", "a.test. b.test. c.test.", ""]);
}

#[test]
fn a_file_in_a_folder_can_have_its_origin_stated() {
    let folder = folder_of(&[("a.test", SOA), ("db.lab", SOA)]);
    let lab = source(&folder.path().join("db.lab"), Some("lab.a.test"));
    let batch = read_all(&[source(folder.path(), None), lab]);
    assert_eq!(summary(&batch), ["a.test. lab.a.test.", "", ""]);
}
