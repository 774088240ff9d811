//! A mapping node: it ties the core's decisions to sockets, files and the clock.

mod admin;
mod config;
mod metrics;
mod planning;
mod sources;
mod store;
mod updates;

pub use config::{Config, Listen};

use anyhow::{Context, Result};
use donar_dns::{Directory, Listener};
use donar_http::Outbound;
use planning::{Planning, PlanningThread};
use std::net::SocketAddr;
use std::sync::Arc;
use store::Store;
use tokio::task::JoinSet;

/// What the node's tasks share.
struct Shared {
    config: Config,
    store: Arc<Store>,
    directory: Arc<Directory>,
    planning: planning::Handle,
    outbound: Outbound,
    counters: metrics::Counters,
}

/// A running node.
pub struct Node {
    /// The addresses really bound, which differ from the configured ones where a port was 0.
    pub listen: Listen,
    dns: donar_dns::Server,
    tasks: JoinSet<()>,
    planning: PlanningThread,
}

impl Node {
    /// Returns once the node answers from all that it has stored.
    pub async fn start(mut config: Config) -> Result<Self> {
        let store =
            Store::open(&config.data).with_context(|| format!("cannot open the store in {}", config.data.display()))?;
        let dns = bind("dns", &mut config.listen.dns, config.dns_threads)?;
        let update = bind("update", &mut config.listen.update, 1)?;
        let admin = bind("admin", &mut config.listen.admin, 0)?;
        let (handle, jobs) = planning::channel();
        let shared = Arc::new(Shared {
            outbound: Outbound::new(config.allow_private_targets),
            config,
            store: Arc::new(store),
            directory: Arc::default(),
            planning: handle,
            counters: metrics::Counters::default(),
        });
        let (sources, atlas, zones) = sources::Sources::load(&shared.config)?;
        let planning = Planning::new(shared.clone(), atlas, zones)?.spawn(jobs)?;
        let dns = donar_dns::Server::start(dns, &shared.directory)?;
        let mut tasks = JoinSet::new();
        tasks.spawn(sources.watch(shared.clone()));
        updates::serve(update, &shared, &mut tasks)?;
        admin::serve(admin, &shared, &mut tasks)?;
        let Config { name, zone, listen, .. } = &shared.config;
        tracing::info!(%name, %zone, dns = ?listen.dns, update = ?listen.update, admin = ?listen.admin, "serving");
        Ok(Self { listen: listen.clone(), dns, tasks, planning })
    }

    /// Resolves only if the node can no longer do its job.
    pub async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            _ = self.planning.ended() => anyhow::anyhow!("the planner has stopped"),
            ended = self.tasks.join_next() => anyhow::anyhow!("a listener has stopped: {ended:?}"),
        }
    }

    pub async fn shut_down(mut self) {
        self.tasks.shutdown().await;
        drop(self.dns);
        self.planning.stop().await;
        tracing::info!("stopped");
    }
}

/// Binds each address, and replaces it with the one really bound.
fn bind(key: &str, addresses: &mut [SocketAddr], udp_sockets: usize) -> Result<Vec<Listener>> {
    let siblings = addresses.to_vec();
    let bind_one = |address: &mut SocketAddr| {
        let listener = donar_dns::bind_pair(*address, udp_sockets, &siblings)
            .with_context(|| format!("listen.{key}: cannot listen on {address}"))?;
        *address = listener.tcp.local_addr()?;
        Ok(listener)
    };
    addresses.iter_mut().map(bind_one).collect()
}
