//! Lets a new process take a running node's place, through a Unix socket in the data folder.
//!
//! The old process lends its sockets, and later closes the store. It answers from its last rules
//! until the new one answers too. A hang-up calls the whole thing off.
//!
//! Each message is one byte:
//!
//! | The new process sends | The old process replies |
//! |---|---|
//! | [`VERSION`] | [`SOCKET`] for each listening socket, then [`ALL_SENT`] |
//! | [`RELEASE`] | [`RELEASED`], and a [`HandoverState`] |
//! | [`ANSWERING`] | Nothing; it finishes its connections and ends |
//!
//! The new process holds a [`Predecessor`], and the old one a [`Successor`].

use crate::{local_socket, systemd};
use anyhow::{Context, Result, bail, ensure};
use donar_core::id::ReplicaId;
use donar_core::wire::{TooNew, v1};
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use rustix::process::{Pid, Signal, kill_process};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;

/// The socket's name in the data folder.
pub const SOCKET_NAME: &str = "handover.sock";

/// The version of this protocol.
const VERSION: u8 = 1;
/// Carries one socket, as ancillary data.
const SOCKET: u8 = b's';
/// No more sockets follow.
const ALL_SENT: u8 = b'e';
/// Asks the old process to close the store.
const RELEASE: u8 = b'r';
/// The store is closed. A four-byte length follows, and then a [`HandoverState`].
const RELEASED: u8 = b'c';
/// The new process answers queries, so the old one may end.
const ANSWERING: u8 = b'a';

/// How long each of the new process's two steps may take. It outlasts the wait for plugins' costs.
const STEP_TIMEOUT: Duration = Duration::from_secs(120);
/// A disk that takes a file of this size is not full.
const TRIAL_FILE_BYTES: usize = 1 << 20;
/// Room for the ancillary data that carries one socket.
const ANCILLARY_BYTES: usize = rustix::cmsg_space!(ScmRights(1));

const OUTSIDE_THE_UNIT: &str =
    "systemd would not follow a process outside the node's unit; use `systemctl reload`";

/// What the old process knows that the store does not.
#[derive(Clone, Default)]
pub struct HandoverState {
    /// The replicas that fail its checks, and why.
    pub failing: BTreeMap<ReplicaId, String>,
    /// Whether it reached a majority of voters. If so, the new process has to reach one too.
    pub had_quorum: bool,
}

/// A [`HandoverState`] as release 1 has it. Either process may be that release.
type HandoverStateV1 = (v1::Map<v1::ReplicaId, String>, bool);

impl HandoverState {
    fn encode(&self) -> Result<Vec<u8>, TooNew> {
        v1::encode::<HandoverStateV1, _>(&(self.failing.clone(), self.had_quorum))
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (failing, had_quorum) = v1::decode::<HandoverStateV1, _>(bytes).ok()?;
        Some(Self {
            failing,
            had_quorum,
        })
    }
}

/// Reads one message, and fails if it is another.
async fn expect(stream: &mut UnixStream, message: u8) -> io::Result<()> {
    if stream.read_u8().await? == message {
        Ok(())
    } else {
        Err(ErrorKind::InvalidData.into())
    }
}

/// The running node, as the new process sees it.
pub struct Predecessor(UnixStream);

impl Predecessor {
    /// Connects to the node that runs on this folder, and takes copies of its sockets.
    /// `None` if there is no such node.
    pub async fn find(data: &Path) -> Result<Option<(Self, Vec<OwnedFd>)>> {
        match Self::connect(data).await {
            // A node that resumes after a failed handover opens a new listener, and so drops the
            // connections that waited at the old one.
            Err(error) if was_reset(&error) => Self::connect(data).await,
            found => found,
        }
    }

    async fn connect(data: &Path) -> Result<Option<(Self, Vec<OwnedFd>)>> {
        let Some(mut stream) = local_socket::connect(data, SOCKET_NAME).await? else {
            return Ok(None);
        };
        // A node of release 1 does not refuse this itself.
        if let Some(node) = local_socket::peer_process(&stream) {
            let is_out_of_reach = systemd::supervises(node) && systemd::is_in_another_unit(node);
            ensure!(!is_out_of_reach, OUTSIDE_THE_UNIT);
        }
        stream.write_u8(VERSION).await?;
        let mut sockets = Vec::new();
        loop {
            let message = stream
                .async_io(Interest::READABLE, || receive_socket(&stream))
                .await?;
            match message {
                (SOCKET, Some(socket)) => sockets.push(socket),
                (ALL_SENT, None) => return Ok(Some((Self(stream), sockets))),
                _ => bail!("it refused; its log says why"),
            }
        }
    }

    /// Asks it to close the store, and returns once it has. One that has ended meanwhile has
    /// closed the store too, but leaves no state.
    pub async fn take_store(&mut self) -> HandoverState {
        let Ok(bytes) = self.request_release().await else {
            return HandoverState::default();
        };
        HandoverState::decode(&bytes).unwrap_or_default()
    }

    /// Returns the bytes of its [`HandoverState`].
    async fn request_release(&mut self) -> io::Result<Vec<u8>> {
        self.0.write_u8(RELEASE).await?;
        expect(&mut self.0, RELEASED).await?;
        let length = self.0.read_u32().await?;
        let mut bytes = vec![0; length as usize];
        self.0.read_exact(&mut bytes).await?;
        Ok(bytes)
    }

    /// Tells it that this process answers queries now.
    pub async fn dismiss(mut self) {
        let _ = self.0.write_u8(ANSWERING).await;
    }
}

fn was_reset(error: &anyhow::Error) -> bool {
    matches!(
        error.downcast_ref().map(io::Error::kind),
        Some(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
    )
}

/// Reads one message, and the socket that it carries, if any.
fn receive_socket(stream: &UnixStream) -> io::Result<(u8, Option<OwnedFd>)> {
    let mut byte = [0];
    let mut space = [MaybeUninit::uninit(); ANCILLARY_BYTES];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    net::recvmsg(
        stream,
        &mut [IoSliceMut::new(&mut byte)],
        &mut control,
        RecvFlags::CMSG_CLOEXEC,
    )?;
    let socket = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
        _ => None,
    });
    Ok((byte[0], socket))
}

/// Where the running node waits for its successor.
pub struct HandoverListener {
    listener: UnixListener,
    data: PathBuf,
}

impl HandoverListener {
    /// Binds the socket. Only the process that holds the store may do so.
    pub fn open(data: &Path) -> io::Result<Self> {
        Ok(Self {
            listener: local_socket::bind(data, SOCKET_NAME)?,
            data: data.into(),
        })
    }

    /// Waits for a new process to connect.
    pub async fn accept(&self) -> io::Result<UnixStream> {
        Ok(self.listener.accept().await?.0)
    }

    /// Resolves when the process has taken copies of the sockets, and is ready for the store.
    pub async fn admit(
        &self,
        stream: io::Result<UnixStream>,
        sockets: &[OwnedFd],
    ) -> Result<Successor> {
        let stream = stream?;
        local_socket::check_user(&stream)?;
        let process = local_socket::peer_process(&stream);
        // The process is named only once it has passed the checks, so that a refusal does not kill
        // it.
        let mut successor = Successor {
            stream,
            process: None,
        };
        expect(&mut successor.stream, VERSION)
            .await
            .context("it speaks another version")?;
        let is_outsider =
            systemd::supervises_this_process() && process.is_some_and(systemd::is_in_another_unit);
        ensure!(!is_outsider, OUTSIDE_THE_UNIT);
        let data = self.data.clone();
        tokio::task::spawn_blocking(move || try_writing(&data))
            .await?
            .context("it could not use the data folder")?;
        successor.process = process;
        for socket in sockets {
            successor
                .stream
                .async_io(Interest::WRITABLE, || {
                    send_socket(&successor.stream, socket)
                })
                .await?;
        }
        successor.exchange(&[ALL_SENT], RELEASE).await?;
        Ok(successor)
    }
}

/// Checks that the folder has room. On a full disk neither process could open the store once it
/// is closed.
fn try_writing(data: &Path) -> io::Result<()> {
    let trial = data.join("handover.trial");
    let written = std::fs::write(&trial, vec![0; TRIAL_FILE_BYTES]);
    let removed = std::fs::remove_file(&trial);
    written.and(removed)
}

fn send_socket(stream: &UnixStream, socket: &OwnedFd) -> io::Result<usize> {
    let sockets = [socket.as_fd()];
    let mut space = [MaybeUninit::uninit(); ANCILLARY_BYTES];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&sockets));
    Ok(net::sendmsg(
        stream,
        &[IoSlice::new(&[SOCKET])],
        &mut control,
        SendFlags::NOSIGNAL,
    )?)
}

/// The new process, as the running node sees it.
///
/// Dropping this halfway kills the process: either it hangs, or the node has been told to stop.
pub struct Successor {
    stream: UnixStream,
    /// The process to kill on a drop.
    process: Option<Pid>,
}

impl Successor {
    /// The id of the new process, if this one can see it.
    pub fn process(&self) -> Option<Pid> {
        self.process
    }

    /// Tells the new process that the store is closed. Succeeds once that process answers queries.
    pub async fn take_over(mut self, state: &HandoverState) -> Result<()> {
        let bytes = state.encode()?;
        let mut message = vec![RELEASED];
        message.extend((bytes.len() as u32).to_be_bytes());
        message.extend(bytes);
        self.exchange(&message, ANSWERING).await?;
        self.process = None;
        Ok(())
    }

    /// Sends a message, and waits for this reply.
    async fn exchange(&mut self, message: &[u8], reply: u8) -> Result<()> {
        let exchange = async {
            self.stream.write_all(message).await?;
            expect(&mut self.stream, reply).await
        };
        let Ok(result) = timeout(STEP_TIMEOUT, exchange).await else {
            bail!("it took too long, and is killed");
        };
        if result.is_err() {
            // A process that has hung up is about to say why, so it is not killed.
            self.process = None;
            bail!("it gave up");
        }
        Ok(())
    }
}

impl Drop for Successor {
    fn drop(&mut self) {
        if let Some(process) = self.process {
            let _ = kill_process(process, Signal::KILL);
        }
    }
}
