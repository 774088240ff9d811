//! Sockets and threads.

mod accept;
mod batch;
mod tcp;

pub use accept::accept;
pub use batch::{Batch, Deferred};

use crate::{Directory, Level, Responder, Transport};
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

/// How long a thread may wait for a query before it looks whether to stop.
const STOP_POLL: Duration = Duration::from_millis(100);
/// Rides out a stall of some tens of milliseconds. The kernel may grant less.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// TCP and UDP sockets on one address.
pub struct Listener {
    pub tcp: TcpListener,
    /// One for each thread.
    pub udp: Vec<UdpSocket>,
}

/// Binds TCP and `udp_sockets` UDP sockets. With port 0, it finds a port that is free for both.
///
/// `[::]` takes IPv4 too, unless `siblings` has an IPv4 address with the same port.
pub fn bind_pair(address: SocketAddr, udp_sockets: usize, siblings: &[SocketAddr]) -> io::Result<Listener> {
    let only_v6 = address.port() != 0 && siblings.iter().any(|other| other.is_ipv4() && other.port() == address.port());
    let socket = |kind: Type| -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), kind, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(only_v6)?;
        }
        Ok(socket)
    };
    let bind = || {
        // TCP goes first and does not share its port, so a second node on this address fails here
        // instead of silently taking half of the datagrams.
        let tcp = socket(Type::STREAM)?;
        tcp.set_reuse_address(true)?;
        tcp.bind(&address.into())?;
        tcp.listen(1024)?;
        tcp.set_nonblocking(true)?;
        let bound = tcp.local_addr()?;
        let udp = (0..udp_sockets).map(|_| {
            let udp = socket(Type::DGRAM)?;
            udp.set_reuse_port(udp_sockets > 1)?;
            udp.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
            udp.bind(&bound)?;
            Ok(udp.into())
        });
        Ok(Listener { udp: udp.collect::<io::Result<_>>()?, tcp: tcp.into() })
    };
    let retries = if address.port() == 0 { 20 } else { 0 };
    (0..retries).fold(bind(), |result, _| result.or_else(|_| bind()))
}

/// Answers until dropped.
pub struct Server {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
    _tcp: tokio::task::JoinSet<()>,
}

impl Server {
    /// Must be called inside a Tokio runtime, which then serves TCP.
    pub fn start(listeners: Vec<Listener>, directory: &Arc<Directory>, level: Level) -> io::Result<Self> {
        let mut server = Self { stop: Arc::default(), threads: Vec::new(), _tcp: tokio::task::JoinSet::new() };
        let tcp_responder = Arc::new(Mutex::new(Responder::new(directory.lane()).at(level)));
        for Listener { tcp, udp } in listeners {
            let tcp = tokio::net::TcpListener::from_std(tcp)?;
            server._tcp.spawn(tcp::serve(tcp, directory.clone(), tcp_responder.clone()));
            for socket in udp {
                socket.set_read_timeout(Some(STOP_POLL))?;
                let (batch, directory, stop) = (Batch::new(socket)?, directory.clone(), server.stop.clone());
                let thread = std::thread::Builder::new().name("dns".into());
                server.threads.push(thread.spawn(move || serve_udp(batch, &directory, level, &stop))?);
            }
        }
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

fn serve_udp(mut batch: Batch, directory: &Directory, level: Level, stop: &AtomicBool) {
    let mut responder = Responder::new(directory.lane()).at(level);
    while !stop.load(Relaxed) {
        if batch.receive() == 0 {
            continue;
        }
        let snapshot = directory.snapshot();
        batch.answer(|message, source, out| responder.respond(&snapshot, message, source, Transport::Udp, out));
    }
}
