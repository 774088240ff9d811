//! Keeps one service's plugin costs in step with its replicas and the regions.

use super::Planning;
use super::task::Task;
use crate::Shared;
use donar_core::catalog::{Plugin, PluginHash, PluginUse};
use donar_core::cost::{Effect, Matrix};
use donar_core::geo::{Atlas, Position, RegionId};
use donar_core::id::ServiceId;
use donar_core::name::SiteName;
use donar_core::observed::Measured;
use donar_core::plan::Inputs;
use donar_core::policy::Service;
use donar_core::report::PluginStatus;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// A run can fail only because the machine was busy, so a failed one is tried again.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Costing {
    asked: Option<Question>,
    running: Option<Task>,
    is_pending: bool,
    /// The last good costs, and the replica that each column is for.
    good: Option<(Vec<SiteName>, Arc<Matrix>)>,
    effect: Option<Effect>,
    is_failing: bool,
    last_failure: Option<String>,
}

/// Everything that the costs depend on.
struct Question {
    hash: PluginHash,
    replicas: Vec<(SiteName, Option<Position>, BTreeMap<String, String>)>,
    atlas: Arc<Atlas>,
    measured: Option<Arc<Measured>>,
}

struct Answer {
    good: Option<(Vec<SiteName>, Matrix, Effect)>,
    failure: Option<String>,
}

fn names(service: &Service) -> Vec<SiteName> {
    service
        .replicas
        .iter()
        .map(|replica| replica.site.name.clone())
        .collect()
}

impl Costing {
    /// Starts a run if what the costs depend on has changed.
    pub fn follow(
        &mut self,
        id: &ServiceId,
        used: Option<&PluginUse>,
        inputs: &Inputs,
        shared: &Arc<Shared>,
        runtime: &tokio::runtime::Handle,
    ) {
        let Some(used) = used else {
            return *self = Self::default();
        };
        let sites = inputs
            .service
            .replicas
            .iter()
            .map(|replica| &replica.site)
            .zip(inputs.positions());
        let replicas = sites
            .map(|(site, position)| (site.name.clone(), position, site.tags.clone()))
            .collect();
        let new = Question {
            hash: used.hash,
            replicas,
            atlas: inputs.atlas.clone(),
            measured: inputs.measured.clone(),
        };
        if self.asked.as_ref().is_some_and(|old| {
            old.hash == new.hash
                && old.replicas == new.replicas
                && Arc::ptr_eq(&old.atlas, &new.atlas)
                && old.measured.as_ref().map(Arc::as_ptr) == new.measured.as_ref().map(Arc::as_ptr)
        }) {
            return;
        }
        // The catalog may be ahead of this entry; its next change comes here too.
        let Some(plugin) = shared
            .mesh
            .applied()
            .catalog
            .account(id.account)
            .and_then(|account| account.plugin(used.hash))
        else {
            return;
        };
        self.last_failure
            .take_if(|_| self.asked.as_ref().is_none_or(|old| old.hash != new.hash));
        let fallback = self
            .good
            .is_none()
            .then(|| Inputs::new(used.tried_on.clone(), inputs.atlas.clone()));
        let run = keep_trying(id.clone(), plugin, inputs.clone(), fallback, shared.clone());
        self.running = Some(Task::spawn(runtime, run));
        (self.asked, self.is_pending) = (Some(new), true);
    }

    /// The last good costs. A replica that they do not cover is forbidden to all, which is the
    /// only guess that cannot break a rule of the plugin.
    pub fn matrix(&self, service: &Service) -> Option<Arc<Matrix>> {
        let (columns, matrix) = self.good.as_ref()?;
        let wanted = names(service);
        let column = |name: &SiteName| columns.iter().position(|other| other == name);
        Some(if *columns == wanted {
            matrix.clone()
        } else {
            Arc::new(matrix.with_columns(&wanted.iter().map(column).collect::<Vec<_>>()))
        })
    }

    /// Carries the last good costs over to reloaded geo sources, until the plugin has run on them.
    pub fn relocate(&mut self, predecessors: &[RegionId]) {
        if let Some((_, matrix)) = &mut self.good {
            *matrix = Arc::new(matrix.with_rows(predecessors));
        }
    }

    pub fn is_pending(&self) -> bool {
        self.is_pending
    }

    pub fn status(&self) -> Option<PluginStatus> {
        let Self {
            effect,
            is_pending: pending,
            is_failing: failing,
            ..
        } = *self;
        Some(PluginStatus {
            hash: self.asked.as_ref()?.hash.to_string(),
            pending,
            failing,
            effect,
            last_failure: self.last_failure.clone(),
        })
    }
}

async fn keep_trying(
    id: ServiceId,
    plugin: Plugin,
    inputs: Inputs,
    mut fallback: Option<Inputs>,
    shared: Arc<Shared>,
) {
    let run = async |inputs: Inputs| {
        let matrix = shared
            .plugins
            .costs(id.account, plugin.clone(), inputs.clone())
            .await?;
        let effect = Effect::of(&inputs.default_costs(), &matrix);
        anyhow::Ok((names(&inputs.service), matrix, effect))
    };
    loop {
        let answer = match (run(inputs.clone()).await, fallback.take()) {
            (Ok(good), _) => Answer {
                good: Some(good),
                failure: None,
            },
            (Err(error), Some(earlier)) => Answer {
                good: run(earlier).await.ok(),
                failure: Some(format!("{error:#}")),
            },
            (Err(error), None) => Answer {
                good: None,
                failure: Some(format!("{error:#}")),
            },
        };
        let (failed, service, task) = (answer.failure.is_some(), id.clone(), tokio::task::id());
        shared.counters.plugin_run(!failed);
        shared
            .planning
            .post(move |planning| planning.set_costs(&service, task, answer));
        if !failed {
            return;
        }
        tokio::time::sleep(RETRY).await;
    }
}

impl Planning {
    fn set_costs(&mut self, id: &ServiceId, task: tokio::task::Id, answer: Answer) {
        let Some(costing) = self.slot_mut(id).map(|slot| &mut slot.costing) else {
            return;
        };
        if costing
            .running
            .as_ref()
            .is_none_or(|running| running.id() != task)
        {
            return;
        }
        if let Some(cause) = answer.failure.as_ref().filter(|_| !costing.is_failing) {
            tracing::warn!(service = %id, cause, "a plugin failed, so its last good costs stay");
        }
        (costing.is_pending, costing.is_failing) = (false, answer.failure.is_some());
        costing.last_failure = answer.failure.or(costing.last_failure.take());
        if let Some((columns, matrix, effect)) = answer.good {
            (costing.good, costing.effect) = (Some((columns, Arc::new(matrix))), Some(effect));
            self.replan(id);
        }
    }

    /// Whether a plugin has yet to give its costs, for one service or for any.
    pub fn awaits_costs(&self, service: Option<&ServiceId>) -> bool {
        match service {
            Some(id) => self.slot(id).is_some_and(|slot| slot.costing.is_pending()),
            None => {
                self.agenda.is_behind_the_catalog()
                    || self.slots.values().any(|slot| slot.costing.is_pending())
            }
        }
    }
}

impl Shared {
    /// Waits, at most for `patience`, until queries see the plugin costs of one service or of all.
    pub(crate) async fn await_costs(&self, service: Option<ServiceId>, patience: Duration) {
        let wait = async {
            loop {
                let service = service.clone();
                if self
                    .planning
                    .ask(move |planning| planning.awaits_costs(service.as_ref()))
                    .await
                    != Ok(true)
                {
                    return;
                }
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        let _ = tokio::time::timeout(patience, wait).await;
    }
}
