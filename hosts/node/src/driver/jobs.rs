//! Runs the engine's jobs, and sends it their results.

use super::lookups::{self, OwnZones};
use crate::domains;
use crate::shared::Shared;
use anyhow::Result;
use donar_core::catalog::Plugin;
use donar_core::engine::{Event, Job, JobId, JobResult, PluginCosts};
use donar_core::id::AccountId;
use donar_core::plan::Inputs;
use std::collections::HashMap;
use std::sync::Arc;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

/// The jobs that are under way. They end when this is dropped.
pub struct Jobs {
    shared: Arc<Shared>,
    runtime: Handle,
    own_zones: OwnZones,
    running: HashMap<JobId, AbortHandle>,
}

impl Jobs {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            runtime: Handle::current(),
            own_zones: OwnZones::new(),
            running: HashMap::new(),
        }
    }

    /// Drains must be stored in order, so that is done here and now, and the result returned. Any
    /// other job's result comes through the mailbox.
    pub fn start(&mut self, id: JobId, job: Job) -> Option<JobResult> {
        let shared = self.shared.clone();
        match job {
            Job::StoreDrains(drains) => {
                let stored = shared.mesh.disk().save_drains(&drains);
                return Some(JobResult::DrainsStored(in_words(stored)));
            }
            Job::StoreSiteDrains(sites, parts) => {
                let stored = shared.mesh.disk().save_site_drains(&sites, &parts);
                return Some(JobResult::DrainsStored(in_words(stored)));
            }
            Job::Probe(replica, attempt) => self.spawn(id, async move {
                let passed = donar_http::probe(&shared.outbound, &attempt).await;
                JobResult::Probed(replica, passed)
            }),
            Job::RunPlugin(service, plugin, inputs) => self.spawn(id, async move {
                let costs = run_plugin(&shared, service.account, plugin, *inputs).await;
                JobResult::PluginRan(service, in_words(costs))
            }),
            Job::Resolve(lookup) => {
                let lead = self
                    .own_zones
                    .follow(&shared.dns_channel.snapshot(), &lookup.name);
                self.spawn(id, async move {
                    let found = lookups::finish(&shared.outbound, &lookup, lead).await;
                    JobResult::Resolved(lookup, in_words(found))
                });
            }
            Job::CheckProof(account, domain) => self.spawn(id, async move {
                let has_proof = domains::has_proof(&shared, account, &domain).await;
                JobResult::ProofChecked(in_words(has_proof))
            }),
            Job::Submit(command) => self.spawn(id, async move {
                // The engine submits a command again for as long as it is called for.
                let _ = shared.mesh.submit(*command).await;
                JobResult::Submitted
            }),
        }
        None
    }

    fn spawn(&mut self, id: JobId, job: impl Future<Output = JobResult> + Send + 'static) {
        let engine = self.shared.engine.clone();
        let task = self
            .runtime
            .spawn(async move { engine.tell(Event::Finished(id, job.await)) });
        self.running.insert(id, task.abort_handle());
    }

    pub fn cancel(&mut self, id: JobId) {
        if let Some(task) = self.running.remove(&id) {
            task.abort();
        }
    }

    /// For a job that has ended.
    pub fn forget(&mut self, id: JobId) {
        self.running.remove(&id);
    }
}

impl Drop for Jobs {
    fn drop(&mut self) {
        for task in self.running.values() {
            task.abort();
        }
    }
}

async fn run_plugin(
    shared: &Shared,
    account: AccountId,
    plugin: Plugin,
    inputs: Inputs,
) -> Result<PluginCosts> {
    let matrix = shared
        .plugins
        .costs(account, plugin, inputs.clone())
        .await?;
    Ok(PluginCosts::new(&inputs, matrix))
}

fn in_words<T>(result: Result<T>) -> Result<T, String> {
    result.map_err(|cause| format!("{cause:#}"))
}
