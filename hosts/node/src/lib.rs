//! A mapping node: it ties the core's decisions to sockets, files and the clock.

mod admin;
mod answering;
mod config;
mod control;
mod domains;
mod handover;
mod metrics;
mod planning;
mod plugins;
mod sockets;
mod sources;
mod updates;

pub use config::{Config, Listen};

use answering::Answering;
use anyhow::{Context, Result};
use control::{Control, Shared};
use donar_mesh::Disk;
use handover::Predecessor;
use sockets::Sockets;
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const RESUME_RETRY: Duration = Duration::from_secs(2);

/// A running node.
pub struct Node {
    /// With the addresses really bound, which differ from the configured ones where a port was 0.
    pub config: Config,
    sockets: Vec<OwnedFd>,
    answering: Answering,
    /// `None` once it has made way for a successor.
    control: Option<Control>,
}

impl Node {
    /// Returns once the node answers from all that it has stored. A new node first joins the mesh.
    pub async fn start(config: Config) -> Result<Self> {
        Self::launch(config, Vec::new(), false).await
    }

    /// As [`start`](Self::start), but takes the place of a node that runs on the same data folder.
    pub async fn replace(config: Config) -> Result<Self> {
        raise_file_limit();
        let found = Predecessor::find(&config.data).await.context("cannot take the running node's place")?;
        let Some((mut predecessor, sockets)) = found else { return Self::start(config).await };
        let disk = async {
            predecessor.take_store().await;
            control::open_store(&config)
        };
        let node = Self::assemble(config.clone(), sockets, disk, true).await?;
        predecessor.dismiss().await;
        Ok(node)
    }

    async fn launch(config: Config, inherited: Vec<OwnedFd>, is_covered: bool) -> Result<Self> {
        raise_file_limit();
        let disk = control::open_store(&config)?;
        Self::assemble(config, inherited, async { Ok(disk.clone()) }, is_covered).await.inspect_err(|_| disk.close())
    }

    async fn assemble(
        mut config: Config,
        inherited: Vec<OwnedFd>,
        disk: impl Future<Output = Result<Disk>>,
        is_covered: bool,
    ) -> Result<Self> {
        let opened = Sockets::open(&mut config, inherited)?;
        let sockets = opened.copies()?;
        let (control, answering) = Control::start(config.clone(), opened, disk, is_covered).await?;
        handover::notify_supervisor();
        Ok(Self { config, sockets, answering, control: Some(control) })
    }

    /// Resolves when another process has taken this one's place, or when it can no longer do its job.
    pub async fn run(&mut self) -> Result<()> {
        loop {
            let Some(control) = &mut self.control else {
                if let Err(error) = self.resume().await {
                    tracing::error!("cannot resume, so this node answers by its last rules: {error:#}");
                    tokio::time::sleep(RESUME_RETRY).await;
                }
                continue;
            };
            let door = control.door.clone();
            let admitted = tokio::select! {
                failure = control.failure() => return Err(failure),
                failure = self.answering.failure() => return Err(failure),
                admitted = door.admit(&self.sockets) => admitted,
            };
            drop(door);
            let successor = admitted.inspect_err(|error| tracing::warn!("a new process did not take over: {error:#}"));
            if let Ok(successor) = successor
                && let Some(control) = self.control.take()
            {
                control.stop().await;
                if successor.takes_over().await {
                    tracing::info!("a new process has taken over");
                    return Ok(());
                }
                tracing::warn!("a new process failed while it took over, so this one resumes");
            }
        }
    }

    async fn resume(&mut self) -> Result<()> {
        let sockets = self.sockets.iter().map(OwnedFd::try_clone).collect::<Result<_, _>>()?;
        let fresh = Self::launch(self.config.clone(), sockets, true).await?;
        std::mem::replace(self, fresh).answering.close().await;
        Ok(())
    }

    pub async fn shut_down(self) {
        if let Some(control) = &self.control {
            control.shared.ready.store(false, Relaxed);
            tokio::time::sleep(self.config.shutdown_delay).await;
        }
        drop(self.sockets);
        self.answering.close().await;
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
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
}

/// Makes a stopped node a cluster of its own, with all of its data.
pub async fn recover(config: &Config) -> Result<()> {
    let recovered = async { donar_mesh::recover(Disk::open(&config.data)?).await };
    recovered.await.with_context(|| format!("cannot recover the store in {}", config.data.display()))
}
