//! Idle connections to replicas. The proxy gets a connection before it touches a request's body,
//! which is what lets it try another replica without buffering.

use super::progress::Progress;
use super::response::Body;
use crate::Outbound;
use anyhow::{Context, Result};
use donar_core::net::{Server, Url};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// For the lookup, the connection and TLS. It is short, since another replica can be tried.
const CONNECT_TIME: Duration = Duration::from_secs(3);
/// How long an unused connection is kept.
const IDLE_TIME: Duration = Duration::from_secs(30);
/// How often connections that have been idle for too long are closed.
const SWEEP_INTERVAL: Duration = IDLE_TIME.checked_div(4).unwrap();
/// It bounds the sockets that stay open after a burst.
const IDLE_PER_SERVER: usize = 128;

/// One connection to a replica. It is closed when it stalls.
pub struct Connection {
    pub sender: SendRequest<Body>,
    pub progress: Progress,
}

impl Connection {
    /// Connects, and starts the task that drives the connection until it stalls for `stall_time`.
    pub async fn open(outbound: &Outbound, url: &Url, stall_time: Duration) -> Result<Self> {
        let stream = tokio::time::timeout(CONNECT_TIME, outbound.connect(&url.server, url.secure))
            .await
            .ok()
            .context("connecting timed out")??;
        let progress = Progress::default();
        let (sender, driver) = handshake(TokioIo::new(progress.watch(stream))).await?;
        let connection = Self {
            sender,
            progress: progress.clone(),
        };
        tokio::spawn(async move { progress.limit(stall_time, driver.with_upgrades()).await });
        Ok(connection)
    }
}

/// URLs with the same origin share connections.
#[derive(PartialEq, Eq, Hash)]
struct Origin {
    is_secure: bool,
    server: Server,
}

impl Origin {
    fn of(url: &Url) -> Self {
        Self {
            is_secure: url.secure,
            server: url.server.clone(),
        }
    }
}

struct Idle {
    connection: Connection,
    since: Instant,
}

/// The idle connections. Clones share them.
#[derive(Clone, Default)]
pub struct Pool(Arc<Mutex<HashMap<Origin, Vec<Idle>>>>);

impl Pool {
    fn lock(&self) -> MutexGuard<'_, HashMap<Origin, Vec<Idle>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes out the most recently used connection that is still open.
    pub fn reuse(&self, url: &Url) -> Option<Connection> {
        let mut origins = self.lock();
        let idle = origins.get_mut(&Origin::of(url))?;
        while let Some(Idle { connection, .. }) = idle.pop() {
            if connection.sender.is_ready() {
                return Some(connection);
            }
        }
        None
    }

    /// Takes the connection back once its response has been read to the end.
    pub fn release(&self, url: &Url, mut connection: Connection) {
        let pool = self.clone();
        let origin = Origin::of(url);
        tokio::spawn(async move {
            let Ok(()) = connection.sender.ready().await else {
                return;
            };
            let mut origins = pool.lock();
            let idle = origins.entry(origin).or_default();
            if idle.len() < IDLE_PER_SERVER {
                let since = Instant::now();
                idle.push(Idle { connection, since });
            }
        });
    }

    /// Closes connections that have been idle for too long, for as long as it is polled.
    pub async fn keep_sweeping(&self) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let mut origins = self.lock();
            for idle in origins.values_mut() {
                idle.retain(|entry| entry.since.elapsed() < IDLE_TIME);
            }
            origins.retain(|_, idle| !idle.is_empty());
        }
    }
}
