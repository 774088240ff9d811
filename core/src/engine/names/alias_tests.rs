//! Tests of which names an engine has resolved for ALIAS records, and of what it then serves.

use crate::engine::testing::{account, endpoint, found, new_engine, seconds, service_id, stored};
use crate::engine::{Action, CatalogChanges, Engine, Event, Job, JobId, JobResult};
use crate::engine::{Found, Lookup, Now};
use crate::name::Key;
use crate::policy::Endpoint;
use crate::snapshot::{Snapshot, minimal_zone};
use crate::zone::kind;
use std::collections::BTreeMap;
use std::sync::Arc;

/// An engine, its latest snapshot, and the lookups that it has under way.
struct Host {
    engine: Engine,
    now: Now,
    snapshot: Snapshot,
    lookups: BTreeMap<JobId, Lookup>,
}

impl Host {
    fn new() -> Self {
        Self {
            engine: new_engine(),
            now: Now::default(),
            snapshot: Snapshot::default(),
            lookups: BTreeMap::new(),
        }
    }

    fn tell(&mut self, event: Event) {
        self.engine.handle(self.now, event);
        self.engine.run(self.now);
        while let Some(action) = self.engine.poll_action() {
            match action {
                Action::Publish(snapshot) => self.snapshot = snapshot,
                Action::Start(id, Job::Resolve(lookup)) => drop(self.lookups.insert(id, lookup)),
                Action::Cancel(id) => drop(self.lookups.remove(&id)),
                _ => {}
            }
        }
    }

    /// Gives an account a zone with these records, each a name, a type and a target.
    fn import(&mut self, owner: u8, apex: &str, records: &[(&str, u16, &str)]) {
        let apex = Key::from_text(apex);
        let mut zone = minimal_zone(&apex, &[]).unwrap();
        for (name, kind, target) in records {
            let data = Key::from_text(target).bytes().into();
            zone.add(&Key::from_text(name), *kind, 60, data).unwrap();
        }
        let mut changes = CatalogChanges::default();
        let zone = Some(Arc::new(zone));
        changes.zones.insert((account(owner), apex), zone);
        self.tell(Event::Catalog(changes));
    }

    /// Gives account 1 a service at `www.a.test`, with `cname` if it has a host.
    fn apply(&mut self, host: Option<&str>) {
        let mut stored = stored([Endpoint {
            host: host.map(|host| host.parse().unwrap()),
            location: "0,0".parse().ok(),
            ..endpoint("a")
        }]);
        let service = Arc::make_mut(&mut Arc::make_mut(&mut stored.entry).service);
        service.names = vec!["www.a.test".parse().unwrap()];
        service.cname = host.is_some();
        let mut changes = CatalogChanges::default();
        changes.services.insert(service_id(), Some(stored));
        self.tell(Event::Catalog(changes));
    }

    fn asked(&self) -> Vec<&str> {
        self.lookups.values().map(|lookup| &*lookup.name).collect()
    }

    fn finish(&mut self, result: Result<Found, String>) {
        let (id, lookup) = self.lookups.pop_first().unwrap();
        self.tell(Event::Finished(id, JobResult::Resolved(lookup, result)));
    }

    /// The TTL of what is served for account 1's alias to this name.
    fn ttl(&self, target: &str) -> Option<u32> {
        let chain = self
            .snapshot
            .follow(Key::from_text(target), Some(account(1)));
        Some(self.snapshot.resolved(&chain)?.ttl)
    }
}

#[test]
fn the_name_to_resolve_follows_every_zone_on_the_way() {
    let mut host = Host::new();
    host.import(1, "a.test", &[("a.test", kind::ALIAS, "x.b.test")]);
    assert_eq!(host.asked(), ["x.b.test"]);
    host.import(1, "b.test", &[("*.b.test", kind::CNAME, "lb.cloud.test")]);
    assert_eq!(host.asked(), ["lb.cloud.test"]);
    host.import(1, "b.test", &[("x.b.test", kind::NS, "ns.cloud.test")]);
    assert_eq!(host.asked(), ["x.b.test"]);
    host.import(1, "b.test", &[("x.b.test", kind::CNAME, "a.test")]);
    assert!(host.asked().is_empty());
}

#[test]
fn only_an_accounts_own_service_needs_no_lookup_unless_it_has_cname() {
    let mut host = Host::new();
    let records = [
        ("a.test", kind::ALIAS, "www.a.test"),
        ("*.a.test", kind::CNAME, "lb.cloud.test"),
    ];
    host.import(1, "a.test", &records);
    assert_eq!(host.asked(), ["lb.cloud.test"]);
    host.apply(None);
    assert!(host.asked().is_empty());
    for cdn in ["one.cdn.test", "two.cdn.test"] {
        host.apply(Some(cdn));
        assert_eq!(host.asked(), [cdn]);
    }
    host.import(1, "a.test", &[]);
    assert!(host.asked().is_empty());
    host.import(2, "b.test", &[("b.test", kind::ALIAS, "www.a.test")]);
    assert_eq!(host.asked(), ["www.a.test"]);
}

#[test]
fn a_result_is_served_through_failures_and_edits_until_no_alias_is_left() {
    const TARGET: &str = "lb.cloud.test";
    let mut host = Host::new();
    host.import(1, "a.test", &[("a.test", kind::ALIAS, TARGET)]);
    for (result, ttl) in [
        (Err(String::new()), None),
        (Ok(found("192.0.2.1", 5)), Some(5)),
        (Ok(found("192.0.2.1", 40)), Some(40)),
        (Err(String::new()), Some(40)),
    ] {
        host.finish(result);
        assert_eq!(host.ttl(TARGET), ttl);
        host.now.monotonic += seconds(40);
        host.tell(Event::Timeout);
    }
    let by_way_of_cname = [
        ("a.test", kind::ALIAS, "hop.a.test"),
        ("hop.a.test", kind::CNAME, TARGET),
    ];
    host.import(1, "a.test", &by_way_of_cname);
    assert_eq!(host.ttl("hop.a.test"), Some(40));
    host.import(1, "a.test", &[]);
    assert_eq!(host.ttl(TARGET), None);
    assert!(host.asked().is_empty());
}

#[test]
fn a_change_to_one_of_many_zones_leaves_the_others_as_they_are() {
    let mut host = Host::new();
    for number in 0..200 {
        host.import(1, &format!("z{number}.test"), &[]);
    }
    let before = host.snapshot.clone();
    host.import(1, "z7.test", &[("w.z7.test", kind::CNAME, "z8.test")]);
    let is_shared = |number: &usize| {
        let apex = Key::from_text(&format!("z{number}.test"));
        let [old, new] = [&before, &host.snapshot].map(|one| one.zones.at(apex.bytes()).unwrap());
        std::ptr::eq(old, new)
    };
    assert_eq!((0..200).filter(is_shared).count(), 199);
}
