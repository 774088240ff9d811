//! The part of a node that clients meet. It needs only the latest rules, so it outlives the rest.

use crate::admin;
use crate::shared::Shared;
use anyhow::{Result, anyhow};
use donar_dns::{Level, Listener, Server};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;

/// How long an open connection may stay silent when the node stops. It is short, since nobody
/// answers until the node has stopped and started again.
const STOP_GRACE: Duration = Duration::from_secs(1);
/// The same when a successor answers. Waiting then harms nobody, so a client gets as long as a
/// running node would give it.
const HANDOVER_GRACE: Duration = Duration::from_secs(10);

/// The DNS, HTTP and admin servers of a node.
pub struct Answering {
    /// A server for each level that has listeners.
    dns: Vec<Server>,
    shared: Arc<Shared>,
    /// HTTP has threads of its own, so that a flood of requests cannot starve the mesh.
    http_runtime: Option<Runtime>,
    http_listeners: JoinSet<Result<()>>,
    /// It is kept here so that `/ready` and `/v1/select` are answered for as long as queries are.
    pub admin: admin::Server,
}

/// The sockets on which clients are answered.
pub struct ClientListeners {
    pub dns: Vec<Listener>,
    pub dns_top: Vec<Listener>,
    pub http: Vec<Listener>,
    pub https: Vec<Listener>,
}

impl Answering {
    /// Starts the DNS and HTTP servers. The admin server has no listeners yet.
    pub fn start(listeners: ClientListeners, shared: &Arc<Shared>) -> Result<Self> {
        let mut answering = Self {
            dns: Vec::new(),
            shared: shared.clone(),
            http_runtime: None,
            http_listeners: JoinSet::new(),
            admin: admin::Server::default(),
        };
        answering.start_dns(listeners.dns, Level::Low)?;
        answering.start_dns(listeners.dns_top, Level::Top)?;
        answering.start_http(listeners.http, listeners.https)?;
        Ok(answering)
    }

    fn start_dns(&mut self, listeners: Vec<Listener>, level: Level) -> Result<()> {
        if listeners.is_empty() {
            return Ok(());
        }
        let wants_priority = self.shared.config.dns_priority;
        let server = Server::start(listeners, &self.shared.dns_channel, level, wants_priority)?;
        self.dns.push(server);
        Ok(())
    }

    fn start_http(&mut self, http: Vec<Listener>, https: Vec<Listener>) -> Result<()> {
        if http.is_empty() && https.is_empty() {
            return Ok(());
        }
        let runtime = Builder::new_multi_thread()
            .thread_name("http")
            .enable_all()
            .build()?;
        for (listeners, is_secure) in [(http, false), (https, true)] {
            for listener in listeners {
                let serve = self.shared.front.clone().serve(listener.tcp, is_secure);
                self.http_listeners.spawn_on(serve, runtime.handle());
            }
        }
        self.http_runtime = Some(runtime);
        Ok(())
    }

    /// Resolves if an HTTP or admin listener stops unasked.
    pub async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            Some(ended) = self.http_listeners.join_next() => {
                anyhow!("an HTTP listener has stopped: {ended:?}")
            }
            Some(ended) = self.admin.failure() => {
                anyhow!("an admin listener has stopped: {ended:?}")
            }
            else => std::future::pending().await,
        }
    }

    /// Leaves the sockets to a successor that already answers on them.
    pub async fn close_for_successor(self) {
        self.close(HANDOVER_GRACE).await;
    }

    /// Says that the node is not ready, and goes on answering for `shutdown_delay`, while its
    /// route is withdrawn.
    pub async fn announce_stop(&self) {
        self.shared.ready.store(false, Relaxed);
        tokio::time::sleep(self.shared.config.shutdown_delay).await;
    }

    /// Closes with no successor.
    pub async fn stop(self) {
        self.close(STOP_GRACE).await;
    }

    /// Takes nothing new, and finishes what it has taken.
    async fn close(mut self, grace: Duration) {
        let dns: JoinSet<()> = self
            .dns
            .drain(..)
            .map(|server| server.close(grace))
            .collect();
        tokio::join!(
            dns.join_all(),
            self.shared.front.close(grace),
            self.admin.close(grace)
        );
    }
}

impl Drop for Answering {
    fn drop(&mut self) {
        // A plain drop would block, which Tokio forbids inside another runtime.
        if let Some(runtime) = self.http_runtime.take() {
            runtime.shutdown_background();
        }
    }
}
