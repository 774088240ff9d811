//! The part of a node that makes the rules: the store, the mesh, the engine and their listeners.

use crate::answering::{Answering, ClientListeners};
use crate::config::Config;
use crate::counters::Counters;
use crate::driver::{self, Driver, DriverThread};
use crate::handover::HandoverState;
use crate::mailbox::Mailbox;
use crate::plugins::Plugins;
use crate::shared::Shared;
use crate::sockets::Sockets;
use crate::sources::Sources;
use crate::{admin, updates};
use anyhow::{Context, Result, anyhow};
use donar_core::engine::Event;
use donar_core::snapshot::Snapshot;
use donar_http::{Front, Outbound};
use donar_mesh::{Disk, Member, Mesh, Rival};
use donar_serving::QueryChannel;
use donar_serving::beacon::Labels;
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

/// How long a starting node waits for its plugins' costs before it answers without them.
const COSTS_PATIENCE: Duration = Duration::from_secs(60);
/// How long a successor may take to reach the quorum that the process before it had.
const QUORUM_PATIENCE: Duration = Duration::from_secs(15);

pub struct Control {
    pub shared: Arc<Shared>,
    tasks: JoinSet<()>,
    driver: DriverThread,
}

/// Why a [`Control`] cannot go on as it is.
pub enum Interruption {
    Failure(anyhow::Error),
    /// This node's cluster is empty, and has met one that was there first.
    Rival(Rival),
}

impl Control {
    /// Returns once the node answers from all that it has stored. A new node first joins the mesh.
    ///
    /// `store` is awaited once all that is slow or likely to fail has been done. It comes with a
    /// handover's state if an earlier process is still answering.
    pub async fn start(
        config: Config,
        mut sockets: Sockets,
        is_replacing: bool,
        store: impl Future<Output = Result<(Disk, Option<HandoverState>)>>,
    ) -> Result<(Self, Answering)> {
        let mut settings = mesh_settings(&config, sockets.mesh.take())?;
        let mesh_key = settings.network.as_ref().map(|(_, key)| key);
        let operator = mesh_key.map(|key| key.public().account());
        let secret = mesh_key.map_or_else(donar_system::random, |key| key.seed());
        let http_channel = Arc::<QueryChannel<Snapshot>>::default();
        let outbound = Arc::new(Outbound::new(config.allow_private_targets, config.resolver));
        let front = Front::new(
            front_settings(&config, &secret),
            http_channel.clone(),
            outbound.clone(),
        );
        admin::check_site(&config)?;
        if let Some(risk) = config.risk() {
            tracing::warn!("{risk}");
        }
        let (sources, zones) = Sources::load(&config, &front, is_replacing)?;
        let counters = Counters::default();
        sources.count_bad_zones(&counters);

        let (disk, handover) = store.await?;
        settings.is_handed_over = handover.is_some();
        let (engine, messages) = Mailbox::new();
        let mailbox = engine.clone();
        let listener = Box::new(move |event| mailbox.tell(driver::event_of(event)));
        let mut tasks = JoinSet::new();
        let mesh = Mesh::start(disk, settings, listener, &mut tasks).await;
        let shared = Arc::new(Shared {
            mesh: mesh.with_context(|| cannot_open(&config))?,
            config,
            operator,
            ready: false.into(),
            stopping: false.into(),
            engine,
            dns_channel: Arc::default(),
            http_channel,
            outbound,
            front: Arc::new(front),
            plugins: Plugins::new(),
            counters,
        });

        let inherited_failures = handover
            .as_ref()
            .map(|state| state.failing.clone())
            .unwrap_or_default();
        let start = driver::Start {
            atlas: sources.atlas(),
            zones,
            secret,
            inherited_failures,
        };
        let driver = DriverThread::spawn(Driver::new(shared.clone(), start)?, messages)?;
        let mut control = Self {
            shared,
            tasks,
            driver,
        };
        let answering = control.go_live(sockets, handover).await?;
        control.tasks.spawn(sources.watch(control.shared.clone()));
        Ok((control, answering))
    }

    async fn go_live(
        &mut self,
        mut sockets: Sockets,
        handover: Option<HandoverState>,
    ) -> Result<Answering> {
        let shared = &self.shared;
        let started = Instant::now();
        let mut admin_server = admin::Server::default();
        // While an earlier process answers, this one must not say that it is not ready.
        if handover.is_none() {
            admin::serve(
                std::mem::take(&mut sockets.admin),
                shared,
                &mut admin_server,
            )?;
        }
        shared.mesh.enter().await?;
        if handover.is_some_and(|state| state.had_quorum) {
            let patience = QUORUM_PATIENCE.saturating_sub(started.elapsed());
            let reached = shared.mesh.await_quorum(patience).await;
            reached.map_err(|cause| {
                anyhow!("it would leave the node cut off from the mesh: {cause}")
            })?;
        }
        // Until then, a forbidden pair could be answered, and a host has no addresses.
        shared.engine.await_costs(None, COSTS_PATIENCE).await;

        let Sockets {
            dns,
            dns_top,
            update,
            admin,
            http,
            https,
            ..
        } = sockets;
        let listeners = ClientListeners {
            dns,
            dns_top,
            http,
            https,
        };
        let mut answering = Answering::start(listeners, shared)?;
        shared.engine.tell(Event::Ready);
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
            () = self.driver.ended() => Interruption::Failure(anyhow!("the planner has stopped")),
            ended = self.tasks.join_next() => {
                Interruption::Failure(anyhow!("a listener has stopped: {ended:?}"))
            }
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
        shared.dns_channel.publish(Default::default());
        shared.http_channel.publish(Default::default());
        let disk = open_store(&shared.config)?;
        donar_mesh::give_way(disk, rival)
            .await
            .with_context(|| cannot_open(&shared.config))
    }

    /// What a successor needs to know that is not in the store.
    pub async fn handover_state(&self) -> HandoverState {
        HandoverState {
            failing: self.shared.engine.failures().await.unwrap_or_default(),
            had_quorum: self.shared.mesh.check_quorum().is_ok(),
        }
    }

    /// Leaves the store free for another process.
    pub async fn stop(mut self) {
        self.shared.stopping.store(true, Relaxed);
        self.tasks.shutdown().await;
        self.driver.stop().await;
        self.shared.mesh.shut_down().await;
    }
}

pub fn open_store(config: &Config) -> Result<Disk> {
    Disk::open(&config.data).with_context(|| cannot_open(config))
}

fn cannot_open(config: &Config) -> String {
    format!("cannot open the store in {}", config.data.display())
}

fn front_settings(config: &Config, secret: &[u8; 32]) -> donar_http::Settings {
    donar_http::Settings {
        zone: config.zone.to_string(),
        trusted_proxies: config.trusted_proxies.clone(),
        proxy_timeout: config.proxy_timeout,
        labels: Arc::new(Labels::new(secret)),
    }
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
        let key = donar_client::keys::read_key(&mesh.key).context("mesh.key")?;
        let bound = socket.local_addr()?;
        settings.member.address = Some(mesh.advertise.unwrap_or(bound));
        settings.network = Some((socket, key));
        settings.join = mesh.join.clone();
    }
    Ok(settings)
}
