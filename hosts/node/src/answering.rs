//! The part of a node that clients meet. It needs only the latest rules, so it outlives the rest.

use crate::admin;
use crate::shared::Shared;
use anyhow::Result;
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

pub struct Answering {
    dns: Vec<Server>,
    shared: Arc<Shared>,
    /// HTTP has threads of its own, so that a flood of requests cannot starve the mesh.
    http: Option<Runtime>,
    listeners: JoinSet<Result<()>>,
    /// `/ready` and `/v1/select` are answered for as long as queries are.
    pub admin: admin::Server,
}

impl Answering {
    pub fn start(
        dns: [Vec<Listener>; 2],
        http: [Vec<Listener>; 2],
        shared: &Arc<Shared>,
    ) -> Result<Self> {
        let Shared {
            dns_channel,
            front,
            config,
            ..
        } = &**shared;
        let mut answering = Self {
            dns: Vec::new(),
            shared: shared.clone(),
            http: None,
            listeners: JoinSet::new(),
            admin: admin::Server::default(),
        };
        for (listeners, level) in dns
            .into_iter()
            .zip([Level::Low, Level::Top])
            .filter(|(listeners, _)| !listeners.is_empty())
        {
            answering.dns.push(Server::start(
                listeners,
                dns_channel,
                level,
                config.dns_priority,
            )?);
        }
        if http.iter().any(|listeners| !listeners.is_empty()) {
            let runtime = answering.http.insert(
                Builder::new_multi_thread()
                    .thread_name("http")
                    .enable_all()
                    .build()?,
            );
            for (listeners, is_secure) in http.into_iter().zip([false, true]) {
                for Listener { tcp, .. } in listeners {
                    answering
                        .listeners
                        .spawn_on(front.clone().serve(tcp, is_secure), runtime.handle());
                }
            }
        }
        Ok(answering)
    }

    pub async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            Some(ended) = self.listeners.join_next() => anyhow::anyhow!("an HTTP listener has stopped: {ended:?}"),
            Some(ended) = self.admin.failure() => anyhow::anyhow!("an admin listener has stopped: {ended:?}"),
            else => std::future::pending().await,
        }
    }

    /// Leaves the sockets to a successor that already answers on them.
    pub async fn make_way(self) {
        self.close(HANDOVER_GRACE).await;
    }

    /// Says that the node is not ready, and answers on for `shutdown_delay`, while its route is withdrawn.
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
        self.http
            .take()
            .into_iter()
            .for_each(Runtime::shutdown_background);
    }
}
