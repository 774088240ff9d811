//! The operator's HTTP listener: readiness, metrics, the overview and the web site that shows it.

mod server;
mod site;

pub use server::Server;
pub use site::check_site;

use crate::metrics;
use crate::shared::Shared;
use axum::extract::{ConnectInfo, Query, RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use donar_core::net::Url;
use donar_dns::Listener;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The query string of `/v1/overview`.
#[derive(serde::Deserialize)]
struct OverviewQuery {
    #[serde(default)]
    service: String,
}

/// Has `server` answer the admin routes on these listeners too.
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
        .route("/", get(site::home))
        .route("/{file}", get(site::file))
        .with_state(shared.clone());
    for listener in listeners {
        let listener = tokio::net::TcpListener::from_std(listener.tcp)?;
        server.listen(listener, routes.clone());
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
    let caller = caller.ip().to_canonical();
    let response = shared.front.select(query.as_deref(), caller);
    response.into_response()
}

async fn overview(
    State(shared): State<Arc<Shared>>,
    Query(query): Query<OverviewQuery>,
    headers: HeaderMap,
) -> Response {
    let Some(overview) = shared.engine.overview(query.service).await else {
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    let mut response = ([(header::VARY, "origin")], axum::Json(overview)).into_response();
    if let Some(origin) = headers.get(header::ORIGIN)
        && let Ok(text) = origin.to_str()
        && is_allowed_origin(text, &shared.config.admin_origins)
    {
        response
            .headers_mut()
            .insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    }
    response
}

/// Whether a page from this origin may read the overview. The listener has no password, so not
/// every page that its operator visits may.
fn is_allowed_origin(origin: &str, listed: &[String]) -> bool {
    let is_listed = listed.iter().any(|allowed| allowed == origin);
    is_listed || origin.parse().is_ok_and(|url| is_loopback(&url))
}

fn is_loopback(url: &Url) -> bool {
    url.server.host() == "localhost" || url.server.address().is_some_and(|ip| ip.is_loopback())
}
