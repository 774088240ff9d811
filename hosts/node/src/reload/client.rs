//! Asks the running node to reload.

use super::{Connection, Greeting, Outcome, Request, SOCKET_NAME, child};
use crate::{handover, local_socket, systemd};
use anyhow::{Context, Result, bail};
use std::io;
use std::path::Path;
use std::time::Duration;

/// Each handover, failed or not, opens a new socket and drops those who waited at the old one.
const CONNECT_ATTEMPTS: usize = 3;
/// How often to look whether this process's own child has taken over.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const FAILED: &str = "the reload failed";

/// A node that is ready to be asked.
pub struct RunningNode {
    connection: Connection,
    greeting: Greeting,
}

impl RunningNode {
    /// The node on this folder, if systemd supervises it but not this process. Only a process that
    /// the node starts itself can take the place of such a node.
    pub async fn out_of_reach(data: &Path) -> Option<Self> {
        if systemd::supervises_this_process() {
            return None;
        }
        // The handover meets any error again, and reports it.
        let node = Self::find(data).await.ok()??;
        node.greeting.is_supervised.then_some(node)
    }

    /// Connects to the node on this folder, with retries. `None` if no node listens.
    async fn find(data: &Path) -> io::Result<Option<Self>> {
        for _ in 1..CONNECT_ATTEMPTS {
            if let Ok(found) = Self::connect(data).await {
                return Ok(found);
            }
        }
        Self::connect(data).await
    }

    async fn connect(data: &Path) -> io::Result<Option<Self>> {
        let Some(stream) = local_socket::connect(data, SOCKET_NAME).await? else {
            return Ok(None);
        };
        let mut connection = Connection::new(stream);
        let greeting = connection.receive().await?;
        Ok(Some(Self {
            connection,
            greeting,
        }))
    }

    /// The command that a reload runs.
    pub fn command(&self) -> &str {
        &self.greeting.command
    }

    /// Asks the node to reload. Returns the id of the new process once it has taken over.
    pub async fn reload(mut self) -> Result<u32> {
        const GONE: &str = "the node stopped during the reload";
        self.connection.send(&Request::Reload).await.context(GONE)?;
        let outcome = self.connection.receive().await.context(GONE)?;
        match outcome {
            Outcome::TakenOver { process } => Ok(process),
            Outcome::Failed { cause } => bail!("{FAILED}: {cause}"),
        }
    }
}

/// Reloads the node that runs on this folder. Returns the id of the new process once it has taken
/// over.
pub async fn request(data: &Path) -> Result<u32> {
    let found = RunningNode::find(data)
        .await
        .with_context(|| format!("cannot reach the node in {}", data.display()))?;
    if let Some(node) = found {
        return node.reload().await;
    }
    if systemd::supervises_this_process() && data.join(handover::SOCKET_NAME).exists() {
        return replace_from_here(data).await;
    }
    bail!(
        "no node in {} takes reloads; one of release 1 needs SIGUSR2",
        data.display()
    )
}

/// Starts the successor from this process, for a node of release 1, which has no `reload.sock`.
/// A unit's reload command runs in the unit's cgroup too, so systemd accepts its child.
async fn replace_from_here(data: &Path) -> Result<u32> {
    let child = child::start_successor()?;
    let process = child.id;
    // A node greets only once it has taken over.
    let greeted = async {
        while !matches!(RunningNode::connect(data).await, Ok(Some(_))) {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    };
    tokio::select! {
        () = greeted => Ok(process),
        cause = child.failure() => bail!("{FAILED}: {cause}"),
    }
}
