//! Runs one health check against a replica: a TCP connection, or an HTTP request.

use crate::Outbound;
use anyhow::{Context, Result, bail, ensure};
use donar_core::health::{Check, Probe};
use donar_core::net::Url;
use http_body_util::{BodyExt, Empty};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONNECTION, HOST, USER_AGENT};
use hyper_util::rt::TokioIo;
use std::ops::Range;

/// How much of a body is searched for the expected text.
const SEARCHED_BYTES: usize = 64 * 1024;
/// What passes a check that names no status: success or a redirect.
const HEALTHY_STATUSES: Range<u16> = 200..400;

/// Runs a health check once. The error says why it failed.
pub async fn probe(outbound: &Outbound, check: &Check) -> Result<()> {
    let attempt = async {
        match &check.probe {
            Probe::Tcp(server) => {
                outbound.connect(server, false).await?;
                Ok(())
            }
            Probe::Http { url, status, body } => {
                fetch(outbound, url, *status, body.as_deref()).await
            }
        }
    };
    tokio::time::timeout(check.timeout, attempt)
        .await
        .ok()
        .with_context(|| format!("no answer in {:?}", check.timeout))?
}

/// Requests the URL, and checks the status and the text if they are given.
async fn fetch(
    outbound: &Outbound,
    url: &Url,
    status: Option<u16>,
    text: Option<&str>,
) -> Result<()> {
    let stream = outbound.connect(&url.server, url.secure).await?;
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    // Dropping the set ends the connection, also when the probe times out.
    let mut driver = tokio::task::JoinSet::new();
    driver.spawn(connection);
    let path = url.path().strip_prefix('/').unwrap_or(url.path());
    let request = hyper::Request::get(format!("/{path}"))
        .header(HOST, url.authority())
        .header(USER_AGENT, "donar-health-check")
        .header(CONNECTION, "close")
        .body(Empty::<Bytes>::new())?;
    let response = sender.send_request(request).await?;
    let code = response.status().as_u16();
    let is_expected = match status {
        Some(wanted) => code == wanted,
        None => HEALTHY_STATUSES.contains(&code),
    };
    ensure!(is_expected, "the status is {code}");
    match text {
        Some(text) => find(response.into_body(), text).await,
        None => Ok(()),
    }
}

/// Reads the body until the text appears.
async fn find(mut body: Incoming, text: &str) -> Result<()> {
    let mut seen: Vec<u8> = Vec::new();
    while seen.len() < SEARCHED_BYTES
        && let Some(frame) = body.frame().await
    {
        // The text may begin in what has been searched already.
        let start = seen.len().saturating_sub(text.len());
        if let Some(data) = frame?.data_ref() {
            seen.extend_from_slice(data);
        }
        if seen[start..]
            .windows(text.len())
            .any(|window| window == text.as_bytes())
        {
            return Ok(());
        }
    }
    bail!("the body lacks {text:?}")
}
