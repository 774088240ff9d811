//! The part of a node that makes the rules: the store, the mesh, the planner and their listeners.

use crate::answering::Answering;
use crate::handover::HandoverState;
use crate::planning::{self, Planning, PlanningThread};
use crate::sockets::Sockets;
use crate::{Config, admin, domains, metrics, plugins, sources, updates};
use anyhow::{Context, Result, anyhow};
use donar_core::id::AccountId;
use donar_dns::{Directory, Snapshot};
use donar_http::{Front, Outbound};
use donar_mesh::{Disk, Member, Mesh, Rival};
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

const COSTS_PATIENCE: Duration = Duration::from_secs(60);
const QUORUM_PATIENCE: Duration = Duration::from_secs(15);

/// What the node's tasks share.
pub struct Shared {
    pub config: Config,
    pub mesh: Arc<Mesh>,
    /// The account of the mesh's key.
    pub operator: Option<AccountId>,
    pub ready: AtomicBool,
    pub stopping: AtomicBool,
    pub directory: Arc<Directory>,
    pub http_directory: Arc<donar_serving::Directory<donar_core::snapshot::Snapshot>>,
    pub planning: planning::Handle,
    pub outbound: Arc<Outbound>,
    pub front: Arc<Front>,
    pub plugins: plugins::Plugins,
    pub counters: metrics::Counters,
}

pub struct Control {
    pub shared: Arc<Shared>,
    tasks: JoinSet<()>,
    planning: PlanningThread,
}

pub enum Interruption {
    Failure(anyhow::Error),
    /// This node's cluster is empty, and has met one that was there first.
    Rival(Rival),
}

impl Control {
    /// Returns once the node answers from all that it has stored. A new node first joins the mesh.
    /// `store` is awaited once all that is slow or likely to fail has been done. It has a handover_state if
    /// an earlier node is still answering.
    pub async fn start(
        config: Config,
        mut sockets: Sockets,
        store: impl Future<Output = Result<(Disk, Option<HandoverState>)>>,
    ) -> Result<(Self, Answering)> {
        let mut settings = mesh_settings(&config, sockets.mesh.take())?;
        let operator = settings
            .network
            .as_ref()
            .map(|(_, key)| key.public().account());
        let secret = settings
            .network
            .as_ref()
            .map_or_else(donar_system::random, |(_, key)| key.seed());
        let (directory, outbound) = (
            Arc::<Directory>::default(),
            Arc::new(Outbound::new(config.allow_private_targets, config.resolver)),
        );
        let front = donar_http::Settings {
            zone: config.zone.to_string(),
            trusted_proxies: config.trusted_proxies.clone(),
            proxy_timeout: config.proxy_timeout,
            labels: Arc::new(donar_serving::beacon::Labels::new(&secret)),
        };
        let http_directory = Arc::new(donar_serving::Directory::default());
        let front = Arc::new(Front::new(front, http_directory.clone(), outbound.clone()));
        admin::check_site(&config)?;
        let (sources, atlas, zones) = sources::Sources::load(&config, &front)?;

        let (disk, handover_state) = store.await?;
        settings.is_handed_over = handover_state.is_some();
        let (handle, jobs) = planning::channel();
        let planning = handle.clone();
        let listener =
            Box::new(move |event| planning.post(|planning| planning.handle_mesh_event(event)));
        let mut tasks = JoinSet::new();
        let mesh = Mesh::start(disk, settings, listener, &mut tasks)
            .await
            .with_context(|| unopened(&config))?;
        let shared = Arc::new(Shared {
            outbound,
            front,
            config,
            mesh,
            operator,
            plugins: plugins::Plugins::new(),
            ready: false.into(),
            stopping: false.into(),
            directory,
            http_directory,
            planning: handle,
            counters: metrics::Counters::default(),
        });
        let succeeds = handover_state.is_some();
        let HandoverState {
            failing,
            had_quorum,
        } = handover_state.unwrap_or_default();
        let planning =
            Planning::new(shared.clone(), atlas, zones, &secret, failing)?.spawn(jobs)?;
        let mut control = Self {
            shared,
            tasks,
            planning,
        };
        let answering = control.go_live(sockets, succeeds, had_quorum).await?;
        control.tasks.spawn(sources.watch(control.shared.clone()));
        Ok((control, answering))
    }

    async fn go_live(
        &mut self,
        mut sockets: Sockets,
        succeeds: bool,
        needs_quorum: bool,
    ) -> Result<Answering> {
        let (shared, started, mut admin_server) =
            (&self.shared, Instant::now(), admin::Server::default());
        // While an earlier node answers, this one must not say that it is not ready.
        if !succeeds {
            admin::serve(
                std::mem::take(&mut sockets.admin),
                shared,
                &mut admin_server,
            )?;
        }
        shared.mesh.enter().await?;
        while needs_quorum && let Err(cause) = shared.mesh.check_quorum() {
            anyhow::ensure!(
                started.elapsed() < QUORUM_PATIENCE,
                "it would leave the node cut off from the mesh: {cause}"
            );
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        // Until then, a forbidden pair could be answered.
        shared.await_costs(None, COSTS_PATIENCE).await;

        let Sockets {
            dns,
            dns_top,
            update,
            admin,
            http,
            https,
            ..
        } = sockets;
        let mut answering = Answering::start([dns, dns_top], [http, https], shared)?;
        self.tasks.spawn(domains::keep_checking(shared.clone()));
        updates::serve(update, shared, &mut self.tasks)?;
        shared.ready.store(true, Relaxed);
        admin::serve(admin, shared, &mut admin_server)?;
        answering.admin = admin_server;
        let Config {
            name, zone, listen, ..
        } = &shared.config;
        tracing::info!(%name, %zone, dns = ?listen.dns, update = ?listen.update, admin = ?listen.admin, "serving");
        Ok(answering)
    }

    /// Resolves when this part cannot go on as it is.
    pub async fn interruption(&mut self) -> Interruption {
        tokio::select! {
            _ = self.planning.ended() => Interruption::Failure(anyhow!("the planner has stopped")),
            ended = self.tasks.join_next() => Interruption::Failure(anyhow!("a listener has stopped: {ended:?}")),
            rival = self.shared.mesh.rival() => Interruption::Rival(rival),
        }
    }

    /// Stops, and leaves a store that joins the rival's cluster at the next start.
    pub async fn give_way(self, rival: &Rival) -> Result<()> {
        tracing::warn!(
            peer = rival.name,
            "this node has nothing stored, so it gives way to that peer's cluster"
        );
        let shared = self.shared.clone();
        self.stop().await;
        // REFUSED sends resolvers to the other nodes, where NXDOMAIN would be believed.
        shared.directory.publish(Snapshot::default());
        shared.http_directory.publish(Default::default());
        donar_mesh::give_way(open_store(&shared.config)?, rival)
            .await
            .with_context(|| unopened(&shared.config))
    }

    pub async fn handover_state(&self) -> HandoverState {
        let failing = self
            .shared
            .planning
            .ask(|planning| planning.failing_checks())
            .await
            .unwrap_or_default();
        HandoverState {
            failing,
            had_quorum: self.shared.mesh.check_quorum().is_ok(),
        }
    }

    /// Leaves the store free for another process.
    pub async fn stop(mut self) {
        self.shared.stopping.store(true, Relaxed);
        self.tasks.shutdown().await;
        self.planning.stop().await;
        self.shared.mesh.shut_down().await;
    }
}

pub fn open_store(config: &Config) -> Result<Disk> {
    Disk::open(&config.data).with_context(|| unopened(config))
}

fn unopened(config: &Config) -> String {
    format!("cannot open the store in {}", config.data.display())
}

fn mesh_settings(config: &Config, socket: Option<UdpSocket>) -> Result<donar_mesh::Settings> {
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
        is_handed_over: false,
    };
    if let Some((mesh, socket)) = config.mesh.as_ref().zip(socket) {
        let (key, address) = (
            donar_client::keys::read_key(&mesh.key).context("mesh.key")?,
            socket.local_addr()?,
        );
        settings.member.address = Some(mesh.advertise.unwrap_or(address));
        settings.network = Some((socket, key));
        settings.join = mesh.join.clone();
    }
    Ok(settings)
}
