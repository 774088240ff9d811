//! Asks the upstream resolvers, and keeps score.

use crate::reply::{
    AUTHENTIC, CHECKING_DISABLED, DNSSEC_OK, Reply, asks_for_addresses, wants_signatures,
};
use crate::{Proxy, Settings, lock};
use anyhow::{Result, ensure};
use donar_core::selection::Selector;
use donar_core::snapshot::Key;
use donar_dns::wire;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// For the first datagram, and for the second.
const WAITS: [Duration; 2] = [Duration::from_millis(700), Duration::from_millis(1300)];
const LOOP_TEST_INTERVAL: Duration = Duration::from_secs(300);

pub struct Upstreams {
    state: Mutex<(Selector, Vec<Tally>)>,
    /// For each upstream a name that only this proxy asks for. If it comes back, there is a loop.
    test_names: Vec<Key>,
}

#[derive(Clone, serde::Serialize)]
pub struct Tally {
    pub address: SocketAddr,
    pub asked: u64,
    pub failed: u64,
    pub wins: u64,
    /// The round trips of its winning addresses, below those of the first address to arrive.
    pub saved_ms: f64,
    pub loops: bool,
}

pub struct Answer {
    pub upstream: usize,
    pub reply: Reply,
    pub addresses: Vec<IpAddr>,
    pub came: Duration,
}

impl Upstreams {
    pub fn new(settings: &Settings) -> Result<Self> {
        for upstream in &settings.upstreams {
            let is_here = |own: &SocketAddr| {
                own.port() == upstream.port()
                    && (own.ip() == upstream.ip()
                        || own.ip().is_unspecified() && UdpSocket::bind((upstream.ip(), 0)).is_ok())
            };
            ensure!(
                !settings.listen.iter().any(is_here),
                "upstream {upstream} is this proxy itself, which would loop"
            );
        }
        let tally = |address: &SocketAddr| Tally {
            address: *address,
            asked: 0,
            failed: 0,
            wins: 0,
            saved_ms: 0.0,
            loops: false,
        };
        // Resolvers answer for `test` and `invalid` themselves, but forward `example` (RFC 6761).
        let test_name = |address: &SocketAddr| {
            Key::from_text(&format!(
                "{:x}.donar-loop.example",
                RandomState::new().hash_one(address)
            ))
        };
        Ok(Self {
            state: Mutex::new((
                Selector::new(settings.strategy, settings.upstreams.len()),
                settings.upstreams.iter().map(tally).collect(),
            )),
            test_names: settings.upstreams.iter().map(test_name).collect(),
        })
    }

    /// Those that may be asked, the best first.
    pub fn rank(&self, asked: usize) -> Vec<usize> {
        let (selector, tallies) = &mut *lock(&self.state);
        selector
            .rank(asked)
            .into_iter()
            .filter(|upstream| !tallies[*upstream].loops)
            .collect()
    }

    pub fn credit(&self, upstream: usize, saved: Duration) {
        let tally = &mut lock(&self.state).1[upstream];
        (tally.wins, tally.saved_ms) = (
            tally.wins + 1,
            tally.saved_ms + 1000.0 * saved.as_secs_f64(),
        );
    }

    pub fn tallies(&self) -> Vec<Tally> {
        lock(&self.state).1.clone()
    }

    pub fn is_own_test(&self, name: &[u8]) -> bool {
        let Some(upstream) = self
            .test_names
            .iter()
            .position(|own| own.bytes().eq_ignore_ascii_case(name))
        else {
            return false;
        };
        let tally = &mut lock(&self.state).1[upstream];
        tally.loops = true;
        tracing::warn!(upstream = %tally.address, "this upstream forwards back to the proxy, so it is left out");
        true
    }
}

impl Proxy {
    /// `None` from one that is lame, silent or garbled.
    pub(crate) async fn ask(&self, upstream: usize, key: &[u8]) -> Option<Answer> {
        let started = Instant::now();
        let reply = exchange(self.settings.upstreams[upstream], key).await;
        let answer = reply.and_then(|mut reply| {
            reply.is_signed &= wants_signatures(key);
            let addresses = if asks_for_addresses(key) && reply.is_positive && !reply.is_signed {
                reply
                    .addresses()
                    .filter(|addresses| !addresses.is_empty())?
            } else {
                Vec::new()
            };
            Some(Answer {
                upstream,
                reply,
                addresses,
                came: self.now(),
            })
        });
        let (selector, tallies) = &mut *lock(&self.upstreams.state);
        tallies[upstream].asked += 1;
        tallies[upstream].failed += u64::from(answer.is_none());
        match answer {
            Some(_) => selector.answered(upstream, 1000.0 * started.elapsed().as_secs_f64()),
            None => selector.failed(
                upstream,
                1000.0 * WAITS.iter().sum::<Duration>().as_secs_f64(),
            ),
        }
        answer
    }

    pub(crate) async fn keep_looking_for_loops(self: Arc<Self>) {
        loop {
            for (upstream, name) in self.upstreams.test_names.iter().enumerate() {
                lock(&self.upstreams.state).1[upstream].loops = false;
                let (server, key) = (
                    self.settings.upstreams[upstream],
                    [name.bytes(), b"\0\x10\0\x01\0"].concat(),
                );
                tokio::spawn(async move { exchange(server, &key).await });
            }
            tokio::time::sleep(LOOP_TEST_INTERVAL).await;
        }
    }
}

async fn exchange(server: SocketAddr, key: &[u8]) -> Option<Reply> {
    let (flags, question) = key.split_last()?;
    let [high, low] = (wire::LARGEST_DATAGRAM as u16).to_be_bytes();
    let send = async |edns: &[u8]| {
        let header = [
            0,
            0,
            1,
            AUTHENTIC | flags & CHECKING_DISABLED,
            0,
            1,
            0,
            0,
            0,
            0,
            0,
            u8::from(!edns.is_empty()),
        ];
        crate::exchange::exchange(server, [&header, question, edns].concat(), WAITS)
            .await
            .ok()
    };
    let reply = send(&[0, 0, 41, high, low, 0, 0, flags & DNSSEC_OK, 0, 0, 0]).await?;
    // Some home routers know no EDNS.
    Reply::read(if reply[3] & 0x0f == 1 {
        send(&[]).await?
    } else {
        reply
    })
}
