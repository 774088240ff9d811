//! Services' names against zones' records, in both directions.

use super::*;
use donar_core::catalog::Subject;
use donar_core::policy::Service;

const NAME: &str = "a.b.example.org";

fn apply(service: &str, names: &[&str], cname: bool) -> Change {
    let service = Service {
        names: names.iter().map(|name| name.parse().unwrap()).collect(),
        cname,
        ..Service::new(service.parse().unwrap())
    };
    Change::Apply(service.into())
}

fn remove(service: &str) -> Change {
    let service = service.parse().unwrap();
    Change::RemoveService { service }
}

fn log_with_zone() -> Log {
    let mut log = Log::new();
    log.import(&zone(APEX, 1, &[])).unwrap();
    log
}

#[test]
fn a_clash_is_refused_whichever_comes_second_and_both_are_named() {
    for (owner, kind, label, cname) in [
        (NAME, kind::A, "A", false),
        (NAME, kind::AAAA, "AAAA", false),
        (NAME, kind::CNAME, "CNAME", false),
        (NAME, kind::ALIAS, "ALIAS", false),
        (NAME, kind::NS, "NS", false),
        ("b.example.org", kind::NS, "NS", false),
        ("b.example.org", kind::DNAME, "DNAME", false),
        (APEX, kind::DNAME, "DNAME", false),
        (NAME, kind::TXT, "TXT", true),
    ] {
        let cause = format!("service www at {NAME}. clashes with the {label} record of {owner}.");
        let mut log = log_with_zone();
        log.set(owner, kind).unwrap();
        assert_refused(log.send(apply("www", &[NAME], cname)), &cause);

        log.edit(owner, kind, RecordEdit::Clear).unwrap();
        log.send(apply("www", &[NAME], cname)).unwrap();
        log.restart();
        assert_refused(log.set(owner, kind), &cause);
        assert_refused(log.import(&zone(APEX, 1, &[(owner, kind)])), &cause);

        log.send(remove("www")).unwrap();
        log.set(owner, kind).unwrap();
    }
}

#[test]
fn a_name_may_stand_beside_other_types_and_wildcards_unless_it_is_a_cname() {
    let mut log = log_with_zone();
    log.set(APEX, kind::MX).unwrap();
    log.set("*.example.org", kind::A).unwrap();
    let names = [APEX, NAME, "*.img.example.org"];
    log.send(apply("www", &names, false)).unwrap();
    log.set(NAME, kind::TXT).unwrap();
    log.set("x.img.example.org", kind::A).unwrap();
    assert_refused(log.set("*.img.example.org", kind::A), "clashes");
    for name in [APEX, NAME] {
        assert_refused(log.send(apply("www", &[name], true)), "cname = true");
    }
}

#[test]
fn a_name_has_one_service_and_lies_in_a_zone_of_its_account() {
    let mut log = log_with_zone();
    log.send(apply("www", &[NAME], false)).unwrap();
    assert_refused(
        log.send(apply("api", &[NAME], false)),
        "services api and www cannot both answer at a.b.example.org",
    );
    assert_refused(log.send(apply("api", &[APEX, APEX], false)), "twice");
    log.send(apply("www", &[APEX], false)).unwrap();
    log.send(apply("api", &[NAME], false)).unwrap();

    log.customer = 2;
    assert_refused(
        log.send(apply("www", &["c.example.org"], false)),
        "c.example.org lies in none of this account's zones",
    );
}

#[test]
fn a_name_belongs_to_the_closest_zone_which_stays_while_it_is_needed() {
    const CHILD: &str = "b.example.org";
    let mut log = log_with_zone();
    log.send(apply("www", &[NAME], false)).unwrap();
    assert_refused(log.import(&zone(CHILD, 1, &[(NAME, kind::A)])), "clashes");
    log.import(&zone(CHILD, 1, &[])).unwrap();
    log.set(CHILD, kind::NS).unwrap();
    assert_refused(
        log.change_zone(CHILD, ZoneChange::Remove),
        "service www answers at a.b.example.org., so zone b.example.org. cannot be removed",
    );

    log.edit(CHILD, kind::NS, RecordEdit::Clear).unwrap();
    log.change_zone(CHILD, ZoneChange::Remove).unwrap();
    assert_refused(log.change_zone(APEX, ZoneChange::Remove), "service www");
    log.send(remove("www")).unwrap();
    log.change_zone(APEX, ZoneChange::Remove).unwrap();
}

#[test]
fn a_change_of_names_raises_the_serial_and_tells_the_engine() {
    let mut log = log_with_zone();
    let subject = Subject::Zone(owner(1).account(), Key::from_text(APEX));
    for (change, rises) in [
        (apply("www", &[NAME, APEX], false), true),
        (apply("www", &[APEX, NAME], false), false),
        (apply("www", &[NAME], false), true),
        (apply("api", &[], false), false),
        (remove("www"), true),
    ] {
        let before = log.serial();
        let subjects = log
            .catalog
            .subjects_of(&command_at(&owner(1), change.clone(), NOW));
        log.send(change).unwrap();
        assert_eq!(log.serial() - before, u32::from(rises));
        assert_eq!(subjects.contains(&subject), rises);
    }
}
