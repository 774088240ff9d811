use anyhow::{Context, Result, bail, ensure};
use donar_core::policy::{Limit, Replica, Service, Site};
use donar_core::random::Random;
use donar_core::update::{Change, Credentials, Refusal, Reply, Request, UpdateId};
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

const RETRY: Duration = Duration::from_secs(1);

pub fn run(options: &Options) -> Result<()> {
    ensure!(
        options.node.ip().is_loopback(),
        "load goes to loopback only"
    );
    let credentials = Credentials {
        key: donar_client::keys::read_key(&options.key)?,
        delegation: None,
    };
    let (client, places) = (
        donar_client::Client::new(options.node, credentials),
        places(),
    );
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(options.node)?;
    socket.set_read_timeout(Some(Duration::from_millis(5)))?;
    let (started, mut random, mut buffer) = (Instant::now(), Random::new(1), [0; 2000]);
    let (mut sent, mut waits, mut last_refusal) = (0, Vec::<f64>::new(), None);
    // Each with when it was first sent, and when it is due again.
    let mut in_flight: BTreeMap<UpdateId, (Vec<u8>, Instant, Instant)> = BTreeMap::new();
    loop {
        let elapsed = started.elapsed().as_secs_f64();
        let has_more = options
            .seconds
            .map_or(sent < options.services, |seconds| elapsed < seconds);
        ensure!(
            elapsed < 300.0,
            "the node is too slow; it last said {last_refusal:?}"
        );
        if has_more && in_flight.len() < options.window && sent as f64 <= elapsed * options.rate {
            let request = Request::Change(change(options, sent, &places, &mut random)?);
            let message =
                client
                    .credentials
                    .sign(&request, donar_system::now(), donar_system::random());
            if message.len() > donar_core::limits::DATAGRAM_BYTES {
                client.send(&request)?;
                waits.push(started.elapsed().as_secs_f64() - elapsed);
            } else {
                socket.send(&message)?;
                in_flight.insert(
                    UpdateId::of(&message),
                    (message, Instant::now(), Instant::now() + RETRY),
                );
            }
            sent += 1;
        } else if !has_more && in_flight.is_empty() {
            break;
        } else if let Ok(length) = socket.recv(&mut buffer) {
            match Reply::decode(&buffer[..length]).context("the reply cannot be read")? {
                (_, reply @ (Reply::Refused(Refusal::Unavailable(_)) | Reply::UseTcp)) => {
                    last_refusal = Some(reply)
                }
                (_, Reply::Refused(refusal)) => bail!(refusal),
                (id, _) => waits.extend(
                    in_flight
                        .remove(&id)
                        .map(|(_, first, _)| first.elapsed().as_secs_f64()),
                ),
            }
        } else {
            for (message, _, due) in in_flight
                .values_mut()
                .filter(|(.., due)| *due < Instant::now())
            {
                socket.send(message)?;
                *due += RETRY;
            }
        }
    }
    waits.sort_by(f64::total_cmp);
    let [p50, p99] = [50, 99].map(|percent| {
        waits
            .get(waits.len() * percent / 100)
            .map(|seconds| seconds * 1e3)
    });
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "{}",
        serde_json::json!({ "updates": sent, "seconds": seconds, "p50_ms": p50, "p99_ms": p99 })
    );
    Ok(())
}

fn places() -> Vec<donar_core::geo::Position> {
    donar_sim::mesh::world::sites()
        .take(500)
        .map(|(_, position)| position)
        .collect()
}

fn change(
    options: &Options,
    number: usize,
    places: &[donar_core::geo::Position],
    random: &mut Random,
) -> Result<Change> {
    let mut limit = || Limit::Weight {
        weight: 1.0 + random.unit(),
        tolerance: 0.002,
    };
    let service = format!("s{:05}", number * 7919 % options.services).parse()?;
    if options.seconds.is_some() {
        return Ok(Change::Set {
            service,
            replica: "r0".parse()?,
            limit: limit(),
        });
    }
    let replica = |index: usize| {
        let site = Site::new(
            format!("r{index}").parse()?,
            vec![[192, 0, 2, index as u8].into()],
        );
        Ok(Replica {
            site: Site {
                location: Some(places[number % 15 + index]),
                ..site
            },
            limit: limit(),
        })
    };
    let replicas = (0..options.replicas).map(replica).collect::<Result<_>>()?;
    Ok(Change::Apply(Service {
        replicas,
        ..Service::new(service)
    }))
}
