//! Answers clients' HTTP requests by the same rules, and into the same counts, as DNS.
//!
//! `connection` accepts a client, and `route` hands each of its requests to `redirect`, `proxy`,
//! `select` or `beacon`.

mod beacon;
pub mod client;
mod connection;
mod headers;
mod pool;
mod progress;
mod proxy;
mod redirect;
mod request;
mod response;
mod route;
mod select;
mod tls;
mod tunnel;

pub use tls::Certificates;

use crate::Outbound;
use donar_core::net::Prefix;
use donar_core::plan::{Client, Family, Pick, Rules};
use donar_core::snapshot::Snapshot;
use donar_serving::{QueryChannel, Recorder};
use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use thread_local::ThreadLocal;
use tokio::sync::watch;

/// What the front end takes from the node's configuration.
pub struct Settings {
    /// The node's own zone, which completes short service names and marks proxied requests.
    pub zone: String,
    /// Peers that may say who their client is.
    pub trusted_proxies: Vec<Prefix>,
    /// How long nothing may pass to or from a replica during a request.
    pub proxy_timeout: Duration,
    /// Makes the beacon's labels.
    pub labels: Arc<donar_serving::beacon::Labels>,
}

/// A node's HTTP front end, shared by all of its listeners.
pub struct Front {
    settings: Settings,
    channel: Arc<QueryChannel<Snapshot>>,
    outbound: Arc<Outbound>,
    /// What the HTTPS listeners serve.
    pub certificates: Arc<Certificates>,
    recorders: ThreadLocal<RefCell<Recorder>>,
    pool: pool::Pool,
    /// Set once no more connections are accepted.
    stopping: watch::Sender<bool>,
    /// Set once idle connections are to close. Each connection holds a receiver, so the channel
    /// closes with the last of them.
    closing: watch::Sender<bool>,
    /// How many requests have had each [`Ending`].
    endings: [AtomicU64; Ending::ALL.len()],
}

/// What became of a request, for the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The client was sent to a replica.
    Redirected,
    /// The client got a replica's response.
    Proxied,
    /// `/v1/select` named a replica.
    Selected,
    /// The beacon answered.
    Beacon,
    /// The node answered with a status of 400 to 499.
    Refused,
    /// The node answered with a status of 500 or more.
    Failed,
}

impl Ending {
    /// Every ending.
    pub const ALL: [Self; 6] = [
        Self::Redirected,
        Self::Proxied,
        Self::Selected,
        Self::Beacon,
        Self::Refused,
        Self::Failed,
    ];
}

impl Front {
    /// A front end with no listeners and no certificates yet.
    pub fn new(
        settings: Settings,
        channel: Arc<QueryChannel<Snapshot>>,
        outbound: Arc<Outbound>,
    ) -> Self {
        Self {
            settings,
            channel,
            outbound,
            certificates: Arc::default(),
            recorders: ThreadLocal::new(),
            pool: Default::default(),
            stopping: Default::default(),
            closing: Default::default(),
            endings: Default::default(),
        }
    }

    /// How many requests have ended in this way.
    pub fn total(&self, ending: Ending) -> u64 {
        self.endings[ending as usize].load(Relaxed)
    }

    /// Lends out this thread's recorder.
    fn with_recorder<T>(&self, work: impl FnOnce(&mut Recorder) -> T) -> T {
        let recorder = self.recorders.get_or(|| self.channel.recorder().into());
        work(&mut recorder.borrow_mut())
    }

    /// Picks a replica, and counts the request as demand at once.
    fn pick_and_count<'a>(
        &self,
        rules: &'a Rules,
        family: Family,
        client: Client,
    ) -> Option<Pick<'a>> {
        self.with_recorder(|recorder| {
            let pick = recorder.pick(rules, family, client)?;
            recorder.report(pick.record);
            Some(pick)
        })
    }
}
