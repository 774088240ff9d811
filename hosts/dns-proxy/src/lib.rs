//! A DNS proxy for the client's side. It asks several resolvers, probes the addresses that they
//! give, and answers with the fastest.
//!
//! A query arrives in `server`, and `respond` answers it from the cache if it can: a *warm* answer.
//! Otherwise the answer is *cold*: `lookup` asks through `upstreams` and times the addresses
//! through `probing`.

mod candidate;
mod cookie;
mod exchange;
mod fetch;
mod header;
mod key;
mod lookup;
mod probing;
pub mod reply;
mod report;
mod respond;
mod server;
mod upstreams;

pub use probing::Method;
pub use report::Report;
pub use upstreams::Tally;

use anyhow::Result;
use donar_core::net::Prefix;
use donar_core::proxy::Cache;
use donar_core::selection::Strategy;
use key::Key;
use lookup::Lookups;
use probing::Prober;
use reply::Reply;
use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use upstreams::Upstreams;

/// The cache's allowance for a name on average, so that large replies cannot fill the memory.
const BYTES_PER_NAME: usize = 400;

/// What the user chooses about a proxy.
pub struct Settings {
    /// Where to serve, by UDP and TCP.
    pub listen: Vec<SocketAddr>,
    /// The resolvers to ask.
    pub upstreams: Vec<SocketAddr>,
    /// How many upstreams to ask at first.
    pub ask: usize,
    /// How to choose those upstreams.
    pub strategy: Strategy,
    /// How long a client waits for probes before it gets the best answer so far.
    pub deadline: Duration,
    /// How an address is timed.
    pub probe: Method,
    /// The ports to probe. The first to answer gives the address its time.
    pub probe_ports: Vec<u16>,
    /// The limit on starting probes.
    pub probes_per_second: f64,
    /// Whether private addresses are probed too.
    pub probe_private: bool,
    /// How many names the cache holds.
    pub cache_names: usize,
    /// Clients that may ask, besides those with a private address.
    pub allow: Vec<Prefix>,
}

/// A running proxy.
pub struct Proxy {
    settings: Settings,
    started: Instant,
    cache: Mutex<Cache<Key, Cached>>,
    lookups: Lookups,
    upstreams: Upstreams,
    prober: Prober,
    warm_answers: AtomicU64,
    cold_answers: AtomicU64,
}

/// An entry of the cache.
struct Cached {
    reply: Reply,
    /// By [`Proxy::now`].
    received: Duration,
}

impl Proxy {
    /// Serves until the process ends. Must be called inside a Tokio runtime.
    pub fn start(settings: Settings) -> Result<Arc<Self>> {
        let is_all_loopback = settings
            .listen
            .iter()
            .chain(&settings.upstreams)
            .all(|address| address.ip().is_loopback());
        let probes_private = settings.probe_private || is_all_loopback;
        let cache_bytes = settings.cache_names.saturating_mul(BYTES_PER_NAME);
        let proxy = Arc::new(Self {
            started: Instant::now(),
            cache: Mutex::new(Cache::new(settings.cache_names, cache_bytes)),
            lookups: Lookups::default(),
            upstreams: Upstreams::new(&settings)?,
            prober: Prober::new(settings.probes_per_second, probes_private),
            warm_answers: AtomicU64::new(0),
            cold_answers: AtomicU64::new(0),
            settings,
        });
        proxy.listen()?;
        tokio::spawn(proxy.clone().keep_looking_for_loops());
        Ok(proxy)
    }

    /// The time since the proxy started.
    fn now(&self) -> Duration {
        self.started.elapsed()
    }
}

/// Locks even after a panic, so that one failed task does not stop the proxy.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
