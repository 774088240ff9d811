//! A network between nodes on loopback, whose links can be long, lossy, narrow or cut.

use donar_core::random::Random;
use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::time::Instant;

const LARGEST_DATAGRAM_BYTES: usize = 65_536;
/// A burst must not overflow a socket, or the relay would lose more than it was told to.
const SOCKET_BUFFER_BYTES: usize = 4 << 20;

/// What every link is like. Each direction has its own losses and its own bottleneck.
#[derive(Clone, Copy, Default)]
pub struct Link {
    pub round_trip: Duration,
    /// The fraction of datagrams that is lost at random.
    pub loss: f64,
    pub bottleneck: Option<Bottleneck>,
}

/// A slow hop. Datagrams wait for their turn, and are lost when its queue is full.
#[derive(Clone, Copy)]
pub struct Bottleneck {
    pub bytes_per_second: usize,
    pub queue_bytes: usize,
}

impl Bottleneck {
    fn time_to_send(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64)
    }
}

#[derive(Default)]
pub struct Network {
    /// Nothing passes between these addresses and the others.
    pub cut_off: HashSet<SocketAddr>,
    /// Nothing passes between these two.
    pub broken: Vec<SocketAddr>,
    pub link: Link,
    /// These two have a perfect link between them.
    pub neighbours: Vec<SocketAddr>,
    /// By sender and receiver.
    directions: HashMap<(SocketAddr, SocketAddr), Direction>,
}

impl Network {
    fn is_cut(&self, from: SocketAddr, to: SocketAddr) -> bool {
        let is_partitioned = self.cut_off.contains(&from) != self.cut_off.contains(&to);
        let is_broken = self.broken.contains(&from) && self.broken.contains(&to);
        is_partitioned || is_broken
    }

    /// Loses a datagram, or queues it to leave through `socket` when its time comes.
    fn carry(&mut self, bytes: &[u8], from: SocketAddr, to: SocketAddr, socket: &Arc<UdpSocket>) {
        if self.is_cut(from, to) {
            return;
        }
        let are_neighbours = self.neighbours.contains(&from) && self.neighbours.contains(&to);
        let link = if are_neighbours {
            Link::default()
        } else {
            self.link
        };
        let seed = self.directions.len() as u64;
        let direction = self
            .directions
            .entry((from, to))
            .or_insert_with(|| Direction::new(to, seed));
        if let Some(arrival) = direction.schedule(bytes.len(), link) {
            let _ = direction.in_flight.send(Datagram {
                arrival,
                socket: socket.clone(),
                bytes: bytes.to_vec(),
            });
        }
    }
}

struct Datagram {
    arrival: Instant,
    socket: Arc<UdpSocket>,
    bytes: Vec<u8>,
}

/// One direction of one link. It has a single queue, because QUIC takes reordering for loss.
struct Direction {
    in_flight: mpsc::UnboundedSender<Datagram>,
    random: Random,
    /// When the bottleneck will have sent all that waits for it.
    busy_until: Instant,
}

impl Direction {
    fn new(to: SocketAddr, seed: u64) -> Self {
        let (in_flight, mut queue) = mpsc::unbounded_channel::<Datagram>();
        tokio::spawn(async move {
            while let Some(datagram) = queue.recv().await {
                // A timer rounds up to a millisecond, which a link without delay should not pay.
                if datagram.arrival > Instant::now() {
                    tokio::time::sleep_until(datagram.arrival).await;
                }
                let _ = datagram.socket.send_to(&datagram.bytes, to).await;
            }
        });
        Self {
            in_flight,
            random: Random::new(seed),
            busy_until: Instant::now(),
        }
    }

    /// When a datagram that is sent now arrives, or `None` if it is lost.
    fn schedule(&mut self, bytes: usize, link: Link) -> Option<Instant> {
        if self.random.unit() < link.loss {
            return None;
        }
        let mut departure = Instant::now();
        if let Some(bottleneck) = link.bottleneck {
            let wait = self.busy_until.saturating_duration_since(departure);
            if wait > bottleneck.time_to_send(bottleneck.queue_bytes) {
                return None;
            }
            departure += wait + bottleneck.time_to_send(bytes);
            self.busy_until = departure;
        }
        Some(departure + link.round_trip / 2)
    }
}

/// Gives each node a second address, and carries what is sent there over the [`Network`].
pub struct Relay {
    runtime: tokio::runtime::Runtime,
    pub network: Arc<Mutex<Network>>,
}

impl Relay {
    pub fn new() -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        Self {
            runtime,
            network: Arc::default(),
        }
    }

    /// A new address that leads to `target`.
    pub fn front(&self, target: SocketAddr) -> SocketAddr {
        let front = self.runtime.block_on(bind());
        let address = front.local_addr().unwrap();
        self.runtime
            .spawn(carry_to_target(self.network.clone(), front, target));
        address
    }
}

async fn bind() -> Arc<UdpSocket> {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    // The kernel grants as much of this as `net.core.rmem_max` allows.
    rustix::net::sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER_BYTES).unwrap();
    Arc::new(socket)
}

/// Each caller gets a socket of its own towards the target, so that replies find their way back.
async fn carry_to_target(network: Arc<Mutex<Network>>, front: Arc<UdpSocket>, target: SocketAddr) {
    let mut backs = HashMap::new();
    let mut buffer = vec![0; LARGEST_DATAGRAM_BYTES];
    while let Ok((length, caller)) = front.recv_from(&mut buffer).await {
        if let Entry::Vacant(entry) = backs.entry(caller) {
            let back = bind().await;
            tokio::spawn(carry_replies(
                network.clone(),
                back.clone(),
                front.clone(),
                target,
                caller,
            ));
            entry.insert(back);
        }
        network
            .lock()
            .unwrap()
            .carry(&buffer[..length], caller, target, &backs[&caller]);
    }
}

async fn carry_replies(
    network: Arc<Mutex<Network>>,
    back: Arc<UdpSocket>,
    front: Arc<UdpSocket>,
    target: SocketAddr,
    caller: SocketAddr,
) {
    let mut buffer = vec![0; LARGEST_DATAGRAM_BYTES];
    while let Ok(length) = back.recv(&mut buffer).await {
        network
            .lock()
            .unwrap()
            .carry(&buffer[..length], target, caller, &front);
    }
}
