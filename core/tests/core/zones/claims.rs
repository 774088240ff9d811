//! Who may have a zone, with a proof and without.

use super::*;

impl Log {
    fn validate(&mut self, domain: &str) -> Result<(), String> {
        let domain = domain.parse().unwrap();
        self.send(Change::Validate { domain, apex: None })
    }

    /// Imports a small zone through a node that asks for a proof.
    fn import_with_proof(&mut self, apex: &str) -> Result<(), String> {
        let part = ImportPart::all_of(&zone(apex, 1, &[]), 1).next().unwrap();
        self.send_part(apex, &part)
    }

    fn is_served(&self, apex: &str) -> bool {
        let account = owner(self.customer).account();
        self.catalog.is_served(account, self.entry(apex).unwrap())
    }
}

#[test]
fn a_zone_is_served_while_its_domain_has_a_proof_and_is_kept_without_one() {
    const CHILD: &str = "_msdcs.example.org";
    let mut log = Log::new();
    assert_refused(log.import_with_proof(APEX), "`donar validate example.org`");
    log.validate(APEX).unwrap();
    log.import_with_proof(APEX).unwrap();
    log.import_with_proof(CHILD).unwrap();
    assert_refused(log.import_with_proof("org"), "donar validate");
    assert!(log.is_served(APEX) && log.is_served(CHILD));

    let domain = APEX.parse().unwrap();
    let account = owner(1).account();
    log.catalog.apply(&Command::Release { domain, account });
    log.restart();
    assert!(!log.is_served(APEX) && !log.is_served(CHILD));

    log.customer = 2;
    log.import(&zone(APEX, 1, &[])).unwrap();
    log.customer = 1;
    assert_refused(log.validate(APEX), "another account");
    assert_refused(log.import(&zone(APEX, 1, &[])), "another account");
    log.change_zone(APEX, ZoneChange::Remove).unwrap();
    assert_refused(log.validate(APEX), "another account");

    log.customer = 2;
    log.change_zone(APEX, ZoneChange::Remove).unwrap();
    log.customer = 1;
    log.validate(APEX).unwrap();
    assert!(log.is_served(CHILD));
}

#[test]
fn what_two_accounts_hold_never_overlaps() {
    let mut log = Log::new();
    log.import(&zone(APEX, 1, &[])).unwrap();
    log.validate("example.net").unwrap();
    log.restart();
    log.customer = 2;
    for name in [
        APEX,
        "a.example.org",
        "org",
        "example.net",
        "a.example.net",
        "net",
    ] {
        assert_refused(
            log.import(&zone(name, 1, &[])),
            "belongs to another account",
        );
        assert_refused(log.validate(name), "belongs to another account");
    }
    assert_refused(log.set(APEX, kind::A), "has no zone");
    assert_refused(log.change_zone(APEX, ZoneChange::Remove), "has no zone");
    log.import(&zone("anexample.org", 1, &[])).unwrap();
}

#[test]
fn a_zone_is_the_first_finishers_when_two_accounts_import_it_at_once() {
    let mut log = Log::new();
    let whole = parts_of(&zone(APEX, 1, &[]), 1).remove(0);
    let first = ImportPart {
        is_last: false,
        ..whole.clone()
    };
    let last = ImportPart {
        offset: 2,
        sets: Vec::new(),
        ..whole.clone()
    };
    log.send_part(APEX, &first).unwrap();
    log.customer = 2;
    log.send_part(APEX, &whole).unwrap();
    log.customer = 1;
    assert_refused(log.send_part(APEX, &last), "another account");
}

#[test]
fn domains_past_the_hundredth_serve_only_zones() {
    let mut log = Log::with_limits(ZoneLimits {
        zones_per_account: 2,
        ..ZoneLimits::LEVEL_2
    });
    for number in 0..102 {
        log.validate(&format!("d{number}.test")).unwrap();
    }
    assert_refused(log.validate("d102.test"), "at most 2 domains");
    log.validate("d101.test").unwrap();
    log.import_with_proof("d101.test").unwrap();
    log.restart();
    assert_eq!(log.catalog.domains().serving(owner(1).account()).len(), 100);
    assert!(log.is_served("d101.test"));
}

#[test]
fn a_domain_may_overlap_another_of_its_account_once_that_is_a_zone() {
    let mut log = Log::new();
    log.validate("eu.example.org").unwrap();
    assert_refused(log.validate(APEX), "which this account has already");
    log.import_with_proof("eu.example.org").unwrap();
    log.validate(APEX).unwrap();
    log.import_with_proof(APEX).unwrap();
}
