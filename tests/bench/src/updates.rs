//! Sends a stream of updates to a node on loopback, and measures how long each takes.

use anyhow::{Context, Result, bail, ensure};
use donar_client::Client;
use donar_core::geo::Position;
use donar_core::limits::DATAGRAM_BYTES;
use donar_core::policy::{Endpoint, Limit, Replica, Service};
use donar_core::random::Random;
use donar_core::update::{Change, Credentials, Refusal, Reply, Request, UpdateId};
use donar_sim::mesh::world;
use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct Options {
    node: SocketAddr,
    key: PathBuf,
    /// Services s00000, s00001 and so on
    #[arg(long)]
    services: usize,
    #[arg(long, default_value_t = 10)]
    replicas: usize,
    /// Change weights for this long, instead of making the services
    #[arg(long)]
    seconds: Option<f64>,
    /// Updates in flight
    #[arg(long, default_value_t = 200)]
    window: usize,
    /// Send at most this many a second
    #[arg(long, default_value_t = f64::INFINITY)]
    rate: f64,
}

const SEED: u64 = 1;
const RETRY: Duration = Duration::from_secs(1);
/// How long to wait for a reply before looking for updates to send again.
const READ_TIMEOUT: Duration = Duration::from_millis(5);
const LONGEST_RUN_SECONDS: f64 = 300.0;

/// A prime, so that stepping by it visits every service, in a scattered order.
const SERVICE_STRIDE: usize = 7919;
const PLACES: usize = 500;
/// A service's replicas are at consecutive places, which start at one of this many.
const FIRST_PLACES: usize = 15;
const TOLERANCE: f64 = 0.002;

/// Prints the number of updates, the time for all and two percentiles of the waits, as JSON.
pub fn report(options: &Options) -> Result<()> {
    ensure!(
        options.node.ip().is_loopback(),
        "load goes to loopback only"
    );
    let mut sender = Sender::new(options)?;
    let places: Vec<Position> = world::sites()
        .take(PLACES)
        .map(|(_, position)| position)
        .collect();
    let mut random = Random::new(SEED);
    let mut sent = 0;
    let started = Instant::now();
    loop {
        let elapsed = started.elapsed().as_secs_f64();
        ensure!(
            elapsed < LONGEST_RUN_SECONDS,
            "the node is too slow; it last said {:?}",
            sender.last_refusal
        );
        let has_more = match options.seconds {
            Some(seconds) => elapsed < seconds,
            None => sent < options.services,
        };
        if !has_more && sender.in_flight.is_empty() {
            break;
        }
        let has_room = sender.in_flight.len() < options.window;
        let is_due = sent as f64 <= elapsed * options.rate;
        if has_more && has_room && is_due {
            sender.send(change(options, sent, &places, &mut random)?)?;
            sent += 1;
        } else {
            sender.receive_or_retry()?;
        }
    }

    let mut waits = sender.waits;
    waits.sort();
    let percentile_ms = |percent: usize| {
        let wait = waits.get(waits.len() * percent / 100)?;
        Some(wait.as_secs_f64() * 1e3)
    };
    let result = serde_json::json!({
        "updates": sent,
        "seconds": started.elapsed().as_secs_f64(),
        "p50_ms": percentile_ms(50),
        "p99_ms": percentile_ms(99),
    });
    println!("{result}");
    Ok(())
}

/// An update that has had no reply.
struct Pending {
    message: Vec<u8>,
    first_sent: Instant,
    next_retry: Instant,
}

/// Keeps many updates in flight on one socket, where [`Client`] would wait for each.
struct Sender {
    client: Client,
    socket: UdpSocket,
    in_flight: BTreeMap<UpdateId, Pending>,
    /// How long each finished update took.
    waits: Vec<Duration>,
    /// The latest reply that left its update to be sent again.
    last_refusal: Option<Reply>,
}

impl Sender {
    fn new(options: &Options) -> Result<Self> {
        let credentials = Credentials {
            key: donar_client::keys::read_key(&options.key)?,
            delegation: None,
        };
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.connect(options.node)?;
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        Ok(Self {
            client: Client::new(options.node, credentials),
            socket,
            in_flight: BTreeMap::new(),
            waits: Vec::new(),
            last_refusal: None,
        })
    }

    /// Sends a change as a datagram. One that is too large goes over TCP, and is waited for.
    fn send(&mut self, change: Change) -> Result<()> {
        let started = Instant::now();
        let request = Request::Change(change);
        let message =
            self.client
                .credentials
                .sign(&request, donar_system::now(), donar_system::random());
        if message.len() > DATAGRAM_BYTES {
            self.client.send(&request)?;
            self.waits.push(started.elapsed());
            return Ok(());
        }
        self.socket.send(&message)?;
        let id = UpdateId::of(&message);
        let first_sent = Instant::now();
        let pending = Pending {
            message,
            first_sent,
            next_retry: first_sent + RETRY,
        };
        self.in_flight.insert(id, pending);
        Ok(())
    }

    /// Takes one reply, or if none comes, sends the overdue updates again.
    fn receive_or_retry(&mut self) -> Result<()> {
        let mut buffer = [0; DATAGRAM_BYTES];
        let Ok(length) = self.socket.recv(&mut buffer) else {
            return self.retry();
        };
        let (id, reply) = Reply::decode(&buffer[..length]).context("the reply cannot be read")?;
        match reply {
            Reply::Refused(Refusal::Unavailable(_)) | Reply::UseTcp => {
                self.last_refusal = Some(reply);
            }
            Reply::Refused(refusal) => bail!(refusal),
            _ => {
                if let Some(pending) = self.in_flight.remove(&id) {
                    self.waits.push(pending.first_sent.elapsed());
                }
            }
        }
        Ok(())
    }

    fn retry(&mut self) -> Result<()> {
        for pending in self.in_flight.values_mut() {
            if pending.next_retry < Instant::now() {
                self.socket.send(&pending.message)?;
                pending.next_retry += RETRY;
            }
        }
        Ok(())
    }
}

/// The change with this number: a new weight in a timed run, and otherwise a whole service.
fn change(
    options: &Options,
    number: usize,
    places: &[Position],
    random: &mut Random,
) -> Result<Change> {
    let name = format!("s{:05}", number * SERVICE_STRIDE % options.services).parse()?;
    if options.seconds.is_some() {
        return Ok(Change::Set {
            service: name,
            replica: "r0".parse()?,
            limit: random_weight(random),
        });
    }
    let mut service = Service::new(name);
    for index in 0..options.replicas {
        let address = [192, 0, 2, index as u8].into();
        let endpoint = Endpoint {
            location: Some(places[number % FIRST_PLACES + index]),
            ..Endpoint::new(format!("r{index}").parse()?, vec![address])
        };
        let limit = random_weight(random);
        service.replicas.push(Replica { endpoint, limit });
    }
    Ok(Change::Apply(Box::new(service)))
}

fn random_weight(random: &mut Random) -> Limit {
    Limit::Weight {
        weight: 1.0 + random.unit(),
        tolerance: TOLERANCE,
    }
}
