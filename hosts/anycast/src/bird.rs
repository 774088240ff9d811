//! Commands to BIRD 2, through its control socket.

use anyhow::{Context, Result, bail};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::{sleep, timeout};

/// How long BIRD has to reply. It is short, since the node goes unwatched meanwhile.
const REPLY_TIME: Duration = Duration::from_millis(500);
/// How often to look whether BIRD has started.
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// The length of the code that starts a line of a reply.
const CODE_DIGITS: usize = 4;

/// A BIRD daemon, and the routes in it that the watchdog controls.
pub struct Bird {
    /// Its control socket.
    pub socket: PathBuf,
    /// The static protocols that hold the prefixes. Each must pass [`is_protocol_name`].
    pub protocols: Vec<String>,
}

/// Whether a name can stand in a command to BIRD as it is.
pub fn is_protocol_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

enum Reply {
    Done,
    Refused(String),
}

impl Bird {
    /// Waits until BIRD runs, and fails if it lacks a protocol. That beats finding out when the
    /// route must go. It announces nothing, so a watchdog that keeps failing flaps no route.
    pub(crate) async fn wait_and_check(&self) -> Result<()> {
        let mut has_warned = false;
        loop {
            let Err(error) = self.tell_each("show protocols").await else {
                return Ok(());
            };
            if !error.downcast_ref().is_some_and(may_be_starting) {
                return Err(error);
            }
            if !has_warned {
                tracing::warn!(cause = format!("{error:#}"), "waiting for BIRD");
            }
            has_warned = true;
            sleep(RETRY_INTERVAL).await;
        }
    }

    /// Announces the prefixes.
    pub async fn announce(&self) -> Result<()> {
        self.tell_each("enable").await
    }

    /// Withdraws the prefixes.
    pub async fn withdraw(&self) -> Result<()> {
        self.tell_each("disable").await
    }

    async fn tell_each(&self, verb: &str) -> Result<()> {
        for protocol in &self.protocols {
            let command = format!("{verb} {protocol}");
            let told = self.tell(&command).await;
            told.with_context(|| {
                format!("BIRD at {} did not take `{command}`", self.socket.display())
            })?;
        }
        Ok(())
    }

    async fn tell(&self, command: &str) -> Result<()> {
        let reply = timeout(REPLY_TIME, exchange(&self.socket, command))
            .await
            .map_err(io::Error::from)??;
        match reply {
            Reply::Done => Ok(()),
            Reply::Refused(cause) => bail!(cause),
        }
    }
}

/// Whether waiting may help. It does not with a socket that this user may not open, for one.
fn may_be_starting(error: &io::Error) -> bool {
    use ErrorKind::{
        BrokenPipe, ConnectionRefused, ConnectionReset, NotFound, TimedOut, UnexpectedEof,
    };
    matches!(
        error.kind(),
        NotFound | ConnectionRefused | ConnectionReset | BrokenPipe | UnexpectedEof | TimedOut
    )
}

/// BIRD greets, and then answers each command. A four-digit code and a space end a reply, and codes
/// from 8000 are errors.
async fn exchange(socket: &Path, command: &str) -> io::Result<Reply> {
    let mut stream = UnixStream::connect(socket).await?;
    stream.write_all(format!("{command}\n").as_bytes()).await?;
    let mut lines = BufReader::new(stream).lines();
    let mut has_greeted = false;
    while let Some(line) = lines.next_line().await? {
        if line.starts_with(['8', '9']) {
            let cause = line.get(CODE_DIGITS + 1..).unwrap_or_default();
            return Ok(Reply::Refused(cause.into()));
        }
        let has_code = line.starts_with(|c: char| c.is_ascii_digit());
        let ends_reply = has_code && line.as_bytes().get(CODE_DIGITS) == Some(&b' ');
        if ends_reply && has_greeted {
            return Ok(Reply::Done);
        }
        has_greeted |= ends_reply;
    }
    Err(io::Error::new(
        ErrorKind::UnexpectedEof,
        "it closed the connection",
    ))
}
