//! Idle connections to replicas. The proxy gets a connection before it touches a request's body,
//! which is what lets it try another replica without buffering.

use super::Body;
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

type Idle = HashMap<(bool, Server), Vec<(SendRequest<Body>, Instant)>>;

#[derive(Clone, Default)]
pub struct Pool(Arc<Mutex<Idle>>);

impl Pool {
    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn reuse(&self, url: &Url) -> Option<SendRequest<Body>> {
        let mut idle = self.idle();
        let senders = idle.get_mut(&(url.secure, url.server.clone()))?;
        std::iter::from_fn(|| senders.pop()).map(|(sender, _)| sender).find(SendRequest::is_ready)
    }

    pub async fn connect(outbound: &Outbound, url: &Url) -> Result<SendRequest<Body>> {
        let stream = tokio::time::timeout(CONNECT_TIME, outbound.connect(&url.server, url.secure)).await;
        let (sender, connection) = handshake(TokioIo::new(stream.ok().context("connecting timed out")??)).await?;
        tokio::spawn(connection.with_upgrades());
        Ok(sender)
    }

    /// Takes the connection back once its response has been read to the end.
    pub fn release(&self, url: &Url, mut sender: SendRequest<Body>) {
        let (pool, key) = (self.clone(), (url.secure, url.server.clone()));
        tokio::spawn(async move {
            if sender.ready().await.is_ok() {
                let mut idle = pool.idle();
                let senders = idle.entry(key).or_default();
                senders.extend((senders.len() < IDLE_PER_SERVER).then(|| (sender, Instant::now())));
            }
        });
    }

    pub async fn keep_sweeping(&self) {
        loop {
            tokio::time::sleep(IDLE_TIME / 4).await;
            self.idle().retain(|_, senders| {
                senders.retain(|(_, since)| since.elapsed() < IDLE_TIME);
                !senders.is_empty()
            });
        }
    }
}
