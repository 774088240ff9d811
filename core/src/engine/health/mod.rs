//! Decides when to probe each replica, and which are down.
//!
//! Every node probes every replica and tells its peers its [`Verdict`]. A replica is down when
//! most of the nodes in reach say so.

mod votes;

use super::action::{Job, JobId, Notice};
use super::outbox::Outbox;
use super::timers::Timers;
use crate::gossip::Gossip;
use crate::health::{Check, Verdict};
use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::SiteName;
use crate::policy::Replica;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use core::time::Duration;
use votes::Votes;

pub(super) struct Health {
    node: NodeId,
    checks: BTreeMap<ServiceId, BTreeMap<SiteName, RunningCheck>>,
    probes: Timers<ReplicaId>,
    votes: Votes,
    /// What the process before this one found, until the checks have started.
    inherited: BTreeMap<ReplicaId, String>,
    /// A node that has just started knows nothing else, so each first probe decides. Later, a new
    /// replica is up until its check has failed often enough.
    is_starting: bool,
}

struct RunningCheck {
    check: Check,
    /// `None` while the first probe is to decide.
    verdict: Option<Verdict>,
    /// The verdict is from a first probe, and has not been voted on yet.
    is_held_back: bool,
    /// The probe that is under way.
    probe: Option<JobId>,
    /// When the latest probe was due.
    last_due: Duration,
}

impl RunningCheck {
    fn failure(&self) -> Option<&String> {
        self.verdict.as_ref()?.failure.as_ref()
    }
}

impl Health {
    pub fn new(node: NodeId, inherited: BTreeMap<ReplicaId, String>) -> Self {
        Self {
            node,
            checks: BTreeMap::new(),
            probes: Timers::default(),
            votes: Votes::default(),
            inherited,
            is_starting: true,
        }
    }

    pub fn finish_starting(&mut self) {
        self.is_starting = false;
        self.inherited.clear();
    }

    /// Starts and stops checks to match a service's replicas.
    pub fn follow(
        &mut self,
        service: &ServiceId,
        replicas: &[Replica],
        now: Duration,
        out: &mut Outbox,
    ) {
        let mut old = self.checks.remove(service).unwrap_or_default();
        let mut new = BTreeMap::new();
        for Replica { site, .. } in replicas {
            let Some(check) = &site.check else { continue };
            let replica = service.replica(&site.name);
            let running = match old.remove(&site.name) {
                Some(running) if running.check == *check => running,
                earlier => self.start(replica, check, earlier, now, out),
            };
            new.insert(site.name.clone(), running);
        }
        for (name, running) in old {
            let replica = service.replica(&name);
            self.probes.cancel(&replica);
            out.cancel(running.probe);
            if running.failure().is_some() {
                self.vote(replica, false, out);
            }
        }
        if !new.is_empty() {
            self.checks.insert(service.clone(), new);
            self.vote_on_first_results(service, out);
        }
    }

    /// Starts a check in the place of an earlier one. A replica that is down stays so if the new
    /// check is of the same server.
    fn start(
        &mut self,
        replica: ReplicaId,
        check: &Check,
        earlier: Option<RunningCheck>,
        now: Duration,
        out: &mut Outbox,
    ) -> RunningCheck {
        let mut failure = self.inherited.remove(&replica);
        let mut was_down = false;
        if let Some(earlier) = earlier {
            out.cancel(earlier.probe);
            was_down = earlier.failure().is_some();
            if earlier.check.probe.server() == check.probe.server() {
                failure = earlier.failure().cloned();
            }
        }
        if was_down || failure.is_some() {
            self.vote(replica.clone(), failure.is_some(), out);
        }
        self.probes.set(replica, now);
        let is_known = !self.is_starting || failure.is_some();
        RunningCheck {
            check: check.clone(),
            verdict: is_known.then(|| Verdict::starting(failure)),
            is_held_back: false,
            probe: None,
            last_due: now,
        }
    }

    pub fn next_timeout(&self) -> Option<Duration> {
        self.probes.next()
    }

    pub fn start_due_probes(&mut self, now: Duration, out: &mut Outbox) {
        while let Some((due, replica)) = self.probes.pop_due(now) {
            let Some(running) = self.running_mut(&replica) else {
                continue;
            };
            running.last_due = due;
            running.probe = Some(out.start(Job::Probe(replica, running.check.clone())));
        }
    }

    /// Takes a probe's failure, or `None` if it passed. Returns whether this node's vote changed.
    pub fn take_result(
        &mut self,
        replica: &ReplicaId,
        job: JobId,
        failure: Option<String>,
        now: Duration,
        out: &mut Outbox,
    ) -> bool {
        // The check may have been replaced while this result was on its way.
        let Some(running) = self
            .running_mut(replica)
            .filter(|running| running.probe == Some(job))
        else {
            return false;
        };
        running.probe = None;
        let next_due = now.max(running.last_due + running.check.interval);
        let is_first = running.verdict.is_none();
        let has_changed = match &mut running.verdict {
            Some(verdict) => verdict.record(failure.clone(), &running.check),
            None => {
                running.verdict = Some(Verdict::starting(failure.clone()));
                running.is_held_back = failure.is_some();
                failure.is_some()
            }
        };
        self.probes.set(replica.clone(), next_due);
        if has_changed {
            out.notice(Notice::HealthChanged(replica.clone(), failure.clone()));
        }
        if is_first {
            return self.vote_on_first_results(&replica.service, out);
        }
        if has_changed {
            self.vote(replica.clone(), failure.is_some(), out);
        }
        has_changed
    }

    /// A service's first results count together. One by one, they would send all clients to
    /// whichever dead replica is probed last. Returns whether any vote was cast.
    fn vote_on_first_results(&mut self, service: &ServiceId, out: &mut Outbox) -> bool {
        let Some(checks) = self.checks.get_mut(service) else {
            return false;
        };
        if checks.values().any(|running| running.verdict.is_none()) {
            return false;
        }
        let mut failing = BTreeSet::new();
        for (name, running) in checks {
            if running.is_held_back && running.failure().is_some() {
                failing.insert(service.replica(name));
            }
            running.is_held_back = false;
        }
        let has_votes = !failing.is_empty();
        for replica in failing {
            self.vote(replica, true, out);
        }
        has_votes
    }

    fn vote(&mut self, replica: ReplicaId, is_down: bool, out: &mut Outbox) {
        self.votes.cast(self.node, &replica, is_down);
        out.tell_peers(Gossip::Verdict(replica, is_down));
    }

    fn running_mut(&mut self, replica: &ReplicaId) -> Option<&mut RunningCheck> {
        self.checks
            .get_mut(&replica.service)?
            .get_mut(&replica.name)
    }

    pub fn hear_verdict(&mut self, peer: NodeId, replica: &ReplicaId, is_down: bool) {
        self.votes.cast(peer, replica, is_down);
    }

    /// Replaces all of a peer's votes, and returns the services that this concerns.
    pub fn hear_all_verdicts(&mut self, peer: NodeId, down: &[ReplicaId]) -> BTreeSet<ServiceId> {
        let earlier = self.votes.cast_by(peer);
        for replica in &earlier {
            self.votes.cast(peer, replica, false);
        }
        for replica in down {
            self.votes.cast(peer, replica, true);
        }
        earlier
            .iter()
            .chain(down)
            .map(|replica| replica.service.clone())
            .collect()
    }

    /// All of this node's votes, for a peer that has just connected.
    pub fn all_verdicts(&self) -> Gossip {
        Gossip::AllDown(self.votes.cast_by(self.node))
    }

    /// `voters` are the nodes in reach, this one included.
    pub fn is_down(&self, replica: &ReplicaId, voters: &[NodeId]) -> bool {
        self.votes.is_down(replica, voters)
    }

    /// Whether any node finds one of the service's replicas down.
    pub fn has_votes(&self, service: &ServiceId) -> bool {
        self.votes.concerns(service)
    }

    /// The replicas of a service that fail this node's check, and why.
    pub fn failures(&self, service: &ServiceId) -> impl Iterator<Item = (&SiteName, &String)> {
        let checks = self.checks.get(service).into_iter().flatten();
        checks.filter_map(|(name, running)| Some((name, running.failure()?)))
    }

    /// The same for all services.
    pub fn all_failures(&self) -> BTreeMap<ReplicaId, String> {
        let mut all = BTreeMap::new();
        for service in self.checks.keys() {
            all.extend(
                self.failures(service)
                    .map(|(name, cause)| (service.replica(name), cause.clone())),
            );
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{check, jobs, replica_id, seconds, service, service_id, site};
    use crate::policy::Site;

    struct Scene {
        health: Health,
        out: Outbox,
    }

    impl Scene {
        fn new(inherited: &[&str]) -> Self {
            let inherited = inherited
                .iter()
                .map(|name| (replica_id(name), "refused".into()));
            Self {
                health: Health::new(1, inherited.collect()),
                out: Outbox::default(),
            }
        }

        fn follow(&mut self, checks: &[(&str, Check)]) {
            let sites = checks.iter().map(|(name, check)| Site {
                check: Some(check.clone()),
                ..site(name)
            });
            self.health.follow(
                &service_id(),
                &service(sites).replicas,
                seconds(0),
                &mut self.out,
            );
        }

        fn start_probes(&mut self, second: u64) -> Vec<JobId> {
            self.health.start_due_probes(seconds(second), &mut self.out);
            jobs(&mut self.out).into_iter().map(|(id, _)| id).collect()
        }

        fn fail(&mut self, name: &str, job: JobId) {
            self.health.take_result(
                &replica_id(name),
                job,
                Some("refused".into()),
                seconds(0),
                &mut self.out,
            );
        }

        fn is_down(&self, name: &str) -> bool {
            self.health.is_down(&replica_id(name), &[1])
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
        scene.follow(&[(
            "a",
            Check {
                rise: 9,
                ..check("a.test:1")
            },
        )]);
        assert!(scene.is_down("a"));
        let late = scene.start_probes(0)[0];
        scene.follow(&[("a", check("elsewhere.test:1"))]);
        scene.fail("a", late);
        assert!(!scene.is_down("a"));
    }
}
