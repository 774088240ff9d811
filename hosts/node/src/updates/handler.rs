//! From one update's bytes to its reply.

use super::admission::Admission;
use super::exports::Exports;
use super::{listing, zones};
use crate::domains;
use crate::mailbox::shutting_down;
use crate::shared::Shared;
use donar_core::catalog::{Command, Outcome, Plugin};
use donar_core::engine::{self, Answer, Topic};
use donar_core::features::Feature;
use donar_core::id::{AccountId, ServiceId, SiteId};
use donar_core::limits::PLUGIN_RUN_TIME;
use donar_core::name::ServiceName;
use donar_core::time::Timestamp;
use donar_core::update::{
    Author, Change, MeshRequest, Query, Refusal, Reply, Request, Update, ZoneChange, ZoneQuery,
};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub struct UpdateHandler {
    shared: Arc<Shared>,
    admission: Admission,
    exports: Arc<Exports>,
}

impl UpdateHandler {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            admission: Admission::default(),
            exports: Arc::default(),
        }
    }

    pub async fn keep_expiring_exports(self: Arc<Self>) {
        self.exports.keep_expiring().await;
    }

    /// `None` if the node stops meanwhile. The client then sends again, and a successor may answer.
    pub async fn handle(&self, message: &[u8]) -> Option<Reply> {
        let reply = self.reply_to(message).await.unwrap_or_else(Reply::Refused);
        self.shared.counters.update(&reply);
        if let Reply::Refused(refusal) = &reply {
            tracing::debug!(%refusal, "update refused");
        }
        let is_unavailable = matches!(reply, Reply::Refused(Refusal::Unavailable(_)));
        let is_cut_short = is_unavailable && self.shared.stopping.load(Relaxed);
        (!is_cut_short).then_some(reply)
    }

    async fn reply_to(&self, message: &[u8]) -> Result<Reply, Refusal> {
        let update = Update::open(message, donar_system::now())?;
        // The update counts against its account's limits until this is dropped.
        let _admitted = self.admission.admit(&self.shared, &update, message.len())?;
        let Update { author, request } = update;
        let Author {
            account, issued, ..
        } = author;
        let id_of = |name: ServiceName| ServiceId { account, name };
        match request {
            Request::Query(query) => self.report(account, query).await.map(Reply::Report),
            Request::Mesh(request) => self.administer(request).await.map(Reply::Report),
            Request::Change(change) => {
                let name = self.name_of(account, &change);
                let is_new = self.change(author, change).await?;
                Ok(done(name, is_new))
            }
            Request::Heartbeat { service, endpoint } => {
                let service = id_of(service);
                let request = engine::Request::Heartbeat(service.clone(), endpoint, issued);
                self.hand_to_engine(&service, request).await
            }
            Request::Load {
                service,
                replica,
                load,
            } => {
                let service = id_of(service);
                let request = engine::Request::Load(service.replica(&replica), load, issued);
                self.hand_to_engine(&service, request).await
            }
            Request::Drain {
                service,
                replica,
                ramp,
            } => {
                let service = id_of(service);
                let request = engine::Request::Drain(service.replica(&replica), ramp, issued);
                self.hand_to_engine(&service, request).await
            }
            Request::DrainSite { site: name, ramp } => {
                let is_allowed = self.shared.mesh.await_feature(Feature::SITE_DRAIN).await;
                is_allowed.map_err(unavailable)?;
                let request = engine::Request::DrainSite(SiteId { account, name }, ramp, issued);
                self.ask_engine(account, request).await.map(Reply::Report)
            }
        }
    }

    /// For the requests that need no log.
    async fn hand_to_engine(
        &self,
        service: &ServiceId,
        request: engine::Request,
    ) -> Result<Reply, Refusal> {
        let answer = self.shared.engine.request(service.account, request).await?;
        Ok(done(
            self.shared.config.full_name(service),
            matches!(answer, Answer::Done),
        ))
    }

    /// The DNS name that a change concerns.
    fn name_of(&self, account: AccountId, change: &Change) -> String {
        let first_labels: String = match change {
            Change::Validate { domain, .. } | Change::Release { domain } => {
                return domain.to_string();
            }
            Change::Zone {
                change: ZoneChange::Edit { name, .. },
                ..
            }
            | Change::Zone { apex: name, .. } => return name.without_dot(),
            Change::SetRecords { name, .. }
            | Change::RemoveRecords { name, .. }
            | Change::EditRecords { name, .. } => {
                name.labels().map(|label| format!("{label}.")).collect()
            }
            other => other
                .service()
                .map(|name| format!("{name}."))
                .unwrap_or_default(),
        };
        self.shared
            .config
            .full_name(format_args!("{first_labels}{account}"))
    }

    /// Returns whether the change is new, once it is stored and this node answers by it.
    async fn change(&self, author: Author, mut change: Change) -> Result<bool, Refusal> {
        let Shared { mesh, engine, .. } = &*self.shared;
        let account = author.account;
        let accepted = donar_system::now();
        let service = change.service().map(|name| ServiceId {
            account,
            name: name.clone(),
        });
        let await_change = engine::Request::await_change(account, &change, author.issued);

        let earlier = mesh.applied().catalog.earlier_outcome(&author, accepted);
        let outcome = match earlier {
            Some(outcome) => outcome,
            None => {
                self.check_outside_the_catalog(account, &mut change).await?;
                self.submit(author, accepted, change).await?
            }
        };
        if let Outcome::Refused(refusal) = outcome {
            return Err(refusal);
        }

        engine.request(account, await_change).await?;
        if let Some(service) = service.filter(|service| self.has_plugin_or_hosts(service)) {
            engine.await_costs(Some(service), PLUGIN_RUN_TIME).await;
        }
        Ok(outcome == Outcome::Applied)
    }

    async fn submit(
        &self,
        author: Author,
        accepted: Timestamp,
        change: Change,
    ) -> Result<Outcome, Refusal> {
        // A client sends a zone's changes again while the node is unavailable.
        let is_retried = matches!(change, Change::Zone { .. });
        let command = Command::Change {
            author,
            accepted,
            change,
        };
        match self.shared.mesh.submit(command).await {
            Err(donar_mesh::Error::Permanent(cause)) if is_retried => Err(Refusal::Invalid(cause)),
            result => result.map_err(unavailable),
        }
    }

    fn has_plugin_or_hosts(&self, service: &ServiceId) -> bool {
        let applied = self.shared.mesh.applied();
        applied.catalog.entry(service).is_some_and(|entry| {
            let mut replicas = entry.service.replicas.iter();
            entry.plugin.is_some() || replicas.any(|replica| replica.endpoint.host.is_some())
        })
    }

    /// Applying the log can neither run a plugin nor ask DNS, so the accepting node does it first.
    async fn check_outside_the_catalog(
        &self,
        account: AccountId,
        change: &mut Change,
    ) -> Result<(), Refusal> {
        match change {
            Change::SetPlugin {
                service,
                code: Some(code),
            } => {
                let service = ServiceId {
                    account,
                    name: service.clone(),
                };
                self.try_plugin(service, Plugin::new(code.clone())).await
            }
            Change::Validate { domain, .. } => {
                domains::check_claim(&self.shared, account, domain).await
            }
            Change::Zone {
                apex,
                change: ZoneChange::Import(part),
            } => zones::prepare_import(&self.shared, apex, part).await,
            _ => Ok(()),
        }
    }

    async fn try_plugin(&self, service: ServiceId, plugin: Plugin) -> Result<(), Refusal> {
        let account = service.account;
        let request = engine::Request::Report(service, Topic::Inputs);
        let Answer::Inputs(inputs) = self.shared.engine.request(account, request).await? else {
            return Err(unexpected_answer());
        };
        match self.shared.plugins.costs(account, plugin, *inputs).await {
            Ok(_) => Ok(()),
            Err(cause) => Err(Refusal::Invalid(format!(
                "the plugin is refused: {cause:#}"
            ))),
        }
    }

    async fn administer(&self, request: MeshRequest) -> Result<String, Refusal> {
        let mesh = &self.shared.mesh;
        match request {
            MeshRequest::List => {}
            MeshRequest::Promote(node) => mesh.promote_node(node).await.map_err(unavailable)?,
            MeshRequest::Remove(node) => mesh.remove_node(node).await.map_err(unavailable)?,
        }
        Ok(json(&mesh.nodes()))
    }

    async fn report(&self, account: AccountId, query: Query) -> Result<String, Refusal> {
        let (name, topic) = match query {
            Query::List => return self.list(account).await,
            Query::Zone(query) => return self.report_on_zone(account, query).await,
            Query::AccountStatus { from } => {
                let request = engine::Request::ReportAccount(account, from);
                return self.ask_engine(account, request).await;
            }
            Query::Status { service } => (service, Topic::Status),
            Query::Explain { service, client } => (service, Topic::Explanation(client)),
            Query::Export { service } => (service, Topic::Policy),
            Query::Associations { service } => (service, Topic::Pairings),
        };
        let request = engine::Request::Report(ServiceId { account, name }, topic);
        self.ask_engine(account, request).await
    }

    /// For the requests that the engine answers with a report.
    async fn ask_engine(
        &self,
        account: AccountId,
        request: engine::Request,
    ) -> Result<String, Refusal> {
        let answer = self.shared.engine.request(account, request).await?;
        in_background(move || to_text(&answer)).await?
    }

    async fn report_on_zone(
        &self,
        account: AccountId,
        query: ZoneQuery,
    ) -> Result<String, Refusal> {
        match query {
            ZoneQuery::Find { name, kind, apex } => {
                let finding = zones::find(&self.shared, account, &name, kind, apex.as_ref());
                Ok(json(&finding))
            }
            ZoneQuery::Export {
                apex,
                revision,
                offset,
            } => {
                let current = self
                    .shared
                    .mesh
                    .applied()
                    .catalog
                    .zone(account, &apex)
                    .cloned();
                let missing = || Refusal::Invalid(format!("this account has no zone {apex}"));
                let current = current.ok_or_else(missing)?;
                let exports = self.exports.clone();
                let write = move || Ok(json(&exports.page(account, &current, revision, offset)?));
                in_background(write).await?
            }
        }
    }

    async fn list(&self, account: AccountId) -> Result<String, Refusal> {
        let shared = self.shared.clone();
        in_background(move || json(&listing::of(&shared, account))).await
    }
}

/// Writing a long report would hold up the mesh, which shares these threads.
async fn in_background<T: Send + 'static>(
    write: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(write)
        .await
        .map_err(|_| shutting_down())
}

fn to_text(answer: &Answer) -> Result<String, Refusal> {
    match answer {
        Answer::Status(status) => Ok(json(status)),
        Answer::Explanation(explanation) => Ok(json(explanation)),
        Answer::Policy(service) => Ok(json(&donar_files::service::to_toml(service))),
        Answer::Pairings(pairings) => Ok(json(pairings)),
        Answer::Site(change) => Ok(json(change)),
        Answer::Account(page) => Ok(json(page)),
        Answer::Done | Answer::AlreadyDone | Answer::Inputs(_) => Err(unexpected_answer()),
    }
}

fn json(report: &impl serde::Serialize) -> String {
    serde_json::to_string(report).unwrap_or_default()
}

fn done(name: String, is_new: bool) -> Reply {
    if is_new {
        Reply::Done { name }
    } else {
        Reply::AlreadyDone { name }
    }
}

fn unavailable(error: donar_mesh::Error) -> Refusal {
    Refusal::Unavailable(error.to_string())
}

fn unexpected_answer() -> Refusal {
    Refusal::Unavailable("the node's engine answered another question".into())
}
