//! How a zone's serial rises.

use super::*;

#[test]
fn an_import_keeps_a_higher_serial_and_otherwise_raises_the_old_one_if_anything_changed() {
    const HALF: u32 = 1 << 31;
    for (old, in_file, is_changed, expected) in [
        (10, 20, true, 20),
        (10, 20, false, 20),
        (10, 10, true, 11),
        (10, 5, true, 11),
        (10, 10, false, 10),
        (10, 5, false, 10),
        (u32::MAX, u32::MAX, true, 1),
        (u32::MAX, 3, true, 3),
        (10, 10 + HALF - 1, true, 10 + HALF - 1),
        (10, 10 + HALF, true, 11),
    ] {
        let mut log = Log::new();
        log.import(&zone(APEX, old, &[])).unwrap();
        assert_eq!(log.serial(), old);
        let records = Vec::from_iter(is_changed.then_some((APEX, kind::A)));
        log.import(&zone(APEX, in_file, &records)).unwrap();
        assert_eq!(log.serial(), expected, "{old}, {in_file}, {is_changed}");
    }
}

#[test]
fn each_edit_that_changes_something_raises_the_serial() {
    let mut log = Log::new();
    log.import(&zone(APEX, 1, &[])).unwrap();
    let add = |ttl| RecordEdit::Add {
        ttl,
        data: vec![ADDRESS.into()],
    };
    for (edit, serial) in [
        (add(None), 2),
        (add(None), 2),
        (add(Some(5)), 3),
        (RecordEdit::Remove(vec![ADDRESS.into()]), 4),
    ] {
        log.edit("www.example.org", kind::A, edit).unwrap();
        assert_eq!(log.serial(), serial);
    }
    assert_eq!(**log.entry(APEX).unwrap().zone(), zone(APEX, 4, &[]));
}
