//! A mapping node: it ties the core's decisions to sockets, files and the clock.

mod admin;
mod config;
mod metrics;
mod planning;
mod plugins;
mod sources;
mod updates;

pub use config::{Config, Listen};

use anyhow::{Context, Result};
use donar_core::update::AccountId;
use donar_dns::{Directory, Listener};
use donar_http::Outbound;
use donar_mesh::{Disk, Member, Mesh};
use planning::{Planning, PlanningThread};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::task::JoinSet;

/// What the node's tasks share.
struct Shared {
    config: Config,
    mesh: Arc<Mesh>,
    /// The account of the mesh's key.
    operator: Option<AccountId>,
    ready: AtomicBool,
    directory: Arc<Directory>,
    planning: planning::Handle,
    outbound: Outbound,
    plugins: plugins::Plugins,
    counters: metrics::Counters,
}

/// A running node.
pub struct Node {
    /// The addresses really bound, which differ from the configured ones where a port was 0.
    pub listen: Listen,
    mesh: Arc<Mesh>,
    dns: donar_dns::Server,
    tasks: JoinSet<()>,
    planning: PlanningThread,
}

impl Node {
    /// Returns once the node answers from all that it has stored. A new node first joins the mesh.
    pub async fn start(mut config: Config) -> Result<Self> {
        let unopened = format!("cannot open the store in {}", config.data.display());
        let disk = Disk::open(&config.data).context(unopened.clone())?;
        let dns = bind("dns", &mut config.listen.dns, config.dns_threads)?;
        let update = bind("update", &mut config.listen.update, 1)?;
        let admin = bind("admin", &mut config.listen.admin, 0)?;
        let settings = mesh_settings(&mut config)?;
        let operator = settings.network.as_ref().map(|(_, key)| key.public().account());
        let (sources, atlas, zones) = sources::Sources::load(&config)?;

        let (handle, jobs) = planning::channel();
        let planning = handle.clone();
        let listener = Box::new(move |event| planning.post(|planning| planning.handle_mesh_event(event)));
        let mut tasks = JoinSet::new();
        let mesh = Mesh::start(disk, settings, listener, &mut tasks).await.context(unopened)?;
        let shared = Arc::new(Shared {
            outbound: Outbound::new(config.allow_private_targets),
            config,
            mesh: mesh.clone(),
            operator,
            plugins: plugins::Plugins::new(),
            ready: false.into(),
            directory: Arc::default(),
            planning: handle,
            counters: metrics::Counters::default(),
        });
        let planning = Planning::new(shared.clone(), atlas, zones)?.spawn(jobs)?;
        admin::serve(admin, &shared, &mut tasks)?;
        mesh.enter().await?;
        // Until then, a forbidden pair could be answered.
        shared.await_costs(None, std::time::Duration::from_secs(60)).await;

        let dns = donar_dns::Server::start(dns, &shared.directory)?;
        tasks.spawn(sources.watch(shared.clone()));
        updates::serve(update, &shared, &mut tasks)?;
        shared.ready.store(true, Relaxed);
        let Config { name, zone, listen, .. } = &shared.config;
        tracing::info!(%name, %zone, dns = ?listen.dns, update = ?listen.update, admin = ?listen.admin, "serving");
        Ok(Self { listen: listen.clone(), mesh, dns, tasks, planning })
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
        self.mesh.shut_down().await;
        tracing::info!("stopped");
    }
}

/// Makes a stopped node a cluster of its own, with all of its data.
pub async fn recover(config: &Config) -> Result<()> {
    let recovered = async { donar_mesh::recover(Disk::open(&config.data)?).await };
    recovered.await.with_context(|| format!("cannot recover the store in {}", config.data.display()))
}

fn mesh_settings(config: &mut Config) -> Result<donar_mesh::Settings> {
    let mut settings = donar_mesh::Settings {
        member: Member { name: config.name.to_string(), address: None, location: config.location },
        zone: config.zone.to_string(),
        network: None,
        join: Vec::new(),
        founds_at_once: config.founds_at_once,
    };
    if let Some(mesh) = &config.mesh {
        let key = donar_client::keys::read_key(&mesh.key).context("mesh.key")?;
        let [address] = &mut config.listen.mesh[..] else {
            anyhow::bail!("listen.mesh: give one address, or a wildcard")
        };
        let socket =
            std::net::UdpSocket::bind(*address).with_context(|| format!("listen.mesh: cannot listen on {address}"))?;
        *address = socket.local_addr()?;
        settings.member.address = Some(mesh.advertise.unwrap_or(*address));
        settings.network = Some((socket, key));
        // Every node may have the same list. One that names only itself is the first.
        let is_own =
            |seed: &String| seed.parse().is_ok_and(|seed| [Some(*address), mesh.advertise].contains(&Some(seed)));
        settings.join = mesh.join.iter().filter(|seed| !is_own(seed)).cloned().collect();
    }
    Ok(settings)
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
