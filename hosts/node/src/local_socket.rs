//! Unix sockets in the data folder, by which the processes of one node find each other.

use anyhow::{Result, ensure};
use rustix::process::{Pid, geteuid};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use tokio::net::{UnixListener, UnixStream};

const ROOT: u32 = 0;

/// A path to the socket through the open folder, since a socket's path may have only 107 bytes.
fn short_path(folder: &File, name: &str) -> PathBuf {
    format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()).into()
}

/// Listens on a socket in the data folder. It takes the name from any earlier process, so only
/// the process that holds the store may call it.
pub fn bind(data: &Path, name: &str) -> io::Result<UnixListener> {
    let folder = File::open(data)?;
    let _ = std::fs::remove_file(short_path(&folder, name));
    UnixListener::bind(short_path(&folder, name))
}

/// Connects to a socket in the data folder. `None` if no process listens.
pub async fn connect(data: &Path, name: &str) -> io::Result<Option<UnixStream>> {
    let connected = async {
        let folder = File::open(data)?;
        UnixStream::connect(short_path(&folder, name)).await
    };
    match connected.await {
        Ok(stream) => Ok(Some(stream)),
        Err(error) => match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => Ok(None),
            _ => Err(error),
        },
    }
}

/// Fails unless the peer runs as root or as this process's user.
pub fn check_user(stream: &UnixStream) -> Result<()> {
    let user = stream.peer_cred()?.uid();
    ensure!(
        user == ROOT || user == geteuid().as_raw(),
        "it runs as another user"
    );
    Ok(())
}

/// The process at the other end. `None` if it is in a PID namespace that this one cannot see.
pub fn peer_process(stream: &UnixStream) -> Option<Pid> {
    Pid::from_raw(stream.peer_cred().ok()?.pid()?)
}
