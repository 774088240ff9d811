//! Tests of when probes run, what they try, and how their results become votes.

use super::*;
use crate::engine::testing::{
    addresses, check, endpoint, jobs, replica_id, seconds, service, service_id,
};
use crate::health::{Attempt, Check, Probe, ProbeSpec, Vote};
use crate::policy::{Endpoint, HttpMode};

struct Scene {
    health: Health,
    service: Service,
    out: Outbox,
}

impl Scene {
    fn new(inherited: &[&str]) -> Self {
        let inherited = inherited
            .iter()
            .map(|name| (replica_id(name), "refused".into()));
        Self {
            health: Health::new(1, inherited.collect()),
            service: service([]),
            out: Outbox::default(),
        }
    }

    fn follow(&mut self, checks: &[(&str, Check)]) {
        let endpoints = checks.iter().map(|(name, check)| Endpoint {
            check: Some(check.clone()),
            ..endpoint(name)
        });
        self.follow_service(service(endpoints));
    }

    fn follow_service(&mut self, service: Service) {
        self.service = service;
        self.health
            .follow(&service_id(), &self.service, seconds(0), &mut self.out);
    }

    fn start_attempts(&mut self, second: u64) -> Vec<(JobId, Attempt)> {
        self.health.start_due_probes(seconds(second), &mut self.out);
        let attempt = |(id, job)| match job {
            Job::Probe(_, attempt) => (id, attempt),
            _ => panic!("not a probe"),
        };
        jobs(&mut self.out).into_iter().map(attempt).collect()
    }

    fn start_probes(&mut self, second: u64) -> Vec<JobId> {
        let attempts = self.start_attempts(second).into_iter();
        attempts.map(|(id, _)| id).collect()
    }

    fn finish(&mut self, name: &str, job: JobId, result: Result<(), Failure>) {
        self.health
            .take_result(&replica_id(name), job, result, seconds(0), &mut self.out);
    }

    fn fail(&mut self, name: &str, job: JobId) {
        self.finish(name, job, Err("refused".into()));
    }

    fn standing(&self, name: &str) -> Standing {
        let index = self.service.index_of(&name.parse().unwrap()).unwrap();
        self.health.standings(&service_id(), &self.service, &[1])[index].clone()
    }

    fn is_down(&self, name: &str) -> bool {
        self.standing(name).is_down
    }
}

/// A service whose one replica, `a`, has a port of these addresses checked.
fn with_addresses(list: &str) -> Service {
    Service {
        check: Some(Check::new(ProbeSpec::Port(443), seconds(5))),
        ..service([Endpoint {
            addresses: addresses(list),
            ..endpoint("a")
        }])
    }
}

#[test]
fn a_starting_nodes_first_results_decide_and_count_together() {
    let mut scene = Scene::new(&[]);
    scene.follow(&[("a", check("a.test:1")), ("b", check("b.test:1"))]);
    let probes = scene.start_probes(0);
    scene.fail("a", probes[0]);
    assert!(!scene.is_down("a"));
    scene.fail("b", probes[1]);
    assert!(scene.is_down("a") && scene.is_down("b"));
}

#[test]
fn a_running_node_probes_at_the_interval_and_waits_for_a_streak() {
    let mut scene = Scene::new(&[]);
    scene.health.finish_starting();
    scene.follow(&[("a", check("a.test:1"))]);
    for second in [0, 5, 10] {
        assert!(!scene.is_down("a"));
        assert_eq!(scene.health.next_timeout(), Some(seconds(second)));
        let probes = scene.start_probes(second + 1);
        scene.fail("a", probes[0]);
    }
    assert!(scene.is_down("a"));
}

#[test]
fn a_failure_outlasts_a_handover_and_an_edit_but_not_a_move() {
    let mut scene = Scene::new(&["a"]);
    scene.follow(&[("a", check("a.test:1"))]);
    assert!(scene.is_down("a"));
    let edited = Check {
        rise: 9,
        ..check("a.test:1")
    };
    scene.follow(&[("a", edited)]);
    assert!(scene.is_down("a"));
    let late = scene.start_probes(0)[0];
    scene.follow(&[("a", check("elsewhere.test:1"))]);
    scene.fail("a", late);
    assert!(!scene.is_down("a"));
}

#[test]
fn an_addresss_failure_outlasts_a_handover_and_a_change_of_its_siblings() {
    let mut scene = Scene::new(&[]);
    scene.follow_service(with_addresses("192.0.2.1 192.0.2.11"));
    let probes = scene.start_probes(0);
    scene.finish("a", probes[0], Ok(()));
    scene.fail("a", probes[1]);
    scene.follow_service(with_addresses("192.0.2.2 192.0.2.11"));
    assert_eq!(scene.standing("a").dead_addresses, addresses("192.0.2.11"));
    let [(_, attempt)] = &scene.start_attempts(1)[..] else {
        panic!("not just the new address is probed")
    };
    assert_eq!(attempt.probe, Probe::Tcp("192.0.2.2:443".parse().unwrap()));

    scene.health = Health::new(1, scene.health.all_failures());
    scene.follow_service(with_addresses("192.0.2.1 192.0.2.11"));
    assert_eq!(scene.standing("a").dead_addresses, addresses("192.0.2.11"));
    scene.health.remove(&service_id(), &mut scene.out);
    assert_eq!(scene.health.next_timeout(), None);
    assert_eq!(scene.health.all_votes(), [Gossip::AllDown(Vec::new())]);
}

#[test]
fn a_host_whose_addresses_keep_changing_goes_down_and_comes_back_as_any_replica() {
    let mut scene = Scene::new(&[]);
    scene.health.finish_starting();
    let mut states = String::new();
    for (number, result) in "FFFFPFPPF".chars().enumerate() {
        let mut service = with_addresses(&format!("192.0.2.{number}"));
        service.replicas[0].endpoint.host = "cdn.test".parse().ok();
        scene.follow_service(service);
        states.push(if scene.is_down("a") { 'd' } else { 'u' });
        let probe = scene.start_probes(0)[0];
        match result {
            'P' => scene.finish("a", probe, Ok(())),
            _ => scene.fail("a", probe),
        }
    }
    assert_eq!(states, "uuudddddu");
}

#[test]
fn an_edit_keeps_an_ipv6_address_down_and_its_cause_is_the_latest() {
    let mut scene = Scene::new(&[]);
    let mut service = with_addresses("2001:db8::1");
    scene.follow_service(service.clone());
    let probe = scene.start_probes(0)[0];
    scene.fail("a", probe);
    service.check.as_mut().unwrap().rise = 9;
    scene.follow_service(service);
    assert!(scene.is_down("a"));

    let probe = scene.start_probes(0)[0];
    scene.finish("a", probe, Err("the status is 401".into()));
    assert_eq!(
        scene.health.warnings(&service_id()),
        ["replica a fails this node's check at 2001:db8::1: the status is 401"]
    );
}

#[test]
fn a_node_abstains_only_if_it_has_no_route_to_any_ipv6_address() {
    let no_route = Err(Failure {
        cause: "unreachable".into(),
        lacks_route: true,
    });
    for (first, vote) in [(no_route.clone(), Vote::Abstain), (Ok(()), Vote::Down)] {
        let mut scene = Scene::new(&[]);
        scene.follow_service(with_addresses("2001:db8::1 2001:db8::2"));
        let probes = scene.start_probes(0);
        scene.finish("a", probes[0], first);
        scene.finish("a", probes[1], no_route.clone());
        let [_, Gossip::Ballot(_, ballot)] = &scene.health.all_votes()[..] else {
            panic!("not one ballot")
        };
        assert_eq!(ballot[&addresses("2001:db8::2")[0]], vote);
        assert!(!scene.is_down("a"));
    }
}

#[test]
fn a_path_is_asked_for_as_clients_would() {
    let at = |list: &str, host: &str, url: &str| Endpoint {
        addresses: addresses(list),
        host: host.parse().ok(),
        url: url.parse().ok(),
        ..endpoint("a")
    };
    let by_url = at("", "", "https://o.test:8443/app");
    for (endpoint, port, tls, expected) in [
        (at("::1", "", ""), None, None, "http://[::1]/up"),
        (at("::1", "", ""), Some(443), Some(true), "https://[::1]/up"),
        (
            at("::1", "lb.test", ""),
            Some(81),
            None,
            "http://lb.test:81/up",
        ),
        (by_url.clone(), None, None, "https://o.test:8443/up"),
        (by_url, None, Some(false), "http://o.test/up"),
    ] {
        let spec = ProbeSpec::Path {
            path: "/up".into(),
            port,
            tls,
            exchange: Default::default(),
        };
        let mut scene = Scene::new(&[]);
        scene.follow_service(Service {
            http: endpoint.url.as_ref().map(|_| HttpMode::Proxy),
            check: Some(Check::new(spec, seconds(5))),
            ..service([endpoint.clone()])
        });
        let [(_, attempt)] = &scene.start_attempts(0)[..] else {
            panic!("not one probe")
        };
        let probe = Probe::Http(expected.parse().unwrap(), Default::default());
        assert_eq!(attempt.probe, probe);
        assert_eq!(attempt.address, endpoint.addresses.first().copied());
    }
}
