//! A mapping node: it ties the core's decisions to sockets, files and the clock.

mod admin;
mod config;
mod domains;
mod metrics;
mod planning;
mod plugins;
mod sources;
mod updates;

pub use config::{Config, Listen};

use anyhow::{Context, Result};
use donar_core::update::AccountId;
use donar_dns::{Directory, Level, Listener};
use donar_http::{Front, Outbound};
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
    outbound: Arc<Outbound>,
    front: Arc<Front>,
    plugins: plugins::Plugins,
    counters: metrics::Counters,
}

/// A running node.
pub struct Node {
    /// The addresses really bound, which differ from the configured ones where a port was 0.
    pub listen: Listen,
    shared: Arc<Shared>,
    dns: Vec<donar_dns::Server>,
    http: Option<HttpRuntime>,
    tasks: JoinSet<()>,
    planning: PlanningThread,
}

impl Node {
    /// Returns once the node answers from all that it has stored. A new node first joins the mesh.
    pub async fn start(mut config: Config) -> Result<Self> {
        raise_file_limit();
        let unopened = format!("cannot open the store in {}", config.data.display());
        let disk = Disk::open(&config.data).context(unopened.clone())?;
        let dns = bind("dns", &mut config.listen.dns, config.dns_threads)?;
        let top = bind("dns_top", &mut config.listen.dns_top, 1)?;
        let update = bind("update", &mut config.listen.update, 1)?;
        let admin = bind("admin", &mut config.listen.admin, 0)?;
        let http = [bind("http", &mut config.listen.http, 0)?, bind("https", &mut config.listen.https, 0)?];
        let settings = mesh_settings(&mut config)?;
        let operator = settings.network.as_ref().map(|(_, key)| key.public().account());
        let secret = settings.network.as_ref().map_or_else(donar_client::random, |(_, key)| key.seed());
        let (directory, outbound) =
            (Arc::<Directory>::default(), Arc::new(Outbound::new(config.allow_private_targets, config.resolver)));
        let front =
            donar_http::Settings { zone: config.zone.to_string(), trusted_proxies: config.trusted_proxies.clone() };
        let front = Arc::new(Front::new(front, directory.clone(), outbound.clone()));
        let (sources, atlas, zones) = sources::Sources::load(&config, &front)?;

        let (handle, jobs) = planning::channel();
        let planning = handle.clone();
        let listener = Box::new(move |event| planning.post(|planning| planning.handle_mesh_event(event)));
        let mut tasks = JoinSet::new();
        let mesh = Mesh::start(disk, settings, listener, &mut tasks).await.context(unopened)?;
        let shared = Arc::new(Shared {
            outbound,
            front,
            config,
            mesh: mesh.clone(),
            operator,
            plugins: plugins::Plugins::new(),
            ready: false.into(),
            directory,
            planning: handle,
            counters: metrics::Counters::default(),
        });
        let planning = Planning::new(shared.clone(), atlas, zones, &secret)?.spawn(jobs)?;
        admin::serve(admin, &shared, &mut tasks)?;
        mesh.enter().await?;
        // Until then, a forbidden pair could be answered.
        shared.await_costs(None, std::time::Duration::from_secs(60)).await;

        let levels = [(dns, Level::Low), (top, Level::Top)].into_iter().filter(|(listeners, _)| !listeners.is_empty());
        let dns = levels
            .map(|(listeners, level)| donar_dns::Server::start(listeners, &shared.directory, level))
            .collect::<Result<_, _>>()?;
        tasks.spawn(sources.watch(shared.clone()));
        tasks.spawn(domains::keep_checking(shared.clone()));
        let http = HttpRuntime::start(http, &shared.front, &mut tasks)?;
        updates::serve(update, &shared, &mut tasks)?;
        shared.ready.store(true, Relaxed);
        let Config { name, zone, listen, .. } = &shared.config;
        tracing::info!(%name, %zone, dns = ?listen.dns, update = ?listen.update, admin = ?listen.admin, "serving");
        Ok(Self { listen: listen.clone(), shared, dns, http, tasks, planning })
    }

    /// Resolves only if the node can no longer do its job.
    pub async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            _ = self.planning.ended() => anyhow::anyhow!("the planner has stopped"),
            ended = self.tasks.join_next() => anyhow::anyhow!("a listener has stopped: {ended:?}"),
        }
    }

    pub async fn shut_down(mut self) {
        self.shared.ready.store(false, Relaxed);
        tokio::time::sleep(self.shared.config.shutdown_delay).await;
        self.shared.front.close().await;
        self.tasks.shutdown().await;
        drop((self.dns, self.http));
        self.planning.stop().await;
        self.shared.mesh.shut_down().await;
        tracing::info!("stopped");
    }
}

/// The usual soft limit of 1,024 files is far below the connection limits.
pub fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
}

/// HTTP has threads of its own, so that a flood of requests cannot starve the mesh.
struct HttpRuntime(Option<tokio::runtime::Runtime>);

impl HttpRuntime {
    fn start([plain, secure]: [Vec<Listener>; 2], front: &Arc<Front>, tasks: &mut JoinSet<()>) -> Result<Option<Self>> {
        if plain.is_empty() && secure.is_empty() {
            return Ok(None);
        }
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("http").enable_all().build()?;
        for (listener, is_secure) in
            plain.into_iter().map(|one| (one, false)).chain(secure.into_iter().map(|one| (one, true)))
        {
            let serving = front.clone().serve(listener.tcp, is_secure);
            tasks.spawn_on(
                async { drop(serving.await.inspect_err(|error| tracing::error!("cannot serve HTTP: {error:#}"))) },
                runtime.handle(),
            );
        }
        Ok(Some(Self(Some(runtime))))
    }
}

impl Drop for HttpRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}

/// Makes a stopped node a cluster of its own, with all of its data.
pub async fn recover(config: &Config) -> Result<()> {
    let recovered = async { donar_mesh::recover(Disk::open(&config.data)?).await };
    recovered.await.with_context(|| format!("cannot recover the store in {}", config.data.display()))
}

fn mesh_settings(config: &mut Config) -> Result<donar_mesh::Settings> {
    let mut settings = donar_mesh::Settings {
        member: Member {
            name: config.name.to_string(),
            address: None,
            location: config.location,
            http: config.http_addresses(),
            dns: config.dns_addresses(),
            is_top: !config.listen.dns_top.is_empty(),
        },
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
