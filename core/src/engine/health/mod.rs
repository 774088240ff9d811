//! Decides when to probe each replica, and which replicas and addresses are down.
//!
//! Every node probes every replica, as a whole or address by address, and tells its peers its
//! verdicts. What most of the nodes in reach find down is down.

mod addresses;
#[cfg(test)]
mod tests;
mod votes;
mod warnings;
mod watch;

pub(super) use addresses::without_dead_addresses;
pub(super) use votes::Standing;
pub(super) use warnings::show_dead_addresses;

use super::action::{Job, JobId, Notice};
use super::outbox::Outbox;
use super::timers::Timers;
use crate::gossip::Gossip;
use crate::health::{Ballot, Failure, Verdict};
use crate::id::{NodeId, ReplicaId, ServiceId};
use crate::name::ReplicaName;
use crate::policy::{Replica, Service};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{string::String, vec::Vec};
use core::time::Duration;
use votes::Votes;
use watch::{Plan, Probing, Target, Watch};

pub(super) struct Health {
    node: NodeId,
    watches: BTreeMap<ServiceId, BTreeMap<ReplicaName, Watch>>,
    probes: Timers<(ReplicaId, Target)>,
    votes: Votes,
    /// The [failures](Self::all_failures) of the process before this one, until this one has
    /// started.
    inherited: BTreeMap<ReplicaId, String>,
    /// A node that has just started knows nothing else, so each first probe decides. Later, a new
    /// replica or address is up until its check has failed often enough.
    is_starting: bool,
}

impl Health {
    pub fn new(node: NodeId, inherited: BTreeMap<ReplicaId, String>) -> Self {
        Self {
            node,
            watches: BTreeMap::new(),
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

    /// Starts and stops probes to match a service whose hosts have been resolved.
    pub fn follow(&mut self, id: &ServiceId, service: &Service, now: Duration, out: &mut Outbox) {
        let mut old = self.watches.remove(id).unwrap_or_default();
        let mut new = BTreeMap::new();
        for Replica { endpoint, .. } in &service.replicas {
            let Some((plan, targets)) = Plan::of(service, endpoint) else {
                continue;
            };
            let replica = id.replica(&endpoint.name);
            let mut earlier = old.remove(&endpoint.name);
            if let Some(watch) = &mut earlier
                && plan.host.is_some()
                && watch.plan == plan
            {
                for target in watch.add_hosts_addresses(&targets, now) {
                    self.probes.set((replica.clone(), target), now);
                }
            }
            let mut probings = BTreeMap::new();
            for target in targets {
                let key = (replica.clone(), target);
                probings.insert(target, self.take_over(key, &plan, &mut earlier, now, out));
            }
            self.stop(&replica, earlier, out);
            let targets = probings;
            new.insert(endpoint.name.clone(), Watch { plan, targets });
        }
        self.stop_all(id, old, out);
        if !new.is_empty() {
            self.watches.insert(id.clone(), new);
            self.vote(id, out);
        }
    }

    pub fn remove(&mut self, id: &ServiceId, out: &mut Outbox) {
        let watches = self.watches.remove(id).unwrap_or_default();
        self.stop_all(id, watches, out);
    }

    /// Takes a target out of an earlier watch, and probes it anew unless the plan is the same. A
    /// target that is down stays so if the new probes are of the same server.
    fn take_over(
        &mut self,
        (replica, target): (ReplicaId, Target),
        plan: &Plan,
        earlier: &mut Option<Watch>,
        now: Duration,
        out: &mut Outbox,
    ) -> Probing {
        let mut failure = None;
        let mut has_route = None;
        if let Some(watch) = earlier
            && let Some(probing) = watch.targets.remove(&target)
        {
            if watch.plan == *plan {
                return probing;
            }
            out.cancel(probing.job);
            has_route = probing.has_route;
            if watch.plan.server(target) == plan.server(target) {
                failure = probing.failure().cloned();
            }
        } else if let Some(lines) = self.inherited.get(&replica) {
            failure = watch::failure_in(lines, target);
        }
        self.probes.set((replica, target), now);
        let is_known = !self.is_starting || failure.is_some();
        Probing {
            verdict: is_known.then(|| Verdict::starting(failure)),
            has_route,
            last_due: now,
            ..Probing::default()
        }
    }

    /// Stops the probes of whatever targets a watch has left.
    fn stop(&mut self, replica: &ReplicaId, watch: Option<Watch>, out: &mut Outbox) {
        for (target, probing) in watch.into_iter().flat_map(|watch| watch.targets) {
            self.probes.cancel(&(replica.clone(), target));
            out.cancel(probing.job);
        }
    }

    /// Stops these watches, and takes back this node's votes on their replicas.
    fn stop_all(
        &mut self,
        id: &ServiceId,
        watches: BTreeMap<ReplicaName, Watch>,
        out: &mut Outbox,
    ) {
        for (name, watch) in watches {
            let replica = id.replica(&name);
            self.stop(&replica, Some(watch), out);
            self.cast(replica, false, Ballot::new(), out);
        }
    }

    pub fn next_timeout(&self) -> Option<Duration> {
        self.probes.next()
    }

    pub fn start_due_probes(&mut self, now: Duration, out: &mut Outbox) {
        while let Some((due, (replica, target))) = self.probes.pop_due(now) {
            if let Some(watch) = self.watch_mut(&replica)
                && let Some(attempt) = watch.plan.attempt(target)
                && let Some(probing) = watch.targets.get_mut(&target)
            {
                probing.last_due = due;
                probing.job = Some(out.start(Job::Probe(replica, attempt)));
            }
        }
    }

    /// Takes a probe's result. Returns whether this node's votes have changed.
    pub fn take_result(
        &mut self,
        replica: &ReplicaId,
        job: JobId,
        result: Result<(), Failure>,
        now: Duration,
        out: &mut Outbox,
    ) -> bool {
        let Some(Watch { plan, targets }) = self.watch_mut(replica) else {
            return false;
        };
        // The check may have been replaced while this result was on its way.
        let mut targets = targets.iter_mut();
        let Some((&target, probing)) = targets.find(|(_, probing)| probing.job == Some(job)) else {
            return false;
        };
        probing.job = None;
        let had_route = probing.has_route;
        let has_changed = probing.record(result, &plan.check);
        if has_changed {
            let cause = probing.failure().cloned();
            out.notice(Notice::HealthChanged(replica.clone(), target, cause));
        }
        let is_first_or_rerouted = probing.has_route != had_route;
        let next_due = now.max(probing.last_due + plan.check.interval);
        self.probes.set((replica.clone(), target), next_due);
        // Such a result may change how the service's other failures count.
        let bears_on_others = is_first_or_rerouted && self.has_failures(&replica.service);
        if !has_changed && !bears_on_others {
            return false;
        }
        self.vote(&replica.service, out)
    }

    fn has_failures(&self, id: &ServiceId) -> bool {
        let mut watches = self.watches.get(id).into_iter().flat_map(BTreeMap::values);
        watches.any(|watch| watch.failures().next().is_some())
    }

    /// Brings this node's votes on a service up to date. Returns whether any has changed.
    fn vote(&mut self, id: &ServiceId, out: &mut Outbox) -> bool {
        let Some(watches) = self.watches.get_mut(id) else {
            return false;
        };
        // A service's first results count together. One by one, they would send all clients to
        // whichever dead replica is probed last.
        let mut probings = watches.values().flat_map(|watch| watch.targets.values());
        if probings.all(|probing| probing.verdict.is_some()) {
            for probing in watches
                .values_mut()
                .flat_map(|watch| watch.targets.values_mut())
            {
                probing.is_held_back = false;
            }
        }
        let has_ipv6 = watches.values().any(Watch::shows_ipv6);
        let votes: Vec<(ReplicaId, bool, Ballot)> = watches
            .iter()
            .map(|(name, watch)| (id.replica(name), watch.is_down(), watch.ballot(has_ipv6)))
            .collect();
        let mut has_changed = false;
        for (replica, is_down, ballot) in votes {
            has_changed |= self.cast(replica, is_down, ballot, out);
        }
        has_changed
    }

    /// Casts this node's votes on a replica, and tells the peers if they are new. Returns whether
    /// they are.
    fn cast(
        &mut self,
        replica: ReplicaId,
        is_down: bool,
        ballot: Ballot,
        out: &mut Outbox,
    ) -> bool {
        let is_new_verdict = self.votes.cast(self.node, &replica, is_down);
        if is_new_verdict {
            out.tell_peers(Gossip::Verdict(replica.clone(), is_down));
        }
        let is_new_ballot = self.votes.cast_ballot(self.node, &replica, ballot.clone());
        if is_new_ballot {
            out.tell_peers(Gossip::Ballot(replica, ballot));
        }
        is_new_verdict || is_new_ballot
    }

    fn watch_mut(&mut self, replica: &ReplicaId) -> Option<&mut Watch> {
        self.watches
            .get_mut(&replica.service)?
            .get_mut(&replica.name)
    }

    pub fn hear_verdict(&mut self, peer: NodeId, replica: &ReplicaId, is_down: bool) {
        self.votes.cast(peer, replica, is_down);
    }

    pub fn hear_ballot(&mut self, peer: NodeId, replica: &ReplicaId, ballot: Ballot) {
        self.votes.cast_ballot(peer, replica, ballot);
    }

    /// Replaces all of a peer's votes, and returns the services that this concerns. The peer's
    /// ballots come next.
    pub fn hear_all_verdicts(&mut self, peer: NodeId, down: &[ReplicaId]) -> BTreeSet<ServiceId> {
        let mut services = self.votes.withdraw_all(peer);
        for replica in down {
            self.votes.cast(peer, replica, true);
            services.insert(replica.service.clone());
        }
        services
    }

    /// All of this node's votes, for a peer that has just connected.
    pub fn all_votes(&self) -> Vec<Gossip> {
        self.votes.as_gossip(self.node)
    }

    /// What the votes say of each replica of a service whose hosts have been resolved. `voters`
    /// are the nodes in reach, this one included.
    pub fn standings(&self, id: &ServiceId, service: &Service, voters: &[NodeId]) -> Vec<Standing> {
        let standing = |Replica { endpoint, .. }: &Replica| match service.check_of(endpoint) {
            Some(check) => self.votes.standing(id, endpoint, &check.probe, voters),
            None => Standing::default(),
        };
        service.replicas.iter().map(standing).collect()
    }

    /// Whether any node finds one of the service's replicas or addresses down.
    pub fn has_votes(&self, service: &ServiceId) -> bool {
        self.votes.concerns(service)
    }

    /// The replicas that fail this node's checks, each with a line for each cause.
    pub fn all_failures(&self) -> BTreeMap<ReplicaId, String> {
        let mut all = BTreeMap::new();
        for (service, watches) in &self.watches {
            for (name, watch) in watches {
                let failures = watch.failures();
                let lines: Vec<String> = failures
                    .map(|(target, cause)| watch::describe(target, cause))
                    .collect();
                if !lines.is_empty() {
                    all.insert(service.replica(name), lines.join("\n"));
                }
            }
        }
        all
    }
}
