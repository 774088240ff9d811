use anyhow::{Result, ensure};
use donar_core::random::Random;
use donar_core::snapshot::Key;
use donar_dns::query::HEADER_BYTES;
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg, setsockopt, sockopt};
use std::collections::BTreeMap;
use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct Options {
    server: SocketAddr,
    name: String,
    #[arg(long)]
    seconds: f64,
    /// Queries in flight
    #[arg(long, default_value_t = 1)]
    window: usize,
    /// Draw from this many /24 networks
    #[arg(long, default_value_t = 1 << 20)]
    networks: usize,
    /// Ask as a stub resolver does: for recursion, and with no client subnet
    #[arg(long)]
    plain: bool,
    /// Put a number below this in place of the digits of a name that starts with s00000
    #[arg(long)]
    services: Option<usize>,
    /// Send at most this many a second
    #[arg(long, default_value_t = f64::INFINITY)]
    rate: f64,
}

const BURST: usize = 32;
/// An OPT record with an IPv4 /24, which is its last three bytes.
const SUBNET_OPTION: &[u8] = b"\0\0\x29\x04\xd0\0\0\0\0\0\x0b\0\x08\0\x07\0\x01\x18\0\0\0\0";

impl Options {
    fn connect(&self) -> Result<UdpSocket> {
        ensure!(self.server.ip().is_loopback(), "load goes to loopback only");
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.connect(self.server)?;
        Ok(socket)
    }

    fn query(&self) -> Vec<u8> {
        let (name, header) = (Key::from_text(&self.name), b"\0\0\0\0\0\x01\0\0\0\0\0\x01");
        let mut query = [header, name.bytes(), b"\0\x01\0\x01", SUBNET_OPTION].concat();
        if self.plain {
            query.truncate(query.len() - SUBNET_OPTION.len());
            (query[2], query[11]) = (1, 0);
        }
        query
    }

    fn vary(&self, query: &mut [u8], random: &mut Random) {
        let network = Random::new(random.below(self.networks) as u64)
            .bits()
            .to_le_bytes();
        query[..2].copy_from_slice(&random.bits().to_le_bytes()[..2]);
        if let Some(services) = self.services {
            query[HEADER_BYTES + 2..][..5]
                .copy_from_slice(format!("{:05}", random.below(services)).as_bytes());
        }
        if let Some(subnet) = query.last_chunk_mut().filter(|_| !self.plain) {
            *subnet = [11 + network[0] % 88, network[1], network[2]];
        }
    }
}

/// Sends at a fixed pace whether replies come or not, so that a stall counts for every query that it delays.
pub fn time(options: &Options) -> Result<()> {
    let (socket, mut query, mut random) = (options.connect()?, options.query(), Random::new(1));
    let count = (options.seconds * options.rate) as usize;
    ensure!(
        (1..1 << 16).contains(&count),
        "each query needs an id of its own"
    );
    socket.set_nonblocking(true)?;
    let (started, mut sent, mut reply) = (Instant::now(), Vec::<Instant>::new(), [0; 512]);
    let (mut waits, mut answered) = (vec![f64::INFINITY; count], 0);
    while answered < count && started.elapsed().as_secs_f64() < options.seconds + 1.0 {
        if sent.len() < count.min((started.elapsed().as_secs_f64() * options.rate) as usize) {
            options.vary(&mut query, &mut random);
            query[..2].copy_from_slice(&(sent.len() as u16).to_be_bytes());
            sent.push(Instant::now());
            socket.send(&query)?;
        }
        if socket.recv(&mut reply).is_ok() {
            let id = usize::from(u16::from_be_bytes([reply[0], reply[1]]));
            (waits[id], answered) = (sent[id].elapsed().as_secs_f64() * 1e6, answered + 1);
        }
    }
    waits.sort_by(f64::total_cmp);
    let [p50, p99] = [50, 99].map(|percent| waits[count * percent / 100]);
    println!(
        "{}",
        serde_json::json!({ "lost": count - answered, "p50_us": p50, "p99_us": p99 })
    );
    Ok(())
}

pub fn run(options: &Options) -> Result<()> {
    let (socket, query) = (options.connect()?, options.query());
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let question_end = query.len()
        - if options.plain {
            0
        } else {
            SUBNET_OPTION.len()
        };
    // The kernel cuts one write into a burst of datagrams, so the sender outruns every server.
    setsockopt(&socket, sockopt::UdpGsoSegment, &(query.len() as i32))?;
    let burst = BURST.min(options.window);
    let mut queries = query.repeat(burst);
    let (mut buffers, mut headers) = (
        [[0; 512]; BURST],
        MultiHeaders::<()>::preallocate(BURST, None),
    );
    let mut random = Random::new(1);
    let (mut in_flight, mut replies, mut lost) = (0, 0, 0);
    let mut last_bytes = [0; 256];
    let started = Instant::now();
    while started.elapsed().as_secs_f64() < options.seconds {
        std::thread::sleep(
            Duration::from_secs_f64(replies as f64 / options.rate)
                .saturating_sub(started.elapsed()),
        );
        while in_flight + burst <= options.window {
            queries
                .chunks_mut(query.len())
                .for_each(|one| options.vary(one, &mut random));
            socket.send(&queries)?;
            in_flight += burst;
        }
        let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let Ok(received) = recvmmsg(
            socket.as_raw_fd(),
            &mut headers,
            &mut slices,
            MsgFlags::MSG_WAITFORONE,
            None,
        ) else {
            lost += std::mem::take(&mut in_flight);
            continue;
        };
        let count = received.count();
        for reply in buffers
            .iter()
            .take(count)
            .filter(|reply| reply[3] & 0xf == 0 && reply[7] > 0)
        {
            // The first answer's address ends 16 bytes after the question.
            last_bytes[usize::from(reply[question_end + 15])] += 1;
        }
        (in_flight, replies) = (in_flight.saturating_sub(count), replies + count);
    }
    let addresses: BTreeMap<usize, usize> = last_bytes
        .into_iter()
        .enumerate()
        .filter(|(_, count)| *count > 0)
        .collect();
    println!(
        "{}",
        serde_json::json!({ "replies": replies, "lost": lost, "addresses": addresses })
    );
    Ok(())
}
