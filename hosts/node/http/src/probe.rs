use crate::Outbound;
use anyhow::{Context, Result, bail, ensure};
use donar_core::health::{Check, Probe};
use donar_core::net::Url;
use http_body_util::{BodyExt, Empty};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONNECTION, HOST, USER_AGENT};
use hyper_util::rt::TokioIo;

/// How much of a body is searched for the expected text.
const SEARCHED_BYTES: usize = 64 * 1024;

/// Runs a health check once. The error says why it failed.
pub async fn probe(outbound: &Outbound, check: &Check) -> Result<()> {
    let attempt = async {
        match &check.probe {
            Probe::Tcp(server) => outbound.connect(server, false).await.map(drop),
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
    let request = hyper::Request::get(format!(
        "/{}",
        url.path().strip_prefix('/').unwrap_or(url.path())
    ))
    .header(HOST, url.authority())
    .header(USER_AGENT, "donar-health-check")
    .header(CONNECTION, "close");
    let response = sender
        .send_request(request.body(Empty::<Bytes>::new())?)
        .await?;
    let code = response.status().as_u16();
    ensure!(
        status.map_or((200..400).contains(&code), |wanted| code == wanted),
        "the status is {code}"
    );
    match text {
        Some(text) => find(response.into_body(), text).await,
        None => Ok(()),
    }
}

async fn find(mut body: Incoming, text: &str) -> Result<()> {
    let mut seen: Vec<u8> = Vec::new();
    while seen.len() < SEARCHED_BYTES
        && let Some(frame) = body.frame().await
    {
        let searched = seen.len().saturating_sub(text.len());
        seen.extend(frame?.data_ref().into_iter().flatten());
        if seen[searched..]
            .windows(text.len())
            .any(|window| window == text.as_bytes())
        {
            return Ok(());
        }
    }
    bail!("the body lacks {text:?}")
}
