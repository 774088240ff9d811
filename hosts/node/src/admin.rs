//! The operator's HTTP listener.

mod server;

pub use server::Server;

use crate::metrics;
use crate::shared::Shared;
use axum::extract::{ConnectInfo, Path, Query, RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use donar_core::net::Url;
use donar_dns::Listener;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub fn check_site(config: &crate::Config) -> anyhow::Result<()> {
    match config
        .site
        .as_ref()
        .filter(|site| !site.join("index.html").is_file())
    {
        Some(site) => anyhow::bail!(
            "site: {} has no index.html; `just web-build` makes the site",
            site.display()
        ),
        None => Ok(()),
    }
}

pub fn serve(
    listeners: Vec<Listener>,
    shared: &Arc<Shared>,
    server: &mut Server,
) -> anyhow::Result<()> {
    let routes = axum::Router::new()
        .route("/ready", get(ready))
        .route("/metrics", get(scrape))
        .route("/v1/select", get(select))
        .route("/v1/overview", get(overview))
        .route("/", get(async || Redirect::temporary("/index.html#live")))
        .route("/{file}", get(site_file))
        .with_state(shared.clone());
    for listener in listeners {
        server.listen(
            tokio::net::TcpListener::from_std(listener.tcp)?,
            routes.clone(),
        );
    }
    Ok(())
}

async fn ready(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    if shared.mesh.is_removed() {
        (StatusCode::SERVICE_UNAVAILABLE, "removed from the mesh\n")
    } else if shared.ready.load(Relaxed) && !shared.mesh.is_giving_way() {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "joining or stopping\n")
    }
}

async fn scrape(State(shared): State<Arc<Shared>>) -> Response {
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    match metrics::render(shared).await {
        Some(text) => ([(header::CONTENT_TYPE, OPEN_METRICS)], text).into_response(),
        None => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

async fn select(
    State(shared): State<Arc<Shared>>,
    ConnectInfo(caller): ConnectInfo<SocketAddr>,
    RawQuery(query): RawQuery,
) -> Response {
    shared
        .front
        .select(query.as_deref(), caller.ip().to_canonical())
        .into_response()
}

#[derive(serde::Deserialize)]
struct Wanted {
    #[serde(default)]
    service: String,
}

async fn overview(
    State(shared): State<Arc<Shared>>,
    Query(wanted): Query<Wanted>,
    headers: HeaderMap,
) -> Response {
    let Some(overview) = shared.engine.overview(wanted.service).await else {
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    let mut response = ([(header::VARY, "origin")], axum::Json(overview)).into_response();
    // The listener has no password, so not every page that its operator visits may read it.
    let is_loopback = |url: Url| {
        url.server.host() == "localhost" || url.server.address().is_some_and(|ip| ip.is_loopback())
    };
    let is_allowed = |origin: &str| {
        shared
            .config
            .admin_origins
            .iter()
            .any(|listed| listed == origin)
            || origin.parse().is_ok_and(is_loopback)
    };
    if let Some(origin) = headers
        .get(header::ORIGIN)
        .filter(|origin| origin.to_str().is_ok_and(is_allowed))
    {
        response
            .headers_mut()
            .insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    }
    response
}

/// The site is one flat folder with a few kinds of file, and nothing else is served.
async fn site_file(
    State(shared): State<Arc<Shared>>,
    Path(name): Path<String>,
) -> Result<Response, StatusCode> {
    let kind = match name.rsplit('.').next().filter(|_| !name.contains('/')) {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript",
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        Some("wasm") => "application/wasm",
        _ => return Err(StatusCode::NOT_FOUND),
    };
    let path = shared
        .config
        .site
        .as_ref()
        .ok_or(StatusCode::NOT_FOUND)?
        .join(name);
    let content = tokio::fs::read(path)
        .await
        .map_err(|_| StatusCode::NOT_FOUND)?;
    Ok(([(header::CONTENT_TYPE, kind)], content).into_response())
}
