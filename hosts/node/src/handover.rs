//! Lets a new process take a running node's place, through a Unix socket in the data folder.
//!
//! The old process lends its sockets, and later closes the store. It answers from its last rules
//! until the new one answers too. Each message is one byte; a hang-up calls the whole thing off.

use anyhow::{Context, Result, ensure};
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
};
use std::fs::File;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::{UnixListener, UnixStream};

const VERSION: u8 = 1;
/// It carries one socket.
const SOCKET: u8 = b's';
const ALL_SENT: u8 = b'e';
const RELEASE: u8 = b'r';
const RELEASED: u8 = b'c';
const ANSWERING: u8 = b'a';

/// A socket's path may have only 107 bytes, so this goes through the open folder.
fn short_path(folder: &File) -> PathBuf {
    format!("/proc/self/fd/{}/handover.sock", folder.as_raw_fd()).into()
}

async fn expect(stream: &mut UnixStream, message: u8) -> io::Result<()> {
    if stream.read_u8().await? == message { Ok(()) } else { Err(ErrorKind::InvalidData.into()) }
}

/// The running node, as the new process sees it.
pub struct Predecessor(UnixStream);

impl Predecessor {
    /// With its sockets. `None` if no node runs on this folder.
    pub async fn find(data: &Path) -> Result<Option<(Self, Vec<OwnedFd>)>> {
        let connected = async { UnixStream::connect(short_path(&File::open(data)?)).await };
        let mut stream = match connected.await {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
                return Ok(None);
            }
            stream => stream?,
        };
        stream.write_u8(VERSION).await?;
        let mut sockets = Vec::new();
        loop {
            match stream.async_io(Interest::READABLE, || receive(&stream)).await? {
                (SOCKET, Some(socket)) => sockets.push(socket),
                (ALL_SENT, None) => return Ok(Some((Self(stream), sockets))),
                _ => anyhow::bail!("it refused; its log says why"),
            }
        }
    }

    /// Returns once it has closed the store. One that has ended meanwhile has closed it too.
    pub async fn take_store(&mut self) {
        let _ = self.0.write_u8(RELEASE).await;
        let _ = expect(&mut self.0, RELEASED).await;
    }

    pub async fn dismiss(mut self) {
        let _ = self.0.write_u8(ANSWERING).await;
    }
}

fn receive(stream: &UnixStream) -> io::Result<(u8, Option<OwnedFd>)> {
    let (mut byte, mut space) = ([0], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    net::recvmsg(stream, &mut [IoSliceMut::new(&mut byte)], &mut control, RecvFlags::CMSG_CLOEXEC)?;
    let socket = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
        _ => None,
    });
    Ok((byte[0], socket))
}

/// Where the running node waits for its successor.
pub struct Door(UnixListener);

impl Door {
    /// Only for the process that holds the store.
    pub fn open(data: &Path) -> io::Result<Self> {
        let folder = File::open(data)?;
        let _ = std::fs::remove_file(short_path(&folder));
        UnixListener::bind(short_path(&folder)).map(Self)
    }

    /// Resolves when a process has taken copies of the sockets, and is ready for the store.
    pub async fn admit(&self, sockets: &[OwnedFd]) -> Result<Successor> {
        let (mut stream, _) = self.0.accept().await?;
        let user = stream.peer_cred()?.uid();
        ensure!(user == 0 || user == rustix::process::geteuid().as_raw(), "it runs as another user");
        expect(&mut stream, VERSION).await.context("it speaks another version")?;
        for socket in sockets {
            stream.async_io(Interest::WRITABLE, || send(&stream, socket)).await?;
        }
        stream.write_u8(ALL_SENT).await?;
        expect(&mut stream, RELEASE).await.ok().context("it gave up")?;
        Ok(Successor(stream))
    }
}

fn send(stream: &UnixStream, socket: &OwnedFd) -> io::Result<usize> {
    let (sockets, mut space) = ([socket.as_fd()], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&sockets));
    Ok(net::sendmsg(stream, &[IoSlice::new(&[SOCKET])], &mut control, SendFlags::NOSIGNAL)?)
}

pub struct Successor(UnixStream);

impl Successor {
    /// Call this once the store is closed. Returns whether the new process has come to answer.
    pub async fn takes_over(mut self) -> bool {
        self.0.write_u8(RELEASED).await.is_ok() && expect(&mut self.0, ANSWERING).await.is_ok()
    }
}

/// Tells systemd, if it is listening, that this process is now the node.
pub fn notify_supervisor() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};
    let Ok(name) = std::env::var("NOTIFY_SOCKET") else { return };
    let address =
        name.strip_prefix('@').map_or_else(|| SocketAddr::from_pathname(&name), SocketAddr::from_abstract_name);
    let news = format!("MAINPID={}\nREADY=1", std::process::id());
    if let Err(error) = address.and_then(|address| UnixDatagram::unbound()?.send_to_addr(news.as_bytes(), &address)) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}
