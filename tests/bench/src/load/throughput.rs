//! Measures how many replies a server gives while a window of queries is kept in flight.

use super::{Options, REPLY_BYTES, SEED};
use anyhow::Result;
use donar_core::random::Random;
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg, setsockopt, sockopt};
use std::collections::BTreeMap;
use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

/// The most datagrams in one system call.
const BURST: usize = 32;
/// After this long without a reply, all that is in flight counts as lost.
const LOSS_TIMEOUT: Duration = Duration::from_millis(100);

// Places in a reply's header.
const RESPONSE_CODE_AT: usize = 3;
const RESPONSE_CODE_MASK: u8 = 0xf;
const ANSWER_COUNT_LOW_AT: usize = 7;
/// The size of an A record with a compressed name. Its address comes last.
const A_RECORD_BYTES: usize = 16;

/// Prints, as JSON, the numbers of replies and lost queries, and how often each address came first.
pub fn report(options: &Options) -> Result<()> {
    let socket = options.connect()?;
    socket.set_read_timeout(Some(LOSS_TIMEOUT))?;
    let query = options.query();
    let question_end = query.len() - options.additional_section().len();
    // The kernel cuts one write into a burst of datagrams, so the sender outruns every server.
    setsockopt(&socket, sockopt::UdpGsoSegment, &(query.len() as i32))?;
    let burst = BURST.min(options.window);
    let mut queries = query.repeat(burst);
    let mut receiver = Receiver::new();
    let mut random = Random::new(SEED);

    let mut in_flight = 0;
    let mut replies = 0;
    let mut lost = 0;
    let mut by_last_byte = [0; 256];
    let started = Instant::now();
    while started.elapsed().as_secs_f64() < options.seconds {
        let due = Duration::from_secs_f64(replies as f64 / options.rate);
        std::thread::sleep(due.saturating_sub(started.elapsed()));
        while in_flight + burst <= options.window {
            for query in queries.chunks_mut(query.len()) {
                options.vary(query, &mut random);
            }
            socket.send(&queries)?;
            in_flight += burst;
        }
        let Ok(received) = receiver.receive(&socket) else {
            lost += in_flight;
            in_flight = 0;
            continue;
        };
        for reply in received.iter().filter(|reply| has_answer(reply)) {
            let last_byte = reply[question_end + A_RECORD_BYTES - 1];
            by_last_byte[usize::from(last_byte)] += 1;
        }
        in_flight = in_flight.saturating_sub(received.len());
        replies += received.len();
    }

    let addresses: BTreeMap<usize, usize> = by_last_byte
        .into_iter()
        .enumerate()
        .filter(|(_, count)| *count > 0)
        .collect();
    let result = serde_json::json!({ "replies": replies, "lost": lost, "addresses": addresses });
    println!("{result}");
    Ok(())
}

fn has_answer(reply: &[u8; REPLY_BYTES]) -> bool {
    reply[RESPONSE_CODE_AT] & RESPONSE_CODE_MASK == 0 && reply[ANSWER_COUNT_LOW_AT] > 0
}

/// Room for one burst of replies.
struct Receiver {
    buffers: [[u8; REPLY_BYTES]; BURST],
    headers: MultiHeaders<()>,
}

impl Receiver {
    fn new() -> Self {
        Self {
            buffers: [[0; REPLY_BYTES]; BURST],
            headers: MultiHeaders::preallocate(BURST, None),
        }
    }

    /// Waits for one reply, and takes any others that have arrived.
    fn receive(&mut self, socket: &UdpSocket) -> nix::Result<&[[u8; REPLY_BYTES]]> {
        let mut slices = self
            .buffers
            .each_mut()
            .map(|buffer| [IoSliceMut::new(buffer)]);
        let received = recvmmsg(
            socket.as_raw_fd(),
            &mut self.headers,
            &mut slices,
            MsgFlags::MSG_WAITFORONE,
            None,
        )?;
        let count = received.count();
        Ok(&self.buffers[..count])
    }
}
