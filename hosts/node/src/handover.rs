//! Lets a new process take a running node's place, through a Unix socket in the data folder.
//!
//! The old process lends its sockets, and later closes the store. It answers from its last rules
//! until the new one answers too. A hang-up calls the whole thing off.

use crate::{local_socket, systemd};
use anyhow::{Context, Result, ensure};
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

pub const SOCKET_NAME: &str = "handover.sock";

const VERSION: u8 = 1;
/// It carries one socket.
const SOCKET: u8 = b's';
const ALL_SENT: u8 = b'e';
const RELEASE: u8 = b'r';
/// The length of a [`HandoverState`] follows, and then that.
const RELEASED: u8 = b'c';
const ANSWERING: u8 = b'a';

/// For each of the new process's two steps. It outlasts the wait for plugins' costs.
const PATIENCE: Duration = Duration::from_secs(120);

const OUTSIDE_THE_UNIT: &str =
    "systemd would not follow a process outside the node's unit; use `systemctl reload`";

/// What the old process knows that the store does not.
#[derive(Clone, Default)]
pub struct HandoverState {
    /// The replicas that fail its checks, and why.
    pub failing: BTreeMap<ReplicaId, String>,
    pub had_quorum: bool,
}

/// A [`HandoverState`] as release 1 has it. Either process may be that release.
type BequestV1 = (v1::Map<v1::ReplicaId, String>, bool);

impl HandoverState {
    fn encode(&self) -> Result<Vec<u8>, TooNew> {
        v1::encode::<BequestV1, _>(&(self.failing.clone(), self.had_quorum))
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (failing, had_quorum) = v1::decode::<BequestV1, _>(bytes).ok()?;
        Some(Self {
            failing,
            had_quorum,
        })
    }
}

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
    /// With its sockets. `None` if no node runs on this folder.
    pub async fn find(data: &Path) -> Result<Option<(Self, Vec<OwnedFd>)>> {
        let was_reset = |error: &io::Error| {
            matches!(
                error.kind(),
                ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
            )
        };
        match Self::connect(data).await {
            // A node that resumes after a failed handover opens a new handovers, and drops who waited at the old.
            Err(error) if error.downcast_ref().is_some_and(was_reset) => Self::connect(data).await,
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
            match stream
                .async_io(Interest::READABLE, || receive(&stream))
                .await?
            {
                (SOCKET, Some(socket)) => sockets.push(socket),
                (ALL_SENT, None) => return Ok(Some((Self(stream), sockets))),
                _ => anyhow::bail!("it refused; its log says why"),
            }
        }
    }

    /// Returns once it has closed the store. One that has ended meanwhile has closed it too.
    pub async fn take_store(&mut self) -> HandoverState {
        let exchange = async {
            self.0.write_u8(RELEASE).await?;
            expect(&mut self.0, RELEASED).await?;
            let mut bytes = vec![0; self.0.read_u32().await? as usize];
            self.0
                .read_exact(&mut bytes)
                .await
                .map(|_| HandoverState::decode(&bytes))
        };
        exchange.await.ok().flatten().unwrap_or_default()
    }

    pub async fn dismiss(mut self) {
        let _ = self.0.write_u8(ANSWERING).await;
    }
}

fn receive(stream: &UnixStream) -> io::Result<(u8, Option<OwnedFd>)> {
    let (mut byte, mut space) = (
        [0],
        [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))],
    );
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
    /// Only for the process that holds the store.
    pub fn open(data: &Path) -> io::Result<Self> {
        Ok(Self {
            listener: local_socket::bind(data, SOCKET_NAME)?,
            data: data.into(),
        })
    }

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
        let (mut successor, data) = (
            Successor {
                stream,
                process: None,
            },
            self.data.clone(),
        );
        expect(&mut successor.stream, VERSION)
            .await
            .context("it speaks another version")?;
        let is_outsider =
            systemd::supervises_this_process() && process.is_some_and(systemd::is_in_another_unit);
        ensure!(!is_outsider, OUTSIDE_THE_UNIT);
        tokio::task::spawn_blocking(move || try_writing(&data))
            .await?
            .context("it could not use the data folder")?;
        successor.process = process;
        for socket in sockets {
            successor
                .stream
                .async_io(Interest::WRITABLE, || send(&successor.stream, socket))
                .await?;
        }
        successor.tell(&[ALL_SENT], RELEASE).await?;
        Ok(successor)
    }
}

/// On a full disk neither process could open the store once it is closed.
fn try_writing(data: &Path) -> io::Result<()> {
    let trial = data.join("handover.trial");
    std::fs::write(&trial, vec![0; 1 << 20]).and(std::fs::remove_file(&trial))
}

fn send(stream: &UnixStream, socket: &OwnedFd) -> io::Result<usize> {
    let (sockets, mut space) = (
        [socket.as_fd()],
        [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))],
    );
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&sockets));
    Ok(net::sendmsg(
        stream,
        &[IoSlice::new(&[SOCKET])],
        &mut control,
        SendFlags::NOSIGNAL,
    )?)
}

/// The new process. It is killed if this is dropped halfway: it hangs, or the node has been told to stop.
pub struct Successor {
    stream: UnixStream,
    process: Option<Pid>,
}

impl Successor {
    pub fn process(&self) -> Option<Pid> {
        self.process
    }

    /// Call this once the store is closed. Succeeds when the new process has come to answer.
    pub async fn take_over(mut self, handover_state: &HandoverState) -> Result<()> {
        let bytes = handover_state.encode()?;
        self.tell(
            &[&[RELEASED], &(bytes.len() as u32).to_be_bytes()[..], &bytes].concat(),
            ANSWERING,
        )
        .await?;
        self.process = None;
        Ok(())
    }

    async fn tell(&mut self, message: &[u8], reply: u8) -> Result<()> {
        let exchange = async {
            self.stream.write_all(message).await?;
            expect(&mut self.stream, reply).await
        };
        let result = timeout(PATIENCE, exchange)
            .await
            .ok()
            .context("it took too long, and is killed")?;
        // One that has hung up is about to say why.
        self.process.take_if(|_| result.is_err());
        result.ok().context("it gave up")
    }
}

impl Drop for Successor {
    fn drop(&mut self) {
        if let Some(process) = self.process {
            let _ = kill_process(process, Signal::KILL);
        }
    }
}
