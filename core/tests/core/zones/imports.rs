//! Imports in several parts, single edits, and the limits on both.

use super::*;
use donar_core::catalog::Subject;
use std::time::Duration;

/// A zone that takes three parts. Zones of different `filling` have no text in common.
fn large(filling: u8) -> Zone {
    let mut zone = zone(APEX, 1, &[]);
    for number in 0..70 {
        let name = Key::from_text(&format!("t{number}.{APEX}"));
        zone.add(&name, kind::TXT, 60, vec![filling; 10_000])
            .unwrap();
    }
    assert_eq!(parts_of(&zone, 1).len(), 3);
    zone
}

fn stored(log: &Log) -> &Zone {
    log.entry(APEX).unwrap().zone()
}

#[test]
fn nothing_of_an_import_shows_until_its_last_part_even_across_a_snapshot() {
    let mut log = Log::new();
    let old = zone(APEX, 0, &[("old.example.org", kind::A)]);
    log.import(&old).unwrap();
    let new = large(1);
    for part in parts_of(&new, 7) {
        assert!(*stored(&log) == old);
        log.restart();
        log.send_part(APEX, &part).unwrap();
    }
    assert!(*stored(&log) == new);
    log.restart();
}

#[test]
fn only_the_last_part_concerns_the_engine() {
    let log = Log::new();
    let subjects_of = |part: ImportPart| {
        let change = Change::Zone {
            apex: Key::from_text(APEX),
            change: ZoneChange::Import(part),
        };
        log.catalog.subjects_of(&command_at(&owner(1), change, NOW))
    };
    let subjects: Vec<_> = parts_of(&large(1), 1)
        .into_iter()
        .map(subjects_of)
        .collect();
    let zone = Subject::Zone(owner(1).account(), Key::from_text(APEX));
    assert_eq!(subjects, [vec![], vec![], vec![zone]]);
}

#[test]
fn two_imports_at_once_do_not_mix() {
    let mut log = Log::new();
    let [first, second] = [large(1), large(2)];
    for (one, other) in parts_of(&first, 1).iter().zip(&parts_of(&second, 2)) {
        log.send_part(APEX, one).unwrap();
        assert!(!one.is_last || *stored(&log) == first);
        log.send_part(APEX, other).unwrap();
    }
    let texts = stored(&log)
        .sets()
        .filter(|(_, kind, _)| *kind == kind::TXT);
    assert_eq!(texts.filter(|(_, _, set)| set.data[0][0] == 2).count(), 70);
    assert_eq!(log.serial(), 2);
}

#[test]
fn an_import_that_lacks_a_part_or_an_soa_is_refused() {
    let mut log = Log::new();
    let parts = parts_of(&large(1), 1);
    log.send_part(APEX, &parts[0]).unwrap();
    assert_refused(log.send_part(APEX, &parts[2]), "missing or out of order");
    assert_refused(log.send_part(APEX, &parts[1]), "start it again");

    let mut headless = zone(APEX, 1, &[]);
    headless.remove(&Key::from_text(APEX), kind::SOA);
    assert_refused(log.import(&headless), "no SOA");
    assert!(log.catalog.is_empty());
}

#[test]
fn an_abandoned_import_goes_with_anyones_next_change_after_ten_minutes() {
    let parts = parts_of(&large(1), 1);
    for (pause, is_kept) in [(600, true), (601, false)] {
        let mut log = Log::new();
        log.send_part(APEX, &parts[0]).unwrap();
        log.now = NOW.plus(Duration::from_secs(pause));
        log.customer = 2;
        log.import(&zone("example.net", 1, &[])).unwrap();
        assert_eq!(snapshot::encode(&log.catalog).len() > 100_000, is_kept);
        log.customer = 1;
        assert_eq!(log.send_part(APEX, &parts[1]).is_ok(), is_kept);
    }
}

#[test]
fn unfinished_imports_give_way_to_new_ones() {
    let by_count = ZoneLimits {
        imports_per_account: 3,
        ..ZoneLimits::LEVEL_2
    };
    let by_size = ZoneLimits {
        bytes_per_account: 1 << 20,
        ..ZoneLimits::LEVEL_2
    };
    for limits in [by_count, by_size] {
        let mut log = Log::with_limits(limits);
        let imports = [4, 3, 2, 1].map(|import| parts_of(&large(1), import));
        for parts in &imports {
            log.now = log.now.plus(Duration::from_secs(1));
            log.send_part(APEX, &parts[0]).unwrap();
        }
        assert_refused(log.send_part(APEX, &imports[0][1]), "gave way");
        log.send_part(APEX, &imports[1][1]).unwrap();
    }
}

#[test]
fn zones_their_records_and_their_bytes_are_limited() {
    let mut log = Log::with_limits(ZoneLimits {
        zones_per_account: 2,
        records_per_zone: 72,
        bytes_per_account: 1 << 20,
        ..ZoneLimits::LEVEL_2
    });
    log.import(&large(1)).unwrap();
    assert_refused(log.set("a.example.org", kind::A), "at most 72 records");
    log.set("t1.example.org", kind::TXT).unwrap();

    let mut other = zone("example.net", 1, &[]);
    log.import(&other).unwrap();
    assert_refused(log.import(&zone("example.com", 1, &[])), "at most 2 zones");
    for number in 0..10 {
        let name = Key::from_text(&format!("t{number}.example.net"));
        other.add(&name, kind::TXT, 60, vec![0; 60_000]).unwrap();
    }
    assert_refused(log.import(&other), "1 MiB in all");
    log.change_zone(APEX, ZoneChange::Remove).unwrap();
    log.import(&other).unwrap();
}

#[test]
fn the_targets_of_aliases_are_limited_over_all_zones() {
    let mut log = Log::with_limits(ZoneLimits {
        alias_targets_per_account: 1,
        ..ZoneLimits::LEVEL_2
    });
    let names = [APEX, "www.example.org"];
    log.import(&zone(APEX, 1, &names.map(|name| (name, kind::ALIAS))))
        .unwrap();
    log.restart();
    let other = zone("example.net", 1, &[("example.net", kind::ALIAS)]);
    for name in names {
        assert_refused(log.import(&other), "at most 1 targets");
        log.edit(name, kind::ALIAS, RecordEdit::Clear).unwrap();
    }
    log.import(&other).unwrap();
}

#[test]
fn a_zone_takes_sets_and_ttls_as_large_as_dns_does() {
    let mut log = Log::new();
    log.import(&zone(APEX, 1, &[])).unwrap();
    let mut set = |count: u32, ttl: u32| {
        let data = (0..count)
            .map(|number| number.to_be_bytes().into())
            .collect();
        log.edit(APEX, kind::A, RecordEdit::Set(RecordSet { ttl, data }))
    };
    set(4000, 365 * 86_400).unwrap();
    assert_refused(set(4100, 60), "fit an answer");
    assert_refused(set(1, 1 << 31), "TTL above");
}

#[test]
fn edits_keep_a_zone_whole() {
    let mut log = Log::new();
    log.import(&zone(APEX, 1, &[("www.example.org", kind::A)]))
        .unwrap();
    assert_refused(log.set("www.example.org", kind::CNAME), "CNAME beside");
    assert_refused(log.set("example.net", kind::A), "outside the zone");
    assert_refused(log.set("www.example.org", kind::SOA), "belongs at");
    assert_refused(log.set(APEX, kind::SOA), "cut off");
    for kind in [kind::SOA, kind::NS] {
        assert_refused(log.edit(APEX, kind, RecordEdit::Clear), "must keep");
    }
    assert_refused(log.edit(APEX, kind::A, RecordEdit::Clear), "no records");
}

#[test]
fn the_digest_depends_on_the_records_and_not_on_how_they_came() {
    let records = [("a.b.example.org", kind::A), ("c.example.org", kind::TXT)];
    let mut imported = Log::new();
    imported.import(&zone(APEX, 4, &records)).unwrap();
    let mut edited = Log::new();
    edited
        .import(&zone(APEX, 1, &[("d.example.org", kind::A)]))
        .unwrap();
    edited
        .edit("d.example.org", kind::A, RecordEdit::Clear)
        .unwrap();
    for (name, kind) in records {
        edited.set(name, kind).unwrap();
    }
    assert_eq!(edited.entry(APEX), imported.entry(APEX));

    let digest_with = |serial: u32, name: &str| {
        let mut log = Log::new();
        log.import(&zone(APEX, serial, &[(name, kind::A)])).unwrap();
        snapshot::digest(&log.catalog.contents())
    };
    let digest = digest_with(1, APEX);
    assert_eq!(digest, digest_with(1, APEX));
    assert_ne!(digest, digest_with(2, APEX));
    assert_ne!(digest, digest_with(1, "a.example.org"));
}
