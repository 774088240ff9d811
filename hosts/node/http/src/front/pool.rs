//! Idle connections to replicas. The proxy gets a connection before it touches a request's body,
//! which is what lets it try another replica without buffering.

use super::Body;
use super::progress::Progress;
use crate::Outbound;
use anyhow::{Context, Result};
use donar_core::net::{Server, Url};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const CONNECT_TIME: Duration = Duration::from_secs(3);
const IDLE_TIME: Duration = Duration::from_secs(30);
const IDLE_PER_SERVER: usize = 128;

/// One connection to a replica. It is closed when it stalls.
pub struct Link {
    pub sender: SendRequest<Body>,
    pub progress: Progress,
}

type Idle = HashMap<(bool, Server), Vec<(Link, Instant)>>;

#[derive(Clone, Default)]
pub struct Pool(Arc<Mutex<Idle>>);

impl Pool {
    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn reuse(&self, url: &Url) -> Option<Link> {
        let mut idle = self.idle();
        let links = idle.get_mut(&(url.secure, url.server.clone()))?;
        std::iter::from_fn(|| links.pop())
            .map(|(link, _)| link)
            .find(|link| link.sender.is_ready())
    }

    pub async fn connect(outbound: &Outbound, url: &Url, patience: Duration) -> Result<Link> {
        let stream =
            tokio::time::timeout(CONNECT_TIME, outbound.connect(&url.server, url.secure)).await;
        let progress = Progress::default();
        let stream = progress.watch(stream.ok().context("connecting timed out")??);
        let (sender, connection) = handshake(TokioIo::new(stream)).await?;
        let link = Link {
            sender,
            progress: progress.clone(),
        };
        tokio::spawn(async move { progress.limit(patience, connection.with_upgrades()).await });
        Ok(link)
    }

    /// Takes the connection back once its response has been read to the end.
    pub fn release(&self, url: &Url, mut link: Link) {
        let (pool, key) = (self.clone(), (url.secure, url.server.clone()));
        tokio::spawn(async move {
            if link.sender.ready().await.is_ok() {
                let mut idle = pool.idle();
                let links = idle.entry(key).or_default();
                links.extend((links.len() < IDLE_PER_SERVER).then(|| (link, Instant::now())));
            }
        });
    }

    pub async fn keep_sweeping(&self) {
        loop {
            tokio::time::sleep(IDLE_TIME / 4).await;
            self.idle().retain(|_, links| {
                links.retain(|(_, since)| since.elapsed() < IDLE_TIME);
                !links.is_empty()
            });
        }
    }
}
