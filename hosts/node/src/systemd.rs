//! What a node tells systemd, and what it must know of it.
//!
//! systemd follows one main process, and accepts another only from the unit's own cgroup. If a
//! process outside took over, systemd would see the node end, and start one after another that
//! finds the store in use.

use rustix::process::Pid;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

/// The environment variable in which systemd names the socket that it listens on.
const NOTIFY_SOCKET: &str = "NOTIFY_SOCKET";

/// Whether this process belongs to a unit that listens to it.
pub fn supervises_this_process() -> bool {
    std::env::var_os(NOTIFY_SOCKET).is_some()
}

/// Whether another process belongs to a unit that listens to it. `false` without the right to read
/// its environment.
pub fn supervises(process: Pid) -> bool {
    let environment = std::fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
    let prefix = format!("{NOTIFY_SOCKET}=");
    environment
        .split(|byte| *byte == 0)
        .any(|variable| variable.starts_with(prefix.as_bytes()))
}

/// Whether a process is known to be in another unit than this one.
pub fn is_in_another_unit(process: Pid) -> bool {
    let own = std::fs::read_to_string("/proc/self/cgroup");
    let other = std::fs::read_to_string(format!("/proc/{process}/cgroup"));
    match (own, other) {
        (Ok(own), Ok(other)) => unit_cgroup(&own) != unit_cgroup(&other),
        _ => false,
    }
}

/// Finds the unit's cgroup in the text of `/proc/PID/cgroup`. systemd has a hierarchy of its own in
/// cgroup v1, and else uses that of v2.
fn unit_cgroup(listing: &str) -> Option<&str> {
    let v1 = listing
        .lines()
        .find_map(|line| Some(line.split_once(":name=systemd:")?.1));
    v1.or_else(|| listing.lines().find_map(|line| line.strip_prefix("0::")))
}

/// Tells systemd, if it is listening, that this process is now the node.
pub fn notify_ready() {
    let Ok(name) = std::env::var(NOTIFY_SOCKET) else {
        return;
    };
    let message = format!("MAINPID={}\nREADY=1", std::process::id());
    if let Err(error) = send(&name, &message) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// Sends a datagram to a socket. A name that starts with `@` is in the abstract namespace.
fn send(socket_name: &str, message: &str) -> io::Result<()> {
    let address = match socket_name.strip_prefix('@') {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(socket_name)?,
    };
    UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unit_is_read_from_either_kind_of_cgroup() {
        let unit = Some("/system.slice/donar.service");
        assert_eq!(unit_cgroup("0::/system.slice/donar.service\n"), unit);
        assert_eq!(
            unit_cgroup("2:cpu:/fast\n1:name=systemd:/system.slice/donar.service\n0::/\n"),
            unit
        );
        assert_eq!(unit_cgroup("2:cpu:/fast\n"), None);
    }
}
