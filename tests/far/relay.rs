//! The relay itself: the other tests prove nothing unless its links are as they were set.

use crate::harness::*;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

const DATAGRAMS: u32 = 4000;
const DATAGRAM_BYTES: usize = 1250;
/// Bursts of this many datagrams, a millisecond apart, make about 4 MB a second.
const BURST: u32 = 4;

/// Sends numbered datagrams over a link. Returns the numbers that arrive, and how long the sending took.
fn send_over(link: Link) -> (Vec<u32>, Duration) {
    let receiver = UdpSocket::bind("127.0.0.1:0").unwrap();
    rustix::net::sockopt::set_socket_recv_buffer_size(
        &receiver,
        DATAGRAMS as usize * DATAGRAM_BYTES,
    )
    .unwrap();
    receiver
        .set_read_timeout(Some(link.round_trip + Duration::from_secs(1)))
        .unwrap();
    let relay = Relay::new();
    relay.network.lock().unwrap().link = link;
    let front = relay.front(receiver.local_addr().unwrap());

    let started = Instant::now();
    let sending = std::thread::spawn(move || {
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut datagram = [0; DATAGRAM_BYTES];
        for number in 0..DATAGRAMS {
            datagram[..4].copy_from_slice(&number.to_be_bytes());
            sender.send_to(&datagram, front).unwrap();
            if number.is_multiple_of(BURST) {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        started.elapsed()
    });
    let mut arrived = Vec::new();
    let mut number = [0; 4];
    while receiver.recv(&mut number).is_ok() {
        assert!(started.elapsed() >= link.round_trip / 2);
        arrived.push(u32::from_be_bytes(number));
    }
    (arrived, sending.join().unwrap())
}

#[test]
fn a_fast_stream_stays_in_order_and_loses_its_share() {
    let (arrived, took) = send_over(crate::WORST_LINK);
    let loss = 1.0 - arrived.len() as f64 / f64::from(DATAGRAMS);
    println!("{DATAGRAMS} datagrams in {took:?}, of which {loss:.3} were lost");
    assert!(arrived.is_sorted());
    // A busy machine that grants only small socket buffers adds losses of its own.
    assert!((0.02..0.15).contains(&loss), "{loss}");
}

#[test]
fn a_bottleneck_passes_no_more_than_its_rate() {
    let bottleneck = Bottleneck {
        bytes_per_second: 100_000,
        queue_bytes: 20_000,
    };
    let (arrived, took) = send_over(Link {
        bottleneck: Some(bottleneck),
        ..Link::default()
    });
    let expected_bytes =
        bottleneck.bytes_per_second as f64 * took.as_secs_f64() + bottleneck.queue_bytes as f64;
    let ratio = (arrived.len() * DATAGRAM_BYTES) as f64 / expected_bytes;
    assert!((0.5..1.3).contains(&ratio), "{ratio}");
}
