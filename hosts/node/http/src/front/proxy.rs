//! The streaming reverse proxy.

use super::client::is_trusted;
use super::pool::Connection;
use super::request::{Peer, authority, path_and_query};
use super::response::{Body, Fault, fault, url_of};
use super::tunnel::Tunnel;
use super::{Front, headers};
use donar_core::net::Url;
use donar_core::plan::{Client, Family, Rules};
use http_body_util::{Either, Full};
use hyper::body::{Body as _, Incoming};
use hyper::upgrade::OnUpgrade;
use hyper::{Request, Response, StatusCode, Version, header};

/// For one request. It bounds how long a client waits while replicas are unreachable.
const MOST_REPLICAS_TRIED: usize = 3;

/// Why one replica gave no response.
enum Failure {
    /// The request comes back, since nothing can have come of it.
    Unsent(Box<Request<Body>>, anyhow::Error),
    /// The replica may have acted on the request, so no other may be sent it.
    Lost(Fault),
}

impl Front {
    /// Passes the request to a replica, and to another if that one cannot be reached.
    pub(super) async fn proxy(
        &self,
        rules: &Rules,
        client: Client,
        peer: Peer,
        mut request: Request<Incoming>,
    ) -> Result<Response<Body>, Fault> {
        if headers::has_other_coding(request.headers()) {
            return fault(
                StatusCode::NOT_IMPLEMENTED,
                "the only transfer coding is chunked",
            );
        }
        let is_websocket = headers::wants_websocket(request.headers());
        let client_socket = if is_websocket {
            Some(hyper::upgrade::on(&mut request))
        } else {
            None
        };
        let path = path_and_query(&request).into_owned();
        let clients_host = authority(&request).unwrap_or_default().to_owned();
        let mut request = self.prepare_request(request.map(Either::Right), peer, is_websocket);
        let mut pick = self
            .with_recorder(|recorder| recorder.pick(rules, Family::OF_HTTP, client))
            .ok_or_else(Fault::no_replica)?;
        let mut tried = Vec::new();
        let mut is_counted = false;
        loop {
            let url = url_of(pick.endpoint)?;
            let host = if rules.service().preserve_host {
                &clients_host
            } else {
                url.authority()
            };
            address_to(&mut request, url, host, &path)?;
            // A request is load once it is sent, or a replica that is too busy to answer would seem
            // idle.
            let count_once = || {
                if !is_counted {
                    is_counted = true;
                    self.with_recorder(|recorder| recorder.report(pick.record));
                }
            };
            let cause = match self.send(url, request, count_once).await {
                Ok(response) => return prepare_response(response, url, client_socket),
                Err(Failure::Lost(fault)) => return Err(fault),
                Err(Failure::Unsent(unsent, cause)) => {
                    request = *unsent;
                    cause
                }
            };
            tried.push(pick);
            match rules.pick_another(Family::OF_HTTP, client, &tried) {
                Some(another) if tried.len() < MOST_REPLICAS_TRIED => pick = another,
                _ => {
                    let cause = format!("no replica can be reached: {cause}");
                    return fault(StatusCode::BAD_GATEWAY, cause);
                }
            }
        }
    }

    /// Sends the request to one replica. `on_sending` is called each time that it has a connection.
    async fn send(
        &self,
        url: &Url,
        mut request: Request<Body>,
        mut on_sending: impl FnMut(),
    ) -> Result<Response<Incoming>, Failure> {
        let is_empty = request.body().is_end_stream();
        let stall_time = self.settings.proxy_timeout;
        let mut idle = self.pool.reuse(url);
        loop {
            let was_idle = idle.is_some();
            let mut connection = match idle.take() {
                Some(connection) => connection,
                None => match Connection::open(&self.outbound, url, stall_time).await {
                    Ok(connection) => connection,
                    Err(cause) => return Err(Failure::Unsent(request.into(), cause)),
                },
            };
            let is_repeatable = is_empty && request.method().is_idempotent();
            let copy = is_repeatable.then(|| bodiless_copy(&request));
            on_sending();
            let mut error = match connection.sender.try_send_request(request).await {
                Ok(response) => {
                    self.pool.release(url, connection);
                    return Ok(response);
                }
                Err(error) => error,
            };

            let unsent = error.take_message();
            let error = error.into_error();
            if unsent.is_none() && connection.progress.has_stalled() {
                let cause = format!("nothing passed to or from the replica for {stall_time:?}");
                return Err(Failure::Lost(Fault::new(
                    StatusCode::GATEWAY_TIMEOUT,
                    cause,
                )));
            }
            let Some(again) = unsent.or(copy) else {
                let cause = format!("the replica failed: {error}");
                return Err(Failure::Lost(Fault::new(StatusCode::BAD_GATEWAY, cause)));
            };
            if !was_idle {
                return Err(Failure::Unsent(again.into(), error.into()));
            }
            // A replica may close an idle connection just as it is used, so it gets a new one.
            request = again;
        }
    }

    /// Makes the changes to a client's request that are the same for every replica.
    fn prepare_request(
        &self,
        mut request: Request<Body>,
        peer: Peer,
        is_websocket: bool,
    ) -> Request<Body> {
        let host = authority(&request).unwrap_or_default().to_owned();
        *request.version_mut() = Version::HTTP_11;
        let has_unknown_length = request.body().size_hint().exact().is_none();
        let fields = request.headers_mut();
        headers::strip_hop_by_hop(fields, is_websocket);
        // hyper answers this itself, once the body is first read.
        fields.remove(header::EXPECT);
        if has_unknown_length {
            headers::set(fields, "transfer-encoding", "chunked");
        }
        if !is_trusted(peer.address, &self.settings.trusted_proxies) {
            headers::strip_forwarding(fields);
        }
        headers::add_hop(fields, peer, &host, &self.settings.zone);
        request
    }
}

/// Sets the request's host, and its path to the client's under the replica's URL.
fn address_to(request: &mut Request<Body>, url: &Url, host: &str, path: &str) -> Result<(), Fault> {
    let is_under_folder = url.path().len() > 1;
    if is_under_folder && has_parent_segment(path) {
        return fault(StatusCode::BAD_REQUEST, "the path must have no .. segment");
    }
    let target = [url.path().trim_end_matches('/'), path].concat();
    let Ok(uri) = target.parse() else {
        return fault(StatusCode::BAD_REQUEST, "the path is malformed or too long");
    };
    *request.uri_mut() = uri;
    headers::set(request.headers_mut(), "host", host);
    Ok(())
}

/// Whether a server might read the path as leaving the folder that it is put under.
fn has_parent_segment(path_and_query: &str) -> bool {
    let path = path_and_query.split('?').next().unwrap_or_default();
    let decoded = path
        .to_ascii_lowercase()
        .replace("%2e", ".")
        .replace("%2f", "/")
        .replace("%5c", "/");
    decoded
        .split(['/', '\\', ';'])
        .any(|segment| segment == "..")
}

fn bodiless_copy(request: &Request<Body>) -> Request<Body> {
    let mut copy = Request::new(Either::Left(Full::default()));
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    copy
}

/// Makes a replica's response fit for the client. A WebSocket's [`Tunnel`] goes among the
/// response's extensions, for the connection to run.
fn prepare_response(
    mut response: Response<Incoming>,
    url: &Url,
    client_socket: Option<OnUpgrade>,
) -> Result<Response<Body>, Fault> {
    if headers::has_other_coding(response.headers()) {
        return fault(
            StatusCode::BAD_GATEWAY,
            "the replica used a transfer coding other than chunked",
        );
    }
    let client_socket =
        client_socket.filter(|_| response.status() == StatusCode::SWITCHING_PROTOCOLS);
    headers::strip_hop_by_hop(response.headers_mut(), client_socket.is_some());
    headers::hide_origin(response.headers_mut(), url);
    *response.version_mut() = Version::HTTP_11;
    if let Some(client) = client_socket {
        let replica = hyper::upgrade::on(&mut response);
        response.extensions_mut().insert(Tunnel { client, replica });
    }
    Ok(response.map(Either::Right))
}
