//! What the catalog accepts, refuses and remembers as it applies the log.

use crate::fixtures::{
    NOW, command, command_at, delegate, endpoint, exactly, owner, seconds_later, service,
    set_weight,
};
use donar_core::catalog::{Catalog, Command, Life, Outcome};
use donar_core::health::{Check, Probe, ProbeSpec};
use donar_core::id::ServiceId;
use donar_core::policy::{ClientRule, Endpoint, Limit, RuleKind, Service};
use donar_core::update::{Change, Refusal};
use donar_core::wire::snapshot;
use donar_core::zone::RecordSet;
use std::time::Duration;

// DNS record types.
const A: u16 = 1;
const NS: u16 = 2;
const CNAME: u16 = 5;
const SOA: u16 = 6;
const TXT: u16 = 16;
const UNASSIGNED: u16 = 999;

fn www() -> ServiceId {
    ServiceId {
        account: owner(1).account(),
        name: "www".parse().unwrap(),
    }
}

fn create(name: &str) -> Change {
    Change::Create {
        service: name.parse().unwrap(),
        ttl: 1,
        http: None,
    }
}

fn add(endpoint: Endpoint) -> Change {
    Change::Add {
        service: www().name,
        endpoint: Box::new(endpoint),
        limit: None,
    }
}

fn remove(name: &str) -> Change {
    Change::RemoveReplica {
        service: www().name,
        replica: name.parse().unwrap(),
    }
}

fn records(name: &str, kind: u16) -> Change {
    Change::SetRecords {
        name: name.parse().unwrap(),
        kind,
        records: RecordSet {
            ttl: 60,
            data: vec![vec![0]],
        },
    }
}

/// A catalog with one service, whose replicas are a, of weight 1, and b, of weight 0.
fn catalog() -> Catalog {
    let mut catalog = Catalog::default();
    let replicas = [
        (endpoint("a", "192.0.2.1"), exactly(1.0)),
        (endpoint("b", "192.0.2.2"), exactly(0.0)),
    ];
    let outcome = catalog.apply(&command(Change::Apply(Box::new(service(replicas)))));
    assert_eq!(outcome, Outcome::Applied);
    catalog
}

fn limit_of_a(catalog: &Catalog) -> Limit {
    catalog.entry(&www()).unwrap().service.replicas[0].limit
}

fn life_of(catalog: &Catalog, replica: &str) -> Life {
    let entry = catalog.entry(&www()).unwrap();
    entry.life(&replica.parse().unwrap()).unwrap()
}

#[test]
fn refused_changes_name_their_cause_and_change_nothing() {
    let mut catalog = catalog();
    catalog.apply(&command(records("alias", CNAME)));
    let before = catalog.account(www().account).cloned();
    let rule = ClientRule {
        clients: "10.0.0.0/8".parse().unwrap(),
        kind: RuleKind::Match,
        replica: "z".parse().unwrap(),
    };
    let add_rule = Change::Rule {
        service: www().name,
        rule,
    };
    for (change, cause) in [
        (set_weight("www", "b", -1.0), "replica b: weight -1"),
        (set_weight("www", "b", f64::NAN), "replica b: weight NaN"),
        (set_weight("www", "a", 0.0), "replica a: its weight is 0"),
        (set_weight("www", "z", 1.0), "no replica z"),
        (set_weight("api", "a", 1.0), "no service api"),
        (add_rule, "no replica z"),
        (create("www"), "exists already"),
        (create("alias"), "cannot be a service"),
        (records("www", A), "is a service"),
        (records("alias", TXT), "CNAME beside"),
        (records("x", SOA), "cannot be stored"),
        (records("@", NS), "would hide"),
    ] {
        let Outcome::Refused(refusal) = catalog.apply(&command(change)) else {
            panic!("{cause} was accepted")
        };
        assert!(refusal.to_string().contains(cause), "{refusal}");
        assert_eq!(catalog.account(www().account), before.as_ref());
    }
}

#[test]
fn another_key_has_its_own_names_and_a_refusal_makes_no_account() {
    let mut catalog = catalog();
    let foreign = command_at(&owner(2), set_weight("www", "a", 9.0), NOW);
    let outcome = catalog.apply(&foreign);
    assert!(matches!(outcome, Outcome::Refused(_)));
    assert_eq!(catalog.accounts().count(), 1);
    assert_eq!(limit_of_a(&catalog), exactly(1.0));
}

#[test]
fn a_replay_changes_nothing_even_after_a_snapshot() {
    let mut catalog = catalog();
    let first = command(set_weight("www", "a", 2.0));
    let refused = command(remove("c"));
    let refusal = catalog.apply(&refused);
    for command in [
        &first,
        &command(set_weight("www", "a", 3.0)),
        &command(add(endpoint("c", "192.0.2.3"))),
    ] {
        assert_eq!(catalog.apply(command), Outcome::Applied);
    }
    let mut restored: Catalog = snapshot::decode(&snapshot::encode(&catalog)).unwrap();
    assert_eq!(restored.apply(&first), Outcome::Repeated);
    assert_eq!(restored.apply(&refused), refusal);
    assert_eq!(
        restored.account(www().account),
        catalog.account(www().account)
    );
}

#[test]
fn clock_jumps_neither_allow_a_replay_nor_lock_writers_out() {
    let set_after = |seconds: u64, weight: f64| {
        command_at(
            &owner(1),
            set_weight("www", "a", weight),
            seconds_later(seconds),
        )
    };
    let mut catalog = catalog();
    let first = set_after(0, 2.0);
    catalog.apply(&first);

    // The clock jumps a day ahead.
    catalog.apply(&set_after(86_400, 3.0));
    catalog.apply(&set_after(90_000, 3.0));
    let replayed = catalog.apply(&first);
    assert!(matches!(
        replayed,
        Outcome::Refused(Refusal::Expired { .. })
    ));

    // It jumps back.
    catalog.apply(&set_after(1, 4.0));
    assert_eq!(limit_of_a(&catalog), exactly(4.0));
}

#[test]
fn a_revoked_delegate_is_refused() {
    let mut catalog = catalog();
    let agent = delegate(&owner(1), "a");
    let outcome = catalog.apply(&command_at(&agent, set_weight("www", "a", 2.0), NOW));
    assert_eq!(outcome, Outcome::Applied);
    catalog.apply(&command(Change::Revoke {
        delegate: agent.key.public(),
    }));
    catalog.apply(&command_at(&agent, set_weight("www", "a", 3.0), NOW));
    assert_eq!(limit_of_a(&catalog), exactly(2.0));
}

#[test]
fn an_expiry_is_void_once_the_replica_is_added_again() {
    let mut catalog = catalog();
    let expiring = Endpoint {
        lifetime: Some(Duration::from_secs(10)),
        ..endpoint("a", "192.0.2.1")
    };
    catalog.apply(&command(add(expiring.clone())));
    let expiry = Command::Expire {
        service: www(),
        replica: expiring.name.clone(),
        renewed: life_of(&catalog, "a").renewed,
    };
    catalog.apply(&expiry);
    assert!(life_of(&catalog, "a").expired);
    catalog.apply(&command(add(expiring)));
    catalog.apply(&expiry);
    assert!(!life_of(&catalog, "a").expired);
    assert_eq!(limit_of_a(&catalog), exactly(1.0));
}

#[test]
fn a_replica_that_is_removed_and_added_again_is_born_anew() {
    let mut catalog = catalog();
    let first_born = life_of(&catalog, "b").born;
    catalog.apply(&command(add(endpoint("b", "192.0.2.2"))));
    assert_eq!(life_of(&catalog, "b").born, first_born);
    catalog.apply(&command(remove("b")));
    catalog.apply(&command(add(endpoint("b", "192.0.2.2"))));
    assert!(life_of(&catalog, "b").born > first_born);
}

/// Applies `changes(0)`, `changes(1)` and so on, and checks the first refusal for `cause`.
#[track_caller]
fn assert_reaches_limit(cause: &str, changes: impl Fn(usize) -> Vec<Change>) {
    const MOST_STEPS: usize = 300;
    let mut catalog = catalog();
    for change in (0..MOST_STEPS).flat_map(changes) {
        let outcome = catalog.apply(&command(change));
        if outcome != Outcome::Applied {
            assert!(format!("{outcome:?}").contains(cause), "{outcome:?}");
            return;
        }
    }
    panic!("no change was refused for {cause}");
}

fn validate_domain(number: usize) -> Change {
    Change::Validate {
        domain: format!("d{number}.test").parse().unwrap(),
        apex: None,
    }
}

fn service_with_plugin(number: usize, bytes: usize) -> Vec<Change> {
    let name = format!("s{number}");
    let set_plugin = Change::SetPlugin {
        service: name.parse().unwrap(),
        code: Some(vec![number as u8; bytes].into()),
    };
    vec![create(&name), set_plugin]
}

#[test]
fn an_account_has_a_limit_on_domains() {
    assert_reaches_limit("100", |number| vec![validate_domain(number)]);
}

#[test]
fn an_account_has_a_limit_on_records_which_count_for_each_domain() {
    assert_reaches_limit("32 MiB in all, counted again", |number| {
        let large_record = Change::SetRecords {
            name: format!("t{number}").parse().unwrap(),
            kind: UNASSIGNED,
            records: RecordSet {
                ttl: 1,
                data: vec![vec![0; 16_000]],
            },
        };
        vec![validate_domain(number % 50), large_record]
    });
}

#[test]
fn an_account_has_a_limit_on_the_number_and_size_of_plugins() {
    assert_reaches_limit("250 services", |number| service_with_plugin(number, 1));
    assert_reaches_limit("64 MiB", |number| service_with_plugin(number, 4 << 20));
}

#[test]
fn a_check_counts_for_each_address_and_hosts_have_a_limit() {
    let named = |number: usize, service: Service| {
        vec![Change::Apply(Box::new(Service {
            name: format!("s{number}").parse().unwrap(),
            ..service
        }))]
    };
    let by_host = |number: usize| {
        let endpoint = Endpoint {
            host: "lb.test".parse().ok(),
            addresses: Vec::new(),
            ..endpoint(&format!("r{number}"), "192.0.2.1")
        };
        (endpoint, Limit::None)
    };
    assert_reaches_limit("10000 replicas with a host", |number| {
        named(number, service((0..250).map(by_host)))
    });

    // Each of these comes to 1,250 probes a second for each address.
    let mut checked = Service {
        check: Some(Check::new(ProbeSpec::Port(80), Duration::from_millis(200))),
        ..service((0..250).map(by_host))
    };
    let is_applied = |service: &Service| {
        let change = Change::Apply(Box::new(service.clone()));
        Catalog::default().apply(&command(change)) == Outcome::Applied
    };
    assert!(!is_applied(&checked));
    for replica in &mut checked.replicas {
        replica.endpoint.host = None;
        replica.endpoint.addresses = (0..8).map(|last| [192, 0, 2, last].into()).collect();
    }
    assert!(is_applied(&checked));
    checked.check = Some(Check::new(ProbeSpec::Port(80), Duration::from_millis(199)));
    assert!(!is_applied(&checked));
}

#[test]
fn an_account_has_a_limit_on_checks() {
    let interval = Duration::from_millis(100);
    let check = Check {
        probe: Probe::Tcp("192.0.2.1:80".parse().unwrap()).into(),
        interval,
        timeout: interval,
        rise: 1,
        fall: 1,
    };
    let checked_replica = |number: usize| {
        let endpoint = Endpoint {
            check: Some(check.clone()),
            ..endpoint(&format!("r{number}"), "192.0.2.1")
        };
        (endpoint, Limit::None)
    };
    assert_reaches_limit("10000 times a second", |number| {
        vec![Change::Apply(Box::new(Service {
            name: format!("s{number}").parse().unwrap(),
            ..service((0..250).map(checked_replica))
        }))]
    });
}
