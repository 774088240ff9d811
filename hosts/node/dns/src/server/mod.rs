//! Sockets and threads.

mod batch;
mod tcp;
mod tuning;

pub use batch::{Batch, Deferred};

use crate::query::Query;
use crate::{Directory, Level, Responder, Snapshot, Transport};
use arrayvec::ArrayVec;
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;
use tuning::Priority;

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
pub fn bind_pair(
    address: SocketAddr,
    udp_sockets: usize,
    siblings: &[SocketAddr],
) -> io::Result<Listener> {
    let only_v6 = address.port() != 0
        && siblings
            .iter()
            .any(|other| other.is_ipv4() && other.port() == address.port());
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
        Ok(Listener {
            udp: udp.collect::<io::Result<_>>()?,
            tcp: tcp.into(),
        })
    };
    let retries = if address.port() == 0 { 20 } else { 0 };
    (0..retries).fold(bind(), |result, _| result.or_else(|_| bind()))
}

/// Answers until dropped.
pub struct Server {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
    tcp: tokio::task::JoinSet<()>,
    closing: tokio::sync::watch::Sender<bool>,
}

impl Server {
    /// Must be called inside a Tokio runtime, which then serves TCP.
    pub fn start(
        listeners: Vec<Listener>,
        directory: &Arc<Directory>,
        level: Level,
        priority: bool,
    ) -> io::Result<Self> {
        let mut server = Self {
            stop: Arc::default(),
            threads: Vec::new(),
            tcp: tokio::task::JoinSet::new(),
            closing: Default::default(),
        };
        let tcp_responder = Arc::new(Mutex::new(Responder::new(directory.lane()).at(level)));
        for Listener { tcp, udp } in listeners {
            let tcp = tokio::net::TcpListener::from_std(tcp)?;
            server.tcp.spawn(tcp::serve(
                server.closing.subscribe(),
                tcp,
                directory.clone(),
                tcp_responder.clone(),
            ));
            for socket in udp {
                socket.set_read_timeout(Some(STOP_POLL))?;
                tuning::never_fragment(&socket);
                let (batch, directory, stop) =
                    (Batch::new(socket)?, directory.clone(), server.stop.clone());
                let thread = std::thread::Builder::new().name("dns".into());
                server.threads.push(thread.spawn(move || {
                    serve_udp(batch, &directory, level, Priority::new(priority), &stop)
                })?);
            }
        }
        Ok(server)
    }

    /// Answers what it has taken, and leaves the rest in the sockets for whoever else reads them.
    /// Open TCP connections are served for `grace` at most.
    pub async fn close(mut self, grace: Duration) {
        self.stop.store(true, Relaxed);
        self.closing.send_replace(true);
        let _ = tokio::time::timeout(grace, async {
            while self.tcp.join_next().await.is_some() {}
        })
        .await;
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

fn serve_udp(
    mut batch: Batch,
    directory: &Directory,
    level: Level,
    mut priority: Priority,
    stop: &AtomicBool,
) {
    let mut responder = Responder::new(directory.lane()).at(level);
    while !stop.load(Relaxed) {
        priority.review();
        if batch.receive() > 0 {
            answer_all(&mut batch, &mut responder, &directory.snapshot());
            batch.send();
        }
    }
}

/// Reads every query first, so that their geo lookups wait for memory together.
#[inline]
fn answer_all(batch: &mut Batch, responder: &mut Responder, snapshot: &Snapshot) {
    let mut waiting: ArrayVec<(Option<Query<'_>>, IpAddr, &mut Vec<u8>), { batch::SIZE }> =
        ArrayVec::new();
    waiting.extend(
        batch
            .exchanges()
            .map(|(message, source, out)| (Query::read(message), source, out)),
    );
    if let Some(atlas) = snapshot
        .mapping
        .atlas
        .as_ref()
        .filter(|_| waiting.len() > 1)
    {
        let mut clients: ArrayVec<IpAddr, { batch::SIZE }> = ArrayVec::new();
        clients.extend(waiting.iter().map(|(query, source, _)| {
            query
                .as_ref()
                .and_then(Query::subnet)
                .map_or(*source, |subnet| subnet.prefix.first())
        }));
        atlas.preload(&clients);
    }
    for (query, source, out) in &mut waiting {
        responder.respond_to(snapshot, query.as_ref(), *source, Transport::Udp, out);
    }
}
