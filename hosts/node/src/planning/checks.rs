//! Runs the health checks of one service.

use super::Planning;
use crate::Shared;
use donar_core::catalog::ServiceId;
use donar_core::health::{Check, Verdict};
use donar_core::name::SiteName;
use donar_core::policy::Service;
use donar_core::soft::ReplicaId;
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio::task::AbortHandle;
use tokio::time::MissedTickBehavior;

#[derive(Default)]
pub(super) struct Checks(BTreeMap<SiteName, Running>);

struct Running {
    check: Check,
    task: AbortHandle,
    /// Why the replica is down, if it is.
    failure: Option<String>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Checks {
    /// Starts and stops checks to match the service. An unchanged check keeps its verdict.
    pub fn follow(
        &mut self,
        id: &ServiceId,
        service: &Service,
        shared: &Arc<Shared>,
        runtime: &tokio::runtime::Handle,
    ) {
        let mut old = std::mem::take(&mut self.0);
        for site in service.replicas.iter().map(|replica| &replica.site) {
            let Some(check) = &site.check else { continue };
            let start = || {
                let replica = ReplicaId { service: id.clone(), name: site.name.clone() };
                let task = runtime.spawn(keep_checking(replica, check.clone(), shared.clone())).abort_handle();
                Running { check: check.clone(), task, failure: None }
            };
            let kept = old.remove(&site.name).filter(|running| running.check == *check);
            self.0.insert(site.name.clone(), kept.unwrap_or_else(start));
        }
    }

    pub fn is_down(&self, replica: &SiteName) -> bool {
        self.0.get(replica).is_some_and(|running| running.failure.is_some())
    }

    pub fn failures(&self) -> impl Iterator<Item = String> {
        self.0.iter().filter_map(|(name, running)| {
            Some(format!("replica {name} fails its check: {}", running.failure.as_ref()?))
        })
    }
}

async fn keep_checking(replica: ReplicaId, check: Check, shared: Arc<Shared>) {
    let mut verdict = Verdict::default();
    let mut ticks = tokio::time::interval(check.interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let failure = donar_http::probe(&shared.outbound, &check).await.err().map(|cause| format!("{cause:#}"));
        if verdict.record(failure.is_none(), &check) {
            tracing::info!(service = %replica.service, replica = %replica.name, down = verdict.is_down(), cause = failure, "health changed");
            let (replica, task) = (replica.clone(), tokio::task::id());
            shared.planning.post(move |planning| planning.set_health(&replica, task, failure));
        }
    }
}

impl Planning {
    fn set_health(&mut self, replica: &ReplicaId, task: tokio::task::Id, failure: Option<String>) {
        let running = self.slot_mut(&replica.service).and_then(|slot| slot.checks.0.get_mut(&replica.name));
        // The check may have been replaced while this verdict was on its way.
        if let Some(running) = running.filter(|running| running.task.id() == task) {
            running.failure = failure;
            self.replan(&replica.service);
        }
    }
}
