use anyhow::{Result, ensure};
use donar_core::random::Random;
use donar_dns::Key;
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
    /// Queries in flight. With 1, the result holds latencies.
    #[arg(long)]
    window: usize,
    /// Draw from this many /24 networks
    #[arg(long, default_value_t = 1 << 20)]
    networks: usize,
    /// Ask as a stub resolver does: for recursion, and with no client subnet
    #[arg(long)]
    plain: bool,
}

const BURST: usize = 32;

pub fn run(options: &Options) -> Result<()> {
    ensure!(options.server.ip().is_loopback(), "load goes to loopback only");
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(options.server)?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let header = b"\0\0\0\0\0\x01\0\0\0\0\0\x01";
    let rest = b"\0\x01\0\x01\0\0\x29\x04\xd0\0\0\0\0\0\x0b\0\x08\0\x07\0\x01\x18\0\0\0\0";
    let mut query = [header, Key::from_text(&options.name).bytes(), rest].concat();
    let question_end = query.len() - 22;
    if options.plain {
        query.truncate(question_end);
        (query[2], query[11]) = (1, 0);
    }
    // The kernel cuts one write into a burst of datagrams, so the sender outruns every server.
    setsockopt(&socket, sockopt::UdpGsoSegment, &(query.len() as i32))?;
    let burst = BURST.min(options.window);
    let mut queries = query.repeat(burst);
    let (mut buffers, mut headers) = ([[0; 512]; BURST], MultiHeaders::<()>::preallocate(BURST, None));
    let mut random = Random::new(1);
    let (mut in_flight, mut replies, mut lost) = (0, 0, 0);
    let (mut addresses, mut latencies) = (BTreeMap::<String, usize>::new(), Vec::new());
    let mut last_bytes = [0; 256];
    let started = Instant::now();
    while started.elapsed().as_secs_f64() < options.seconds {
        let sent = Instant::now();
        while in_flight + burst <= options.window {
            for one in queries.chunks_mut(query.len()) {
                let network = Random::new(random.below(options.networks) as u64).bits().to_le_bytes();
                one[..2].copy_from_slice(&random.bits().to_le_bytes()[..2]);
                if !options.plain {
                    one[query.len() - 3..].copy_from_slice(&[11 + network[0] % 88, network[1], network[2]]);
                }
            }
            socket.send(&queries)?;
            in_flight += burst;
        }
        let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let Ok(received) = recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::MSG_WAITFORONE, None)
        else {
            lost += std::mem::take(&mut in_flight);
            continue;
        };
        let count = received.count();
        for reply in buffers.iter().take(count).filter(|reply| reply[3] & 0xf == 0 && reply[7] > 0) {
            // The first answer's address ends 16 bytes after the question.
            last_bytes[usize::from(reply[question_end + 15])] += 1;
        }
        (in_flight, replies) = (in_flight.saturating_sub(count), replies + count);
        latencies.extend((options.window == 1).then(|| sent.elapsed().as_secs_f64() * 1e6));
    }
    addresses.extend(
        last_bytes.iter().enumerate().filter(|(_, count)| **count > 0).map(|(byte, count)| (byte.to_string(), *count)),
    );
    latencies.sort_by(f64::total_cmp);
    let [p50, p99] = [50, 99].map(|percent| latencies.get(latencies.len() * percent / 100));
    println!(
        "{}",
        serde_json::json!({ "replies": replies, "lost": lost, "addresses": addresses, "p50_us": p50, "p99_us": p99 })
    );
    Ok(())
}
