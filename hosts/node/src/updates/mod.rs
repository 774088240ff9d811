//! Takes customers' updates.

mod admission;
mod listener;
mod listing;
mod throttle;

pub use listener::serve;

use crate::Shared;
use crate::planning::Planning;
use admission::Admission;
use donar_core::catalog::{Command, Outcome, Plugin};
use donar_core::id::{AccountId, ReplicaId, ServiceId};
use donar_core::name::ServiceName;
use donar_core::policy::Site;
use donar_core::update::{Author, Change, MeshRequest, Query, Refusal, Reply, Request, Update};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

struct UpdateHandler {
    shared: Arc<Shared>,
    admission: Admission,
}

impl UpdateHandler {
    fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            admission: Admission::default(),
        }
    }

    /// `None` if the node stops meanwhile. The client then sends again, and a successor may answer.
    async fn handle(&self, message: &[u8]) -> Option<Reply> {
        let reply = self.decide(message).await.unwrap_or_else(Reply::Refused);
        self.shared.counters.update(&reply);
        if let Reply::Refused(refusal) = &reply {
            tracing::debug!(%refusal, "update refused");
        }
        let is_cut_short = matches!(reply, Reply::Refused(Refusal::Unavailable(_)))
            && self.shared.stopping.load(Relaxed);
        (!is_cut_short).then_some(reply)
    }

    async fn decide(&self, message: &[u8]) -> Result<Reply, Refusal> {
        let update = Update::open(message, donar_system::now())?;
        let _in_hand = self.admission.admit(&self.shared, &update, message.len())?;
        let Update { author, request } = update;
        let id = |name| ServiceId {
            account: author.account,
            name,
        };
        let (name, is_new) = match request {
            Request::Query(query) => {
                return self.report(author.account, query).await.map(Reply::Report);
            }
            Request::Mesh(request) => return self.administer(request).await.map(Reply::Report),
            Request::Change(
                ref change @ (Change::Validate { ref domain, .. } | Change::Release { ref domain }),
            ) => {
                return Ok(done(
                    domain.to_string(),
                    self.change(author, change.clone()).await?,
                ));
            }
            Request::Change(change) => {
                let name = match &change {
                    Change::SetRecords { name, .. } | Change::RemoveRecords { name, .. } => {
                        name.labels().map(|label| format!("{label}.")).collect()
                    }
                    change => change
                        .service()
                        .map(|name| format!("{name}."))
                        .unwrap_or_default(),
                };
                (
                    format!("{name}{}", author.account),
                    self.change(author, change).await?,
                )
            }
            Request::Heartbeat { service, site } => {
                let service = id(service);
                (
                    service.to_string(),
                    self.plan(author.account, move |planning| {
                        planning.heartbeat(service, &site, author.issued)
                    })
                    .await??,
                )
            }
            Request::Load {
                service,
                replica,
                load,
            } => {
                let replica = ReplicaId {
                    service: id(service),
                    name: replica,
                };
                (
                    replica.service.to_string(),
                    self.plan(author.account, move |planning| {
                        planning.take_load(replica, load, author.issued)
                    })
                    .await??,
                )
            }
            Request::Drain {
                service,
                replica,
                ramp,
            } => {
                let replica = ReplicaId {
                    service: id(service),
                    name: replica,
                };
                (
                    replica.service.to_string(),
                    self.plan(author.account, move |planning| {
                        planning.drain(&replica, ramp, author.issued)
                    })
                    .await??,
                )
            }
        };
        Ok(done(self.shared.config.full_name(name), is_new))
    }

    /// Returns whether the change is new, once it is stored and this node answers by it.
    async fn change(&self, author: Author, change: Change) -> Result<bool, Refusal> {
        let accepted = donar_system::now();
        let service = change.service().map(|name| ServiceId {
            account: author.account,
            name: name.clone(),
        });
        let earlier = self
            .shared
            .mesh
            .applied()
            .catalog
            .earlier_outcome(&author, accepted);
        let mortal = mortal_replicas(author.account, &change);
        let outcome = match earlier {
            Some(outcome) => outcome,
            None => {
                if let (
                    Change::SetPlugin {
                        code: Some(code), ..
                    },
                    Some(service),
                ) = (&change, &service)
                {
                    self.try_plugin(service.clone(), Plugin::new(code.clone()))
                        .await?;
                }
                if let Change::Validate { domain, .. } = &change {
                    crate::domains::check_claim(&self.shared, author.account, domain).await?;
                }
                self.shared
                    .mesh
                    .submit(Command::Change {
                        author,
                        accepted,
                        change,
                    })
                    .await
                    .map_err(unavailable)?
            }
        };
        if let Outcome::Refused(refusal) = outcome {
            return Err(refusal);
        }
        let announce = move |planning: &mut Planning| {
            mortal
                .into_iter()
                .for_each(|replica| _ = planning.take_heartbeat(replica, author.issued));
            service.filter(|service| planning.awaits_costs(Some(service)))
        };
        if let Some(service) = self.plan(author.account, announce).await? {
            self.shared
                .await_costs(Some(service), donar_core::limits::PLUGIN_RUN_TIME)
                .await;
        }
        Ok(outcome == Outcome::Applied)
    }

    async fn try_plugin(&self, id: ServiceId, plugin: Plugin) -> Result<(), Refusal> {
        let account = id.account;
        let inputs = self
            .plan(account, move |planning| {
                planning.inputs(&id).ok_or_else(|| no_service(&id))
            })
            .await??;
        let tried = self.shared.plugins.costs(account, plugin, inputs).await;
        tried
            .map(drop)
            .map_err(|cause| Refusal::Invalid(format!("the plugin is refused: {cause:#}")))
    }

    async fn administer(&self, request: MeshRequest) -> Result<String, Refusal> {
        match request {
            MeshRequest::List => {}
            MeshRequest::Promote(node) => self
                .shared
                .mesh
                .promote_node(node)
                .await
                .map_err(unavailable)?,
            MeshRequest::Remove(node) => self
                .shared
                .mesh
                .remove_node(node)
                .await
                .map_err(unavailable)?,
        }
        Ok(json(&self.shared.mesh.nodes()))
    }

    async fn report(&self, account: AccountId, query: Query) -> Result<String, Refusal> {
        let Some(id) = query.service().map(|name| ServiceId {
            account,
            name: name.clone(),
        }) else {
            let shared = self.shared.clone();
            // A long list would hold up the mesh, which shares these threads.
            let listed =
                tokio::task::spawn_blocking(move || json(&listing::of(&shared, account))).await;
            return listed.map_err(|_| shutting_down());
        };
        let report = move |planning: &mut Planning| {
            let report = match query {
                Query::Explain { client, .. } => planning.explain(&id, client).as_ref().map(json),
                Query::Export { .. } => planning
                    .service(&id)
                    .map(|service| json(&donar_files::service::to_toml(service))),
                Query::Associations { .. } => planning.pairings(&id).as_ref().map(json),
                _ => planning.status(&id).as_ref().map(json),
            };
            report.ok_or_else(|| no_service(&id))
        };
        self.plan(account, report).await?
    }

    async fn plan<T: Send + 'static>(
        &self,
        account: AccountId,
        job: impl FnOnce(&mut Planning) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.shared
            .planning
            .ask_for(Some(account), job)
            .await
            .map_err(|_| shutting_down())
    }
}

fn done(name: String, is_new: bool) -> Reply {
    if is_new {
        Reply::Done { name }
    } else {
        Reply::AlreadyDone { name }
    }
}

fn json(report: &impl serde::Serialize) -> String {
    serde_json::to_string(report).unwrap_or_default()
}

pub fn no_service(id: &ServiceId) -> Refusal {
    Refusal::Invalid(format!("this account has no service {}", id.name))
}

fn shutting_down() -> Refusal {
    Refusal::Unavailable("the node is shutting down".into())
}

fn unavailable(error: donar_mesh::Error) -> Refusal {
    Refusal::Unavailable(error.to_string())
}

/// The replicas with a lifetime that a change adds.
fn mortal_replicas(account: AccountId, change: &Change) -> Vec<ReplicaId> {
    let id = |service: &ServiceName, site: &Site| ReplicaId {
        service: ServiceId {
            account,
            name: service.clone(),
        },
        name: site.name.clone(),
    };
    match change {
        Change::Apply(service) => {
            let sites = service.replicas.iter().map(|replica| &replica.site);
            sites
                .filter(|site| site.lifetime.is_some())
                .map(|site| id(&service.name, site))
                .collect()
        }
        Change::Add { service, site, .. } => vec![id(service, site)],
        _ => Vec::new(),
    }
}
