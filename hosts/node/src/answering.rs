//! The part of a node that clients meet. It needs only the latest rules, so it outlives the rest.

use crate::Shared;
use anyhow::Result;
use donar_dns::{Level, Listener, Server};
use donar_http::Front;
use std::sync::Arc;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;

/// For requests that the admin listener has just taken.
const ADMIN_CLOSING_TIME: std::time::Duration = std::time::Duration::from_millis(500);

pub struct Answering {
    dns: Vec<Server>,
    front: Arc<Front>,
    /// HTTP has threads of its own, so that a flood of requests cannot starve the mesh.
    http: Option<Runtime>,
    listeners: JoinSet<Result<()>>,
    /// `/ready` and `/v1/select` are answered for as long as queries are.
    pub admin: JoinSet<()>,
}

impl Answering {
    pub fn start(dns: [Vec<Listener>; 2], http: [Vec<Listener>; 2], shared: &Shared) -> Result<Self> {
        let Shared { directory, front, config, .. } = shared;
        let mut answering = Self {
            dns: Vec::new(),
            front: front.clone(),
            http: None,
            listeners: JoinSet::new(),
            admin: JoinSet::new(),
        };
        for (listeners, level) in
            dns.into_iter().zip([Level::Low, Level::Top]).filter(|(listeners, _)| !listeners.is_empty())
        {
            answering.dns.push(Server::start(listeners, directory, level, config.dns_priority)?);
        }
        if http.iter().any(|listeners| !listeners.is_empty()) {
            let runtime = answering.http.insert(Builder::new_multi_thread().thread_name("http").enable_all().build()?);
            for (listeners, is_secure) in http.into_iter().zip([false, true]) {
                for Listener { tcp, .. } in listeners {
                    answering.listeners.spawn_on(front.clone().serve(tcp, is_secure), runtime.handle());
                }
            }
        }
        Ok(answering)
    }

    pub async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            Some(ended) = self.listeners.join_next() => anyhow::anyhow!("an HTTP listener has stopped: {ended:?}"),
            Some(ended) = self.admin.join_next() => anyhow::anyhow!("an admin listener has stopped: {ended:?}"),
            else => std::future::pending().await,
        }
    }

    /// Takes nothing new, and finishes what it has taken.
    pub async fn close(mut self) {
        let dns: JoinSet<()> = self.dns.drain(..).map(Server::close).collect();
        self.admin.shutdown().await;
        tokio::join!(dns.join_all(), self.front.close(), tokio::time::sleep(ADMIN_CLOSING_TIME));
    }
}

impl Drop for Answering {
    fn drop(&mut self) {
        self.http.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
