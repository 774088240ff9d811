//! Serves the web site: one flat folder with a few kinds of file, and nothing else.

use crate::config::Config;
use crate::shared::Shared;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use std::sync::Arc;

/// Checks that the configured folder, if there is one, holds a site.
pub fn check_site(config: &Config) -> anyhow::Result<()> {
    if let Some(folder) = &config.site {
        anyhow::ensure!(
            folder.join("index.html").is_file(),
            "site: {} has no index.html; `just web-build` makes the site",
            folder.display()
        );
    }
    Ok(())
}

/// Sends a visitor to the live view, or without a site lists what the listener has.
pub async fn home(State(shared): State<Arc<Shared>>) -> Response {
    if shared.config.site.is_some() {
        Redirect::temporary("/index.html#live").into_response()
    } else {
        Html(include_str!("home.html")).into_response()
    }
}

/// Answers a request for one of the site's files.
pub async fn file(
    State(shared): State<Arc<Shared>>,
    Path(name): Path<String>,
) -> Result<Response, StatusCode> {
    // The name has been percent-decoded, so it could lead out of the folder.
    if name.contains('/') {
        return Err(StatusCode::NOT_FOUND);
    }
    let content_type = content_type(&name).ok_or(StatusCode::NOT_FOUND)?;
    let folder = shared.config.site.as_ref().ok_or(StatusCode::NOT_FOUND)?;
    let content = tokio::fs::read(folder.join(name))
        .await
        .map_err(|_| StatusCode::NOT_FOUND)?;
    Ok(([(header::CONTENT_TYPE, content_type)], content).into_response())
}

/// The content type of a file, if it is of a kind that is served.
fn content_type(file_name: &str) -> Option<&'static str> {
    let extension = file_name.rsplit('.').next()?;
    match extension {
        "html" => Some("text/html; charset=utf-8"),
        "js" => Some("text/javascript"),
        "css" => Some("text/css"),
        "svg" => Some("image/svg+xml"),
        "wasm" => Some("application/wasm"),
        _ => None,
    }
}
