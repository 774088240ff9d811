//! Runs the health checks of one service.

use super::Planning;
use super::task::Task;
use crate::Shared;
use donar_core::health::{Check, Verdict};
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::name::SiteName;
use donar_core::policy::Service;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::time::MissedTickBehavior;

#[derive(Default)]
pub(super) struct Checks {
    running: BTreeMap<SiteName, Running>,
    /// Some first results after the node's start have not been voted on yet.
    is_holding: bool,
}

struct Running {
    check: Check,
    task: Task,
    /// It started with the node, and has no result yet.
    is_awaited: bool,
    /// Why the replica is down, if it is.
    failure: Option<String>,
}

impl Checks {
    /// Starts and stops checks to match the service. A check of the same server keeps its verdict.
    /// Returns the replicas that a stopped check had found down.
    pub fn follow(
        &mut self,
        id: &ServiceId,
        service: &Service,
        inherited: &BTreeMap<ReplicaId, String>,
        shared: &Arc<Shared>,
        runtime: &tokio::runtime::Handle,
    ) -> Vec<SiteName> {
        let mut old = std::mem::take(&mut self.running);
        for site in service.replicas.iter().map(|replica| &replica.site) {
            let Some(check) = &site.check else { continue };
            let start = |failure: Option<String>| {
                let replica = ReplicaId {
                    service: id.clone(),
                    name: site.name.clone(),
                };
                let failure = failure.or_else(|| inherited.get(&replica).cloned());
                // A node that has just started knows nothing else, so its first probe decides.
                let verdict = (shared.ready.load(Relaxed) || failure.is_some())
                    .then(|| Verdict::starting(failure.is_none()));
                let task = Task::spawn(
                    runtime,
                    keep_checking(replica, check.clone(), verdict, shared.clone()),
                );
                Running {
                    check: check.clone(),
                    task,
                    is_awaited: verdict.is_none(),
                    failure,
                }
            };
            let is_same_server = old
                .get(&site.name)
                .is_some_and(|running| running.check.probe.server() == check.probe.server());
            let running = match is_same_server.then(|| old.remove(&site.name)).flatten() {
                Some(running) if running.check == *check => running,
                edited => start(edited.and_then(|running| running.failure.clone())),
            };
            self.running.insert(site.name.clone(), running);
        }
        Self {
            running: old,
            is_holding: false,
        }
        .failing()
    }

    pub fn failing(&self) -> Vec<SiteName> {
        self.running
            .iter()
            .filter(|(_, running)| running.failure.is_some())
            .map(|(name, _)| name.clone())
            .collect()
    }

    pub fn failures(&self) -> impl Iterator<Item = String> {
        self.running.iter().filter_map(|(name, running)| {
            Some(format!(
                "replica {name} fails this node's check: {}",
                running.failure.as_ref()?
            ))
        })
    }
}

async fn keep_checking(
    replica: ReplicaId,
    check: Check,
    mut known: Option<Verdict>,
    shared: Arc<Shared>,
) {
    let mut ticks = tokio::time::interval(check.interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let failure = donar_http::probe(&shared.outbound, &check)
            .await
            .err()
            .map(|cause| format!("{cause:#}"));
        let is_first = known.is_none();
        let verdict = known.get_or_insert(Verdict::starting(failure.is_none()));
        let has_changed =
            verdict.record(failure.is_none(), &check) || is_first && failure.is_some();
        if has_changed {
            tracing::info!(service = %replica.service, replica = %replica.name, down = verdict.is_down(), cause = failure, "health changed");
        }
        if has_changed || is_first {
            let (replica, task) = (replica.clone(), tokio::task::id());
            shared
                .planning
                .post(move |planning| planning.set_health(&replica, task, failure));
        }
    }
}

impl Planning {
    fn set_health(&mut self, replica: &ReplicaId, task: tokio::task::Id, failure: Option<String>) {
        let Some(checks) = self.slot_mut(&replica.service).map(|slot| &mut slot.checks) else {
            return;
        };
        // The check may have been replaced while this verdict was on its way.
        if let Some(running) = checks
            .running
            .get_mut(&replica.name)
            .filter(|running| running.task.id() == task)
        {
            let is_down = failure.is_some();
            running.failure = failure;
            if std::mem::take(&mut running.is_awaited) {
                checks.is_holding = true;
                self.vote_on_first_results(&replica.service);
            } else {
                self.vote(replica.clone(), is_down);
            }
        }
    }

    /// They count together. One by one, they would send all clients to whichever dead replica is probed last.
    pub(super) fn vote_on_first_results(&mut self, service: &ServiceId) {
        let Some(checks) = self.slot_mut(service).map(|slot| &mut slot.checks) else {
            return;
        };
        if checks.running.values().all(|running| !running.is_awaited)
            && std::mem::take(&mut checks.is_holding)
        {
            checks.failing().into_iter().for_each(|name| {
                self.vote(
                    ReplicaId {
                        service: service.clone(),
                        name,
                    },
                    true,
                )
            });
        }
    }

    pub fn failing_checks(&self) -> BTreeMap<ReplicaId, String> {
        let all = self
            .slots
            .values()
            .flat_map(|slot| slot.checks.running.iter().map(|check| (&slot.id, check)));
        let failing = all.filter_map(|(service, (name, running))| {
            Some((
                ReplicaId {
                    service: service.clone(),
                    name: name.clone(),
                },
                running.failure.clone()?,
            ))
        });
        failing.collect()
    }

    /// Once the checks have started with what an earlier process had found.
    pub(super) fn vote_as_inherited(&mut self) {
        self.inherited_failures.clear();
        self.failing_checks()
            .into_keys()
            .for_each(|replica| self.vote(replica, true));
    }

    pub(super) fn withdraw_votes(&mut self, service: &ServiceId, replicas: Vec<SiteName>) {
        replicas.into_iter().for_each(|name| {
            self.vote(
                ReplicaId {
                    service: service.clone(),
                    name,
                },
                false,
            )
        });
    }

    fn vote(&mut self, replica: ReplicaId, is_down: bool) {
        self.votes.cast(self.shared.mesh.id(), &replica, is_down);
        self.replan(&replica.service);
        self.outbox
            .push(donar_core::gossip::Gossip::Verdict(replica, is_down));
    }
}
