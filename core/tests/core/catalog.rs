use crate::protocol::{NOW, delegate, owner, set};
use crate::{service, site, weight};
use donar_core::catalog::{Catalog, Command, Outcome};
use donar_core::health::{Check, Probe};
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::policy::{ClientRule, Limit, RuleKind, Site};
use donar_core::time::Timestamp;
use donar_core::update::{Change, Credentials, RecordSet, Refusal, Request, Update};
use donar_core::wire::snapshot;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

fn command_at(credentials: &Credentials, change: Change, now: Timestamp) -> Command {
    static NONCE: AtomicU64 = AtomicU64::new(0);
    let nonce = NONCE.fetch_add(1, Ordering::Relaxed).to_le_bytes();
    let update = Update::open(
        &credentials.sign(&Request::Change(change.clone()), now, nonce),
        now,
    )
    .unwrap();
    Command::Change {
        author: update.author,
        accepted: now,
        change,
    }
}

pub fn command(change: Change) -> Command {
    command_at(&owner(1), change, NOW)
}

fn id() -> ServiceId {
    ServiceId {
        account: owner(1).account(),
        name: "www".parse().unwrap(),
    }
}

fn replica(name: &str) -> ReplicaId {
    ReplicaId {
        service: id(),
        name: name.parse().unwrap(),
    }
}

fn add(site: Site) -> Change {
    Change::Add {
        service: id().name,
        site: Box::new(site),
        limit: None,
    }
}

fn remove(name: &str) -> Change {
    Change::RemoveReplica {
        service: id().name,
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

fn catalog() -> Catalog {
    let mut catalog = Catalog::default();
    let replicas = [
        (site("a", "192.0.2.1"), weight(1.0, 0.0)),
        (site("b", "192.0.2.2"), weight(0.0, 0.0)),
    ];
    assert_eq!(
        catalog.apply(&command(Change::Apply(service(replicas)))),
        Outcome::Applied
    );
    catalog
}

fn limit_of_a(catalog: &Catalog) -> Limit {
    catalog.entry(&id()).unwrap().service.replicas[0].limit
}

#[test]
fn refused_changes_name_their_cause_and_change_nothing() {
    let mut catalog = catalog();
    catalog.apply(&command(records("alias", 5)));
    let before = catalog.account(id().account).cloned();
    let rule = ClientRule {
        clients: "10.0.0.0/8".parse().unwrap(),
        kind: RuleKind::Match,
        replica: replica("z").name,
    };
    let create = |name: &str| Change::Create {
        service: name.parse().unwrap(),
        ttl: 1,
        http: None,
    };
    for (change, cause) in [
        (set("www", "b", -1.0), "replica b: weight -1"),
        (set("www", "b", f64::NAN), "replica b: weight NaN"),
        (set("www", "a", 0.0), "replica a: its weight is 0"),
        (set("www", "z", 1.0), "no replica z"),
        (set("api", "a", 1.0), "no service api"),
        (
            Change::Rule {
                service: id().name,
                rule,
            },
            "no replica z",
        ),
        (create("www"), "exists already"),
        (create("alias"), "cannot be a service"),
        (records("www", 1), "is a service"),
        (records("alias", 16), "CNAME beside"),
        (records("x", 6), "cannot be stored"),
        (records("@", 2), "would hide"),
    ] {
        let Outcome::Refused(refusal) = catalog.apply(&command(change)) else {
            panic!("{cause} was accepted")
        };
        assert!(refusal.to_string().contains(cause), "{refusal}");
        assert_eq!(catalog.account(id().account), before.as_ref());
    }
}

#[test]
fn another_key_has_its_own_names_and_a_refusal_makes_no_account() {
    let mut catalog = catalog();
    assert!(matches!(
        catalog.apply(&command_at(&owner(2), set("www", "a", 9.0), NOW)),
        Outcome::Refused(_)
    ));
    assert_eq!(
        (catalog.accounts().count(), limit_of_a(&catalog)),
        (1, weight(1.0, 0.0))
    );
}

#[test]
fn a_replay_changes_nothing_even_after_a_snapshot() {
    let mut catalog = catalog();
    let (first, refused) = (command(set("www", "a", 2.0)), command(remove("c")));
    let refusal = catalog.apply(&refused);
    for command in [
        &first,
        &command(set("www", "a", 3.0)),
        &command(add(site("c", "192.0.2.3"))),
    ] {
        assert_eq!(catalog.apply(command), Outcome::Applied);
    }
    let mut restored: Catalog = snapshot::decode(&snapshot::encode(&catalog)).unwrap();
    assert_eq!(
        (restored.apply(&first), restored.apply(&refused)),
        (Outcome::Repeated, refusal)
    );
    assert_eq!(
        restored.account(id().account),
        catalog.account(id().account)
    );
}

#[test]
fn clock_jumps_neither_allow_a_replay_nor_lock_writers_out() {
    let mut catalog = catalog();
    let first = command(set("www", "a", 2.0));
    catalog.apply(&first);
    catalog.apply(&command_at(
        &owner(1),
        set("www", "a", 3.0),
        NOW.plus(Duration::from_secs(86_400)),
    ));
    catalog.apply(&command_at(
        &owner(1),
        set("www", "a", 3.0),
        NOW.plus(Duration::from_secs(90_000)),
    ));
    assert!(matches!(
        catalog.apply(&first),
        Outcome::Refused(Refusal::Expired { .. })
    ));
    catalog.apply(&command_at(
        &owner(1),
        set("www", "a", 4.0),
        NOW.plus(Duration::from_secs(1)),
    ));
    assert_eq!(limit_of_a(&catalog), weight(4.0, 0.0));
}

#[test]
fn a_revoked_delegate_is_refused() {
    let (mut catalog, agent) = (catalog(), delegate(&owner(1), "a"));
    assert_eq!(
        catalog.apply(&command_at(&agent, set("www", "a", 2.0), NOW)),
        Outcome::Applied
    );
    catalog.apply(&command(Change::Revoke {
        delegate: agent.key.public(),
    }));
    catalog.apply(&command_at(&agent, set("www", "a", 3.0), NOW));
    assert_eq!(limit_of_a(&catalog), weight(2.0, 0.0));
}

#[test]
fn an_expiry_is_void_once_the_replica_is_added_again() {
    let mut catalog = catalog();
    let mortal = Site {
        lifetime: Some(Duration::from_secs(10)),
        ..site("a", "192.0.2.1")
    };
    catalog.apply(&command(add(mortal.clone())));
    let life = |catalog: &Catalog| catalog.entry(&id()).unwrap().lives[0];
    let expiry = Command::Expire {
        service: id(),
        replica: mortal.name.clone(),
        renewed: life(&catalog).renewed,
    };
    catalog.apply(&expiry);
    assert!(life(&catalog).expired);
    catalog.apply(&command(add(mortal)));
    catalog.apply(&expiry);
    assert!(!life(&catalog).expired);
    assert_eq!(limit_of_a(&catalog), weight(1.0, 0.0));
}

#[test]
fn a_replica_that_is_removed_and_added_again_is_born_anew() {
    let mut catalog = catalog();
    let born = |catalog: &Catalog| {
        catalog
            .entry(&id())
            .unwrap()
            .life(&replica("b").name)
            .unwrap()
            .born
    };
    let first = born(&catalog);
    catalog.apply(&command(add(site("b", "192.0.2.2"))));
    assert_eq!(born(&catalog), first);
    catalog.apply(&command(remove("b")));
    catalog.apply(&command(add(site("b", "192.0.2.2"))));
    assert!(born(&catalog) > first);
}

#[test]
fn an_account_has_a_limit_on_domains_plugins_and_checks() {
    let refusal = |change: &dyn Fn(usize) -> Vec<Change>| {
        let mut catalog = catalog();
        let mut outcomes = (0..300)
            .flat_map(change)
            .map(|change| catalog.apply(&command(change)));
        format!(
            "{:?}",
            outcomes.find(|outcome| *outcome != Outcome::Applied)
        )
    };
    let name = |n: usize| format!("s{n}").parse().unwrap();
    let domain = |n: usize| {
        vec![Change::Validate {
            domain: format!("d{n}.test").parse().unwrap(),
            apex: None,
        }]
    };
    let plugin = |n: usize, bytes: usize| {
        let code = Some(vec![n as u8; bytes].into());
        vec![
            Change::Create {
                service: name(n),
                ttl: 1,
                http: None,
            },
            Change::SetPlugin {
                service: name(n),
                code,
            },
        ]
    };
    let checked = |n: usize| {
        let interval = Duration::from_millis(100);
        let check = Check {
            probe: Probe::Tcp("192.0.2.1:80".parse().unwrap()),
            interval,
            timeout: interval,
            rise: 1,
            fall: 1,
        };
        let replica = |at: usize| {
            (
                Site {
                    check: Some(check.clone()),
                    ..site(&format!("r{at}"), "192.0.2.1")
                },
                Limit::None,
            )
        };
        vec![Change::Apply(donar_core::policy::Service {
            name: name(n),
            ..service((0..250).map(replica))
        })]
    };
    let text = |n: usize| {
        let records = RecordSet {
            ttl: 1,
            data: vec![vec![0; 16_000]],
        };
        [
            domain(n % 50),
            vec![Change::SetRecords {
                name: format!("t{n}").parse().unwrap(),
                kind: 999,
                records,
            }],
        ]
        .concat()
    };
    assert!(refusal(&text).contains("32 MiB in all, counted again"));
    assert!(refusal(&domain).contains("100"));
    assert!(refusal(&|n| plugin(n, 1)).contains("250 services"));
    assert!(refusal(&|n| plugin(n, 4 << 20)).contains("64 MiB"));
    assert!(refusal(&checked).contains("10000 times a second"));
}
