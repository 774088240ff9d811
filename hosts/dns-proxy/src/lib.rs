//! A DNS proxy for the client's side. It asks several resolvers, probes the addresses that they
//! give, and answers with the fastest.

mod exchange;
mod flight;
mod header;
mod probing;
pub mod reply;
mod server;
mod upstreams;

pub use probing::Method;
pub use upstreams::Tally;

use anyhow::Result;
use donar_core::net::{Prefix, is_unroutable};
use donar_core::proxy::{COLD_TTL, Cache, warm_ttl};
use donar_core::selection::Strategy;
use donar_dns::query::Query;
use donar_dns::{Transport, wire};
use flight::Flights;
use hickory_proto::op::ResponseCode;
use reply::{Key, Reply};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub struct Settings {
    pub listen: Vec<SocketAddr>,
    pub upstreams: Vec<SocketAddr>,
    /// How many upstreams to ask at first, and how to choose them.
    pub ask: usize,
    pub strategy: Strategy,
    pub deadline: Duration,
    pub probe: Method,
    pub probe_ports: Vec<u16>,
    pub probes_per_second: f64,
    pub probe_private: bool,
    pub cache_names: usize,
    /// Clients that may ask, besides those with a private address.
    pub allow: Vec<Prefix>,
}

pub struct Proxy {
    settings: Settings,
    started: Instant,
    /// Each reply with the time that it came.
    cache: Mutex<Cache<Key, (Reply, Duration)>>,
    flights: Flights,
    upstreams: upstreams::Upstreams,
    prober: probing::Prober,
    warm_answers: AtomicU64,
    cold_answers: AtomicU64,
}

#[derive(serde::Serialize)]
pub struct Report {
    pub warm_answers: u64,
    pub cold_answers: u64,
    pub cached_names: usize,
    pub upstreams: Vec<Tally>,
}

const BYTES_PER_NAME: usize = 400;
const RECURSION_AVAILABLE: u16 = 0x0080;
const CHAOS: u16 = 3;
const REPORT_NAME: &[u8] = b"\x06report\x05donar\0";

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Proxy {
    /// Serves until the process ends. Must be called inside a Tokio runtime.
    pub fn start(settings: Settings) -> Result<Arc<Self>> {
        let is_local = settings
            .listen
            .iter()
            .chain(&settings.upstreams)
            .all(|address| address.ip().is_loopback());
        let proxy = Arc::new(Self {
            started: Instant::now(),
            cache: Mutex::new(Cache::new(
                settings.cache_names,
                settings.cache_names.saturating_mul(BYTES_PER_NAME),
            )),
            flights: Flights::default(),
            upstreams: upstreams::Upstreams::new(&settings)?,
            prober: probing::Prober::new(
                settings.probes_per_second,
                settings.probe_private || is_local,
            ),
            warm_answers: AtomicU64::new(0),
            cold_answers: AtomicU64::new(0),
            settings,
        });
        proxy.listen()?;
        tokio::spawn(proxy.clone().keep_looking_for_loops());
        Ok(proxy)
    }

    pub fn report(&self) -> Report {
        let [warm_answers, cold_answers] =
            [&self.warm_answers, &self.cold_answers].map(|count| count.load(Relaxed));
        Report {
            warm_answers,
            cold_answers,
            cached_names: lock(&self.cache).count(),
            upstreams: self.upstreams.tallies(),
        }
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    /// Returns false if upstreams must be asked. Otherwise `out` holds the reply, if one is due.
    fn respond_at_once(
        &self,
        message: &[u8],
        source: IpAddr,
        transport: Transport,
        out: &mut Vec<u8>,
    ) -> bool {
        out.clear();
        let Some(query) = Query::read(message) else {
            return true;
        };
        if !is_unroutable(source)
            && !self
                .settings
                .allow
                .iter()
                .any(|network| network.contains(source))
        {
            empty_reply(out, &query, 0, ResponseCode::Refused);
        } else if query.class == CHAOS
            && query.name().eq_ignore_ascii_case(REPORT_NAME)
            && source.is_loopback()
        {
            Reply::of_text(&query, &self.report().lines()).write(&query, transport, |ttl| ttl, out);
        } else if let Some(code) = donar_dns::objection(&query) {
            empty_reply(out, &query, 0, code);
        } else {
            let (cache, now, mut buffer) = (lock(&self.cache), self.now(), [0; _]);
            let cached = cache.get(reply::key(&query, &mut buffer));
            let Some((reply, came)) = cached.filter(|(reply, came)| now < *came + reply.lifetime)
            else {
                return false;
            };
            reply.write(
                &query,
                transport,
                |ttl| warm_ttl(ttl, now.saturating_sub(*came)),
                out,
            );
            self.warm_answers.fetch_add(1, Relaxed);
        }
        true
    }

    async fn respond_later(self: &Arc<Self>, message: &[u8], transport: Transport) -> Vec<u8> {
        let mut out = Vec::new();
        let Some(query) = Query::read(message) else {
            return out;
        };
        if self.upstreams.is_own_test(query.name()) {
            empty_reply(&mut out, &query, 0, ResponseCode::Refused);
            return out;
        }
        self.cold_answers.fetch_add(1, Relaxed);
        match self.resolve(reply::key(&query, &mut [0; _]).into()).await {
            Some(reply) => reply.write(
                &query,
                transport,
                |ttl| {
                    if reply.is_final {
                        ttl
                    } else {
                        ttl.min(COLD_TTL)
                    }
                },
                &mut out,
            ),
            None => empty_reply(&mut out, &query, 0, ResponseCode::ServFail),
        }
        out
    }
}

fn empty_reply(out: &mut Vec<u8>, query: &Query<'_>, flags: u16, code: ResponseCode) {
    wire::begin(out, query, RECURSION_AVAILABLE | flags, code);
    wire::finish(out, query, code, 0);
}

impl Report {
    pub fn lines(&self) -> Vec<String> {
        let Self {
            warm_answers,
            cold_answers,
            cached_names,
            upstreams,
        } = self;
        let line = |Tally {
                        address,
                        asked,
                        failed,
                        wins,
                        saved_ms,
                        loops,
                    }: &Tally| {
            let note = if *loops { "; it leads back here" } else { "" };
            format!(
                "{address}: asked {asked}, failed {failed}, gave the fastest address {wins} times, saved {saved_ms:.0} ms in all{note}"
            )
        };
        [format!(
            "{warm_answers} warm answers, {cold_answers} cold, {cached_names} names cached"
        )]
        .into_iter()
        .chain(upstreams.iter().map(line))
        .collect()
    }
}
