//! HTTP: the redirect and proxy front ends, health probes, and the guard on outbound connections.

mod front;
mod outbound;
mod probe;
mod trust;

pub use front::{Certificates, Ending, Front, Settings, client};
pub use outbound::Outbound;
pub use probe::probe;
pub use trust::check_authorities;

/// The most unsent bytes that the kernel holds for a connection.
const SEND_QUEUE_BYTES: u32 = 128 * 1024;

/// Limits a socket's send queue. Otherwise the kernel queues megabytes, and a peer that reads
/// slowly looks as if it had stopped.
fn keep_queue_short(socket: &impl std::os::fd::AsFd) -> std::io::Result<()> {
    socket2::SockRef::from(socket).set_tcp_notsent_lowat(SEND_QUEUE_BYTES)
}
