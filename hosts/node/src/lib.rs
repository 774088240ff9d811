//! A mapping node: it ties the core's engine to sockets, files and the clock.
//!
//! `control` starts what makes the rules: the mesh, the `driver` of the engine, and the listener
//! for `updates`. `answering` runs the servers that clients meet. The [`Node`] holds both, and can
//! hand its sockets and its store over to a new process.

mod admin;
mod answering;
mod config;
mod control;
mod counters;
mod domains;
mod driver;
mod handover;
mod local_socket;
mod mailbox;
mod metrics;
mod plugins;
pub mod reload;
mod shared;
mod sockets;
mod sources;
mod systemd;
mod updates;
mod watch;

pub use config::{Config, Listen};

use answering::Answering;
use anyhow::{Context, Result};
use control::{Control, Interruption};
use donar_mesh::Disk;
use handover::{HandoverListener, HandoverState, Predecessor};
use sockets::Sockets;
use std::os::fd::OwnedFd;
use std::time::Duration;
use tokio::task::JoinSet;

const RESUME_RETRY: Duration = Duration::from_secs(2);

/// A running node.
pub struct Node {
    /// With the addresses really bound, which differ from the configured ones where a port was 0.
    pub config: Config,
    sockets: Vec<OwnedFd>,
    handovers: HandoverListener,
    reloads: reload::Listener,
    answering: Answering,
    /// `None` once it has made way for a successor, or is about to join another cluster.
    control: Option<Control>,
    /// Finishes the connections that were open when it resumed after a failed handover.
    draining: JoinSet<()>,
    is_replaced: bool,
}

impl Node {
    /// Returns once the node answers from all that it has stored. A new node first joins the mesh.
    pub async fn start(config: Config) -> Result<Self> {
        Self::launch(config, Vec::new(), None).await
    }

    /// As [`start`](Self::start), but takes the place of a node that runs on the same data folder.
    pub async fn replace(config: Config) -> Result<Self> {
        raise_file_limit();
        let found = Predecessor::find(&config.data)
            .await
            .context("cannot take the running node's place")?;
        let Some((mut predecessor, sockets)) = found else {
            return Self::start(config).await;
        };
        let store = async {
            let handover_state = predecessor.take_store().await;
            Ok((control::open_store(&config)?, Some(handover_state)))
        };
        let node = Self::assemble(config.clone(), sockets, store).await?;
        predecessor.dismiss().await;
        node.confirm_start();
        Ok(node)
    }

    async fn launch(
        config: Config,
        inherited: Vec<OwnedFd>,
        handover_state: Option<HandoverState>,
    ) -> Result<Self> {
        raise_file_limit();
        let disk = control::open_store(&config)?;
        let store = async { Ok((disk.clone(), handover_state)) };
        let node = Self::assemble(config, inherited, store)
            .await
            .inspect_err(|_| disk.close())?;
        node.confirm_start();
        Ok(node)
    }

    /// No earlier process will want the store back, so the cluster's feature level may rise.
    fn confirm_start(&self) {
        if let Some(control) = &self.control {
            control.shared.mesh.confirm_start();
        }
    }

    async fn assemble(
        mut config: Config,
        inherited: Vec<OwnedFd>,
        store: impl Future<Output = Result<(Disk, Option<HandoverState>)>>,
    ) -> Result<Self> {
        let opened = Sockets::open(&mut config, inherited)?;
        let sockets = opened.copies()?;
        let (control, answering) = Control::start(config.clone(), opened, store).await?;
        let reloads =
            reload::Listener::open(&config.data).context("data: cannot make reload.sock")?;
        let handovers =
            HandoverListener::open(&config.data).context("data: cannot make handover.sock")?;
        systemd::notify_ready();
        Ok(Self {
            config,
            sockets,
            handovers,
            reloads,
            answering,
            control: Some(control),
            draining: JoinSet::new(),
            is_replaced: false,
        })
    }

    /// Resolves when another process has taken this one's place, or when it can no longer do its job.
    pub async fn run(&mut self) -> Result<()> {
        let mut handover_state = HandoverState::default();
        let mut requests = reload::Requests::default();
        let successor = loop {
            if self.control.is_none()
                && let Err(error) = self.resume(&handover_state).await
            {
                tracing::error!("cannot resume, so this node answers by its last rules: {error:#}");
            }
            let (handovers, is_whole) = (&self.handovers, self.control.is_some());
            let connection = tokio::select! {
                Some(interruption) = async { Some(self.control.as_mut()?.interruption().await) } => {
                    self.handle(interruption).await?;
                    continue;
                }
                failure = self.answering.failure() => return Err(failure),
                () = tokio::time::sleep(RESUME_RETRY), if !is_whole => continue,
                client = self.reloads.accept() => {
                    requests.serve(client);
                    continue;
                }
                connection = handovers.accept() => connection,
            };
            let handover = async {
                let successor = handovers.admit(connection, &self.sockets).await?;
                if let Some(control) = self.control.take() {
                    handover_state = control.handover_state().await;
                    control.stop().await;
                }
                let process = successor.process();
                successor.take_over(&handover_state).await.map(|()| process)
            };
            match handover.await {
                Ok(process) => break process,
                Err(error) => tracing::warn!("a new process did not take over: {error:#}"),
            }
        };
        self.is_replaced = true;
        tracing::info!("a new process has taken over");
        requests.finish(successor).await;
        Ok(())
    }

    async fn handle(&mut self, interruption: Interruption) -> Result<()> {
        match interruption {
            Interruption::Failure(failure) => Err(failure),
            Interruption::Rival(rival) => match self.control.take() {
                Some(control) => control.give_way(&rival).await,
                None => Ok(()),
            },
        }
    }

    async fn resume(&mut self, handover_state: &HandoverState) -> Result<()> {
        let sockets = self
            .sockets
            .iter()
            .map(OwnedFd::try_clone)
            .collect::<Result<_, _>>()?;
        let fresh = Self::launch(
            self.config.clone(),
            sockets,
            Some(HandoverState {
                had_quorum: false,
                ..handover_state.clone()
            }),
        )
        .await?;
        let stale = std::mem::replace(self, fresh);
        self.draining = stale.draining;
        self.draining.spawn(stale.answering.make_way());
        Ok(())
    }

    pub async fn shut_down(self) {
        if !self.is_replaced {
            self.answering.announce_stop().await;
        }
        drop((self.sockets, self.handovers, self.reloads));
        if self.is_replaced {
            self.answering.make_way().await;
            self.draining.join_all().await;
        } else {
            self.answering.stop().await;
        }
        if let Some(control) = self.control {
            control.stop().await;
        }
        tracing::info!("stopped");
    }
}

/// The usual soft limit of 1,024 files is far below the connection limits.
pub fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum,
            ..files
        },
    );
}

/// Makes a stopped node a cluster of its own, with all of its data.
pub async fn recover(config: &Config) -> Result<()> {
    let recovered = async { donar_mesh::recover(Disk::open(&config.data)?).await };
    recovered
        .await
        .with_context(|| format!("cannot recover the store in {}", config.data.display()))
}
