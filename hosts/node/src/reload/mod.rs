//! A reload: the running node starts its own successor, and tells whoever asked how that went.
//!
//! As the node's child, the successor has its user, limits and cgroup, so systemd accepts it as the
//! main process. It takes over by the [handover](crate::handover) protocol.
//!
//! On `reload.sock` each message is a line of JSON. The node sends a [`Greeting`]. The client hangs
//! up or sends a [`Request`], and then gets an [`Outcome`].

mod child;
mod client;
mod server;

pub use child::{report_failure, start_successor};
pub use client::{RunningNode, request};
pub(crate) use server::{Listener, Requests};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{self, ErrorKind};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

const SOCKET_NAME: &str = "reload.sock";
/// The most that is read of one line.
const MESSAGE_BYTES: u64 = 1 << 20;

/// What the node says first on each connection.
#[derive(Serialize, Deserialize)]
struct Greeting {
    /// Whether systemd follows the node's process.
    is_supervised: bool,
    /// What a reload runs.
    command: String,
}

/// What a client asks for.
#[derive(Serialize, Deserialize)]
enum Request {
    Reload,
}

/// How a reload ended.
#[derive(Serialize, Deserialize)]
enum Outcome {
    TakenOver { process: u32 },
    Failed { cause: String },
}

/// Either end of a connection on `reload.sock`.
struct Connection(BufReader<UnixStream>);

impl Connection {
    fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let line = serde_json::to_string(message)? + "\n";
        self.0.write_all(line.as_bytes()).await
    }

    async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let mut line = String::new();
        (&mut self.0)
            .take(MESSAGE_BYTES)
            .read_line(&mut line)
            .await?;
        if line.is_empty() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(serde_json::from_str(&line)?)
    }
}
