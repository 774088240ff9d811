//! A mapping node: it ties the core's engine to sockets, files and the clock.
//!
//! `control` starts what makes the rules: the mesh, the `driver` of the engine, and the listener
//! for `updates`. `answering` runs the servers that clients meet. The [`Node`] holds both, and can
//! hand its sockets and its store over to a new process.

mod admin;
mod answering;
mod check;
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
mod zone_files;

pub use check::{Findings, FoundZone, check};
pub use config::{Config, Listen};
pub use sources::reload_files;

use answering::Answering;
use anyhow::{Context, Result};
use control::{Control, Interruption};
use donar_mesh::Disk;
use handover::{HandoverListener, HandoverState, Predecessor};
use rustix::process::{Pid, Resource, getrlimit, setrlimit};
use sockets::Sockets;
use std::io;
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::time::Duration;
use tokio::net::UnixStream;
use tokio::task::JoinSet;

/// How long a node that could not resume waits before it tries again.
const RESUME_RETRY: Duration = Duration::from_secs(2);

/// An `async fn` is compiled in each crate that awaits it. The node's large ones are boxed, so
/// that they are compiled once, here, and the command line need not be optimised.
type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + 'a>>;

/// A running node.
pub struct Node {
    /// Its configuration, with the addresses really bound. They differ where a port was 0.
    pub config: Config,
    /// A copy of each listening socket, for a successor or for resuming.
    sockets: Vec<OwnedFd>,
    handovers: HandoverListener,
    reloads: reload::Listener,
    answering: Answering,
    /// `None` once the node has released its store, for a successor or to join another cluster.
    control: Option<Control>,
    /// Finishes the connections that were open when it resumed after a failed handover.
    draining: JoinSet<()>,
    /// Whether a successor answers on the sockets.
    is_replaced: bool,
}

impl Node {
    /// Starts a node, and returns once it answers from all that it has stored. A new node first
    /// joins the mesh.
    #[inline(never)]
    pub fn start(config: Config) -> Boxed<'static, Self> {
        Box::pin(Self::launch(config, Vec::new(), None))
    }

    /// As [`start`](Self::start), but takes the place of a node that runs on the same data folder.
    #[inline(never)]
    pub fn replace(config: Config) -> Boxed<'static, Self> {
        Box::pin(Self::take_over(config))
    }

    async fn take_over(config: Config) -> Result<Self> {
        raise_file_limit();
        let found = Predecessor::find(&config.data)
            .await
            .context("cannot take the running node's place")?;
        let Some((mut predecessor, sockets)) = found else {
            return Self::start(config).await;
        };
        let store = async {
            let handover_state = predecessor.take_store().await;
            let disk = control::open_store(&config)?;
            Ok((disk, Some(handover_state)))
        };
        let is_replacing = true;
        let node = Self::assemble(config.clone(), sockets, is_replacing, store).await?;
        predecessor.dismiss().await;
        node.confirm_start();
        Ok(node)
    }

    /// Starts on a store that no process holds, and leaves it closed on failure.
    async fn launch(
        config: Config,
        inherited: Vec<OwnedFd>,
        handover_state: Option<HandoverState>,
    ) -> Result<Self> {
        raise_file_limit();
        let disk = control::open_store(&config)?;
        let store = async { Ok((disk.clone(), handover_state)) };
        let is_replacing = false;
        let assembled = Self::assemble(config, inherited, is_replacing, store).await;
        if assembled.is_err() {
            disk.close();
        }
        let node = assembled?;
        node.confirm_start();
        Ok(node)
    }

    /// No earlier process will want the store back, so the cluster's feature level may rise.
    fn confirm_start(&self) {
        if let Some(control) = &self.control {
            control.shared.mesh.confirm_start();
        }
    }

    /// Opens the sockets and starts every part. `store` is awaited as late as possible, since a
    /// predecessor takes no updates from then on.
    async fn assemble(
        mut config: Config,
        inherited: Vec<OwnedFd>,
        is_replacing: bool,
        store: impl Future<Output = Result<(Disk, Option<HandoverState>)>>,
    ) -> Result<Self> {
        let opened = Sockets::open(&mut config, inherited)?;
        let sockets = opened.copies()?;
        let (control, answering) =
            Control::start(config.clone(), opened, is_replacing, store).await?;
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

    /// Runs until another process has taken this one's place, or fails when the node can no longer
    /// do its job.
    #[inline(never)]
    pub fn run(&mut self) -> Boxed<'_, ()> {
        Box::pin(self.run_until_replaced())
    }

    async fn run_until_replaced(&mut self) -> Result<()> {
        let mut handover_state = HandoverState::default();
        let mut reload_requests = reload::Requests::default();
        let successor = loop {
            if self.control.is_none() {
                self.try_to_resume(&handover_state).await;
            }
            let must_resume = self.control.is_none();
            let connection = tokio::select! {
                interruption = interruption_of(self.control.as_mut()) => {
                    self.handle_interruption(interruption).await?;
                    continue;
                }
                failure = self.answering.failure() => return Err(failure),
                () = tokio::time::sleep(RESUME_RETRY), if must_resume => continue,
                client = self.reloads.accept() => {
                    reload_requests.serve(client);
                    continue;
                }
                connection = self.handovers.accept() => connection,
            };
            match self.hand_over(connection, &mut handover_state).await {
                Ok(process) => break process,
                Err(error) => tracing::warn!("a new process did not take over: {error:#}"),
            }
        };
        self.is_replaced = true;
        tracing::info!("a new process has taken over");
        reload_requests.finish(successor).await;
        Ok(())
    }

    /// Gives the sockets and then the store to the process that has connected, and returns its id.
    /// `state` keeps what was handed over, so that the node can resume if that process fails.
    async fn hand_over(
        &mut self,
        connection: io::Result<UnixStream>,
        state: &mut HandoverState,
    ) -> Result<Option<Pid>> {
        let successor = self.handovers.admit(connection, &self.sockets).await?;
        if let Some(control) = self.control.take() {
            *state = control.handover_state().await;
            control.stop().await;
        }
        let process = successor.process();
        successor.take_over(state).await?;
        Ok(process)
    }

    async fn handle_interruption(&mut self, interruption: Interruption) -> Result<()> {
        match interruption {
            Interruption::Failure(failure) => Err(failure),
            Interruption::Rival(rival) => match self.control.take() {
                Some(control) => control.give_way(&rival).await,
                None => Ok(()),
            },
        }
    }

    async fn try_to_resume(&mut self, handover_state: &HandoverState) {
        if let Err(error) = self.resume(handover_state).await {
            tracing::error!("cannot resume, so this node answers by its last rules: {error:#}");
        }
    }

    /// Takes the store back, by starting a new node on the same sockets and becoming that node.
    async fn resume(&mut self, handover_state: &HandoverState) -> Result<()> {
        let sockets = self
            .sockets
            .iter()
            .map(OwnedFd::try_clone)
            .collect::<Result<_, _>>()?;
        // No other process could carry on instead, so this start must not depend on a quorum.
        let handover_state = HandoverState {
            had_quorum: false,
            ..handover_state.clone()
        };
        let fresh = Self::launch(self.config.clone(), sockets, Some(handover_state)).await?;
        let stale = std::mem::replace(self, fresh);
        self.draining = stale.draining;
        self.draining.spawn(stale.answering.close_for_successor());
        Ok(())
    }

    /// Stops the node, once it has finished the queries and requests that it has taken.
    pub async fn shut_down(self) {
        if !self.is_replaced {
            self.answering.announce_stop().await;
        }
        drop(self.sockets);
        drop(self.handovers);
        drop(self.reloads);
        if self.is_replaced {
            self.answering.close_for_successor().await;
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

/// The next interruption of a node's control part. Without that part, it never resolves.
async fn interruption_of(control: Option<&mut Control>) -> Interruption {
    match control {
        Some(control) => control.interruption().await,
        None => std::future::pending().await,
    }
}

/// Lets this process open as many files as its hard limit allows. The usual soft limit of 1,024 is
/// far below the connection limits.
pub fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    // A node still works under the lower limit.
    let _ = setrlimit(Resource::Nofile, limit);
}

/// Makes a stopped node a cluster of its own, with all of its data.
pub async fn recover(config: &Config) -> Result<()> {
    let cannot_recover = || format!("cannot recover the store in {}", config.data.display());
    let disk = Disk::open(&config.data).with_context(cannot_recover)?;
    donar_mesh::recover(disk).await.with_context(cannot_recover)
}
