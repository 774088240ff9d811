//! The running node's side of a reload.

use super::{Connection, Greeting, Outcome, Request, SOCKET_NAME, child};
use crate::{local_socket, systemd};
use anyhow::Result;
use rustix::process::Pid;
use std::io;
use std::path::Path;
use std::time::Duration;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// The pause after failing to accept, most likely for want of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// How long a node that has been replaced waits for clients to take their outcome.
const OUTCOME_TIMEOUT: Duration = Duration::from_secs(5);

/// Where the running node hears requests to reload.
pub struct Listener(UnixListener);

impl Listener {
    /// Binds the socket. Only the process that holds the store may do so.
    pub fn open(data: &Path) -> io::Result<Self> {
        local_socket::bind(data, SOCKET_NAME).map(Self)
    }

    /// Waits for a client to connect.
    pub async fn accept(&self) -> UnixStream {
        loop {
            match self.0.accept().await {
                Ok((stream, _)) => return stream,
                Err(_) => sleep(ACCEPT_RETRY).await,
            }
        }
    }
}

/// The requests that wait for their outcome.
#[derive(Default)]
pub struct Requests {
    tasks: JoinSet<()>,
    /// Changes once, when a process has taken over.
    successor: watch::Sender<Option<Pid>>,
}

impl Requests {
    /// Greets a client and carries out its request, in a task of its own.
    pub fn serve(&mut self, stream: UnixStream) {
        // Frees the tasks that have ended.
        while self.tasks.try_join_next().is_some() {}
        let successor = self.successor.subscribe();
        self.tasks.spawn(async {
            if let Err(error) = serve_client(stream, successor).await {
                tracing::debug!("a client of {SOCKET_NAME} got no outcome: {error:#}");
            }
        });
    }

    /// Tells those who wait that `successor` has taken over.
    pub async fn finish(self, successor: Option<Pid>) {
        self.successor.send_replace(successor);
        let _ = timeout(OUTCOME_TIMEOUT, self.tasks.join_all()).await;
    }
}

async fn serve_client(
    stream: UnixStream,
    mut successor: watch::Receiver<Option<Pid>>,
) -> Result<()> {
    local_socket::check_user(&stream)?;
    let mut connection = Connection::new(stream);
    connection.send(&greeting()).await?;
    let outcome = tokio::select! {
        biased;
        _ = successor.changed() => overtaken(),
        request = connection.receive() => match request? {
            Request::Reload => reload(successor).await,
        },
    };
    Ok(connection.send(&outcome).await?)
}

fn greeting() -> Greeting {
    let words: Vec<String> = child::command_line()
        .map(|word| word.display().to_string())
        .collect();
    Greeting {
        is_supervised: systemd::supervises_this_process(),
        command: words.join(" "),
    }
}

/// Starts a successor, and waits until it fails or some process takes over.
async fn reload(mut successor: watch::Receiver<Option<Pid>>) -> Outcome {
    let child = match child::start_successor() {
        Ok(child) => child,
        Err(error) => {
            return Outcome::Failed {
                cause: format!("{error:#}"),
            };
        }
    };
    let process = child.id;
    tokio::select! {
        biased;
        _ = successor.changed() => {}
        cause = child.failure() => return Outcome::Failed { cause },
    }
    let is_own_child = successor
        .borrow()
        .is_some_and(|id| id.as_raw_pid().cast_unsigned() == process);
    if is_own_child {
        Outcome::TakenOver { process }
    } else {
        overtaken()
    }
}

/// The outcome when another process took over. That one may have read an earlier configuration, so
/// its success is not this request's.
fn overtaken() -> Outcome {
    Outcome::Failed {
        cause: "another process took over first; try again".into(),
    }
}
