//! Asks the upstream resolvers, keeps their scores, and finds any that forward back to the proxy.

use crate::cookie::Cookie;
use crate::fetch::{Failure, WAITS, fetch};
use crate::key::{self, asks_for_addresses, wants_signatures};
use crate::reply::Reply;
use crate::{Proxy, Settings, lock};
use anyhow::{Result, ensure};
use donar_core::name::Key as WireName;
use donar_core::selection::Selector;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// How often each upstream is tested for a loop, and so how long one that loops is left out. Its
/// cookie is renewed as often.
const LOOP_TEST_INTERVAL: Duration = Duration::from_secs(300);
/// So many timeouts in a row make an upstream count as silent. One lame domain causes up to three,
/// since a browser asks for three types.
const TIMEOUTS_OF_SILENCE: u8 = 4;

/// What is known of the upstreams. Each is named by its index in the settings.
pub struct Upstreams {
    scores: Mutex<Scores>,
    /// For each upstream a name that only this proxy asks for. If it comes back, there is a loop.
    test_names: Vec<WireName>,
    cookies: Vec<Cookie>,
}

struct Scores {
    selector: Selector,
    tallies: Vec<Tally>,
    /// How many questions in a row each upstream has let time out.
    timeouts: Vec<u8>,
}

/// One upstream's counts since the proxy started.
#[derive(Clone, serde::Serialize)]
pub struct Tally {
    /// Where the upstream listens.
    pub address: SocketAddr,
    /// Questions that it was asked.
    pub asked: u64,
    /// Questions to which it gave no usable reply.
    pub failed: u64,
    /// Lookups in which it gave the fastest address.
    pub wins: u64,
    /// How much faster its winning addresses were than the first address to arrive, in total.
    pub saved_ms: f64,
    /// It forwards back to this proxy, so it is not asked.
    pub loops: bool,
}

/// A usable reply from one upstream.
pub struct Answer {
    pub upstream: usize,
    pub reply: Reply,
    /// The addresses to choose among. Empty if the reply must be passed on as it is.
    pub addresses: Vec<IpAddr>,
    /// By [`Proxy::now`].
    pub received: Duration,
}

impl Tally {
    fn new(address: SocketAddr) -> Self {
        Self {
            address,
            asked: 0,
            failed: 0,
            wins: 0,
            saved_ms: 0.0,
            loops: false,
        }
    }
}

impl Upstreams {
    pub fn new(settings: &Settings) -> Result<Self> {
        let addresses = &settings.upstreams;
        for upstream in addresses {
            ensure!(
                !settings.listen.iter().any(|own| receives(own, upstream)),
                "upstream {upstream} is this proxy itself, which would loop"
            );
        }
        let scores = Scores {
            selector: Selector::new(settings.strategy, addresses.len()),
            tallies: addresses.iter().copied().map(Tally::new).collect(),
            timeouts: vec![0; addresses.len()],
        };
        Ok(Self {
            scores: Mutex::new(scores),
            test_names: addresses.iter().map(random_test_name).collect(),
            cookies: addresses.iter().map(|_| Cookie::new()).collect(),
        })
    }

    /// Those that may be asked, the best first. `asked` is how many will be asked at once.
    pub fn rank(&self, asked: usize) -> Vec<usize> {
        let mut scores = lock(&self.scores);
        let ranked = scores.selector.rank(asked);
        ranked
            .into_iter()
            .filter(|upstream| !scores.tallies[*upstream].loops)
            .collect()
    }

    /// Whether the upstream let its latest questions time out, and so is not worth waiting for.
    pub fn is_silent(&self, upstream: usize) -> bool {
        lock(&self.scores).timeouts[upstream] >= TIMEOUTS_OF_SILENCE
    }

    /// Counts a lookup in which this upstream gave the fastest address.
    pub fn credit(&self, upstream: usize, saved: Duration) {
        let tally = &mut lock(&self.scores).tallies[upstream];
        tally.wins += 1;
        tally.saved_ms += milliseconds(saved);
    }

    pub fn tallies(&self) -> Vec<Tally> {
        lock(&self.scores).tallies.clone()
    }

    /// The upstream whose loop test asks for this name.
    pub fn tested_with(&self, name: &[u8]) -> Option<usize> {
        self.test_names
            .iter()
            .position(|own| own.bytes().eq_ignore_ascii_case(name))
    }

    /// Leaves an upstream out until its next loop test.
    pub fn mark_as_looping(&self, upstream: usize) {
        let tally = &mut lock(&self.scores).tallies[upstream];
        tally.loops = true;
        tracing::warn!(
            upstream = %tally.address,
            "this upstream forwards back to the proxy, so it is left out"
        );
    }

    fn count_answer(&self, upstream: usize, took: Duration) {
        let mut scores = lock(&self.scores);
        scores.tallies[upstream].asked += 1;
        scores.timeouts[upstream] = 0;
        scores.selector.answered(upstream, milliseconds(took));
    }

    /// A failure costs as much as the whole wait, however soon it came.
    fn count_failure(&self, upstream: usize, failure: Failure) {
        let mut scores = lock(&self.scores);
        scores.tallies[upstream].asked += 1;
        scores.tallies[upstream].failed += 1;
        scores.timeouts[upstream] = match failure {
            Failure::Silent => scores.timeouts[upstream].saturating_add(1),
            Failure::NotImplemented | Failure::Other => 0,
        };
        scores
            .selector
            .failed(upstream, milliseconds(WAITS.iter().sum()));
    }
}

impl Proxy {
    /// Asks one upstream, and scores it.
    pub(crate) async fn ask(&self, upstream: usize, key: &[u8]) -> Result<Answer, Failure> {
        let started = Instant::now();
        let reply = self.fetch_from(upstream, key).await;
        let answer =
            reply.and_then(|reply| self.answer_from(upstream, key, reply).ok_or(Failure::Other));
        match answer {
            Ok(_) => self.upstreams.count_answer(upstream, started.elapsed()),
            Err(failure) => self.upstreams.count_failure(upstream, failure),
        }
        answer
    }

    async fn fetch_from(&self, upstream: usize, key: &[u8]) -> Result<Reply, Failure> {
        let cookie = &self.upstreams.cookies[upstream];
        fetch(self.settings.upstreams[upstream], cookie, key).await
    }

    fn answer_from(&self, upstream: usize, key: &[u8], mut reply: Reply) -> Option<Answer> {
        // Signatures that the client did not ask for are no reason to keep a reply whole.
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
            received: self.now(),
        })
    }

    /// Asks each upstream for its test name, now and then. The replies do not matter.
    pub(crate) async fn keep_looking_for_loops(self: Arc<Self>) {
        loop {
            for (upstream, name) in self.upstreams.test_names.iter().enumerate() {
                lock(&self.upstreams.scores).tallies[upstream].loops = false;
                self.upstreams.cookies[upstream].renew();
                let proxy = self.clone();
                let key = key::for_text(name.bytes());
                tokio::spawn(async move { proxy.fetch_from(upstream, &key).await });
            }
            tokio::time::sleep(LOOP_TEST_INTERVAL).await;
        }
    }
}

/// Whether a socket that listens on `own` gets what is sent to `destination`.
fn receives(own: &SocketAddr, destination: &SocketAddr) -> bool {
    own.port() == destination.port()
        && (own.ip() == destination.ip()
            || (own.ip().is_unspecified() && is_of_this_machine(destination.ip())))
}

/// Only the machine's own addresses can be bound.
fn is_of_this_machine(address: IpAddr) -> bool {
    UdpSocket::bind((address, 0)).is_ok()
}

/// Resolvers answer for `test` and `invalid` themselves, but forward `example` (RFC 6761).
fn random_test_name(upstream: &SocketAddr) -> WireName {
    let label = RandomState::new().hash_one(upstream);
    WireName::from_text(&format!("{label:x}.donar-loop.example"))
}

fn milliseconds(duration: Duration) -> f64 {
    1000.0 * duration.as_secs_f64()
}
