//! The operator's HTTP listener.

use crate::{Shared, metrics};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use donar_dns::Listener;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::task::JoinSet;

pub fn serve(listeners: Vec<Listener>, shared: &Arc<Shared>, tasks: &mut JoinSet<()>) -> std::io::Result<()> {
    let routes =
        axum::Router::new().route("/ready", get(ready)).route("/metrics", get(scrape)).with_state(shared.clone());
    for listener in listeners {
        let server = axum::serve(tokio::net::TcpListener::from_std(listener.tcp)?, routes.clone());
        tasks.spawn(async { drop(server.await) });
    }
    Ok(())
}

async fn ready(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    if shared.ready.load(Relaxed) {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "joining\n")
    }
}

async fn scrape(State(shared): State<Arc<Shared>>) -> Response {
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    match metrics::render(&shared).await {
        Some(text) => ([(header::CONTENT_TYPE, OPEN_METRICS)], text).into_response(),
        None => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}
