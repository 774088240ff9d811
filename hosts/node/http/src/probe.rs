//! Runs one health check against a replica: a TCP connection, or an HTTP request.

use crate::outbound::{Stream, start_tls};
use crate::{Outbound, trust};
use anyhow::{Context, Result, bail, ensure};
use donar_core::health::{Attempt, Exchange, Failure, Probe};
use donar_core::net::Url;
use http_body_util::{BodyExt, Empty};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONNECTION, CONTENT_LENGTH, HOST, HeaderName, HeaderValue, USER_AGENT};
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use tokio::net::TcpStream;

/// How much of a body is searched for the expected text.
const SEARCHED_BYTES: usize = 64 * 1024;

/// Tries a server once.
pub async fn probe(outbound: &Outbound, attempt: &Attempt) -> Result<(), Failure> {
    let cause = match tokio::time::timeout(attempt.timeout, run(outbound, attempt)).await {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(cause)) => format!("{cause:#}"),
        Err(_) => format!("no answer in {:?}", attempt.timeout),
    };
    let lacks_route = match attempt.address {
        Some(address @ IpAddr::V6(v6)) if outbound.permit(address).is_ok() => {
            !has_route(v6, attempt.probe.server().port())
        }
        _ => false,
    };
    Err(Failure { cause, lacks_route })
}

/// Connecting a UDP socket sends nothing, and fails only if this machine knows no way there. The
/// error of a TCP connection cannot tell that from a far router's.
fn has_route(address: Ipv6Addr, port: u16) -> bool {
    let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0));
    socket.is_ok_and(|socket| socket.connect((address, port)).is_ok())
}

async fn run(outbound: &Outbound, attempt: &Attempt) -> Result<()> {
    let stream = outbound
        .open(attempt.probe.server(), attempt.address)
        .await?;
    let Probe::Http(url, exchange) = &attempt.probe else {
        return Ok(());
    };
    let stream: Box<dyn Stream> = if url.secure {
        secure(outbound, stream, url, exchange).await?
    } else {
        Box::new(stream)
    };
    fetch(stream, url, exchange).await
}

/// Starts TLS, under the name and with the trust that the check gives.
async fn secure(
    outbound: &Outbound,
    stream: TcpStream,
    url: &Url,
    exchange: &Exchange,
) -> Result<Box<dyn Stream>> {
    let connector = match &exchange.ca {
        Some(authorities) => trust::in_authorities(authorities)?,
        None if exchange.insecure => trust::in_anyone()?,
        None => outbound.system_trust()?,
    };
    let server = match &exchange.host {
        Some(host) => format!("https://{host}").parse::<Url>()?.server,
        None => url.server.clone(),
    };
    start_tls(stream, server.host(), connector)
        .await
        .with_context(|| format!("TLS with {} failed", url.server))
}

/// Sends the request, and checks the status and the text of the response.
async fn fetch(stream: Box<dyn Stream>, url: &Url, exchange: &Exchange) -> Result<()> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    // Dropping the set ends the connection, also when the probe times out.
    let mut driver = tokio::task::JoinSet::new();
    driver.spawn(connection);
    let response = sender.send_request(request(url, exchange)?).await?;
    let code = response.status().as_u16();
    ensure!(exchange.accepts(code), "the status is {code}");
    match &exchange.body {
        Some(text) => find(response.into_body(), text).await,
        None => Ok(()),
    }
}

fn request(url: &Url, exchange: &Exchange) -> Result<Request<Empty<Bytes>>> {
    let path = url.path().strip_prefix('/').unwrap_or(url.path());
    let mut request = Request::builder()
        .method(exchange.method.as_deref().unwrap_or("GET"))
        .uri(format!("/{path}"))
        .header(HOST, exchange.host.as_deref().unwrap_or(url.authority()))
        .header(USER_AGENT, "donar-health-check")
        .header(CONNECTION, "close")
        .body(Empty::new())?;
    // Some servers refuse these methods without a length.
    let may_have_body = [Method::POST, Method::PUT, Method::PATCH].contains(request.method());
    let headers = request.headers_mut();
    if may_have_body {
        headers.insert(CONTENT_LENGTH, HeaderValue::from(0));
    }
    for (name, value) in &exchange.headers {
        let mut value = HeaderValue::try_from(&value.0)?;
        value.set_sensitive(true);
        headers.insert(HeaderName::try_from(name)?, value);
    }
    Ok(request)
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
