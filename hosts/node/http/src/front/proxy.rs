//! The streaming reverse proxy.

use super::client::is_trusted;
use super::pool::Pool;
use super::tunnel::Tunnel;
use super::{Body, Fault, Front, Peer, authority, fault, headers, path_and_query, url_of};
use donar_core::net::Url;
use donar_core::plan::{Client, Family, Rules};
use http_body_util::{Either, Full};
use hyper::body::{Body as _, Incoming};
use hyper::upgrade::OnUpgrade;
use hyper::{Request, Response, StatusCode, Version, header};

const MOST_REPLICAS_TRIED: usize = 3;

/// Why one replica gave no response.
enum Failure {
    /// The request comes back, since nothing can have come of it.
    Unsent(Box<Request<Body>>, anyhow::Error),
    Lost(Fault),
}

impl Front {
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
        let client_socket =
            headers::wants_socket(request.headers()).then(|| hyper::upgrade::on(&mut request));
        let path = path_and_query(&request).into_owned();
        let mut request = self.forwarded(request.map(Either::Right), peer, client_socket.is_some());
        let mut pick = self.lane(|lane| lane.pick(rules, Family::V4, client));
        let (mut tried, mut is_counted) = (Vec::new(), false);
        loop {
            let url = url_of(pick.map(|pick| pick.site))?;
            if url.path().len() > 1 && climbs(&path) {
                return fault(StatusCode::BAD_REQUEST, "the path must have no .. segment");
            }
            let target = [url.path().trim_end_matches('/'), &path].concat().parse();
            *request.uri_mut() = target
                .or_else(|_| fault(StatusCode::BAD_REQUEST, "the path is malformed or too long"))?;
            headers::set(request.headers_mut(), "host", url.authority());
            // A request is load once it is sent, or a replica that is too busy to answer would seem idle.
            let count = || {
                if let Some(pick) = pick.filter(|_| !std::mem::replace(&mut is_counted, true)) {
                    self.lane(|lane| lane.report(pick.record));
                }
            };
            let cause = match self.send(url, request, count).await {
                Ok(response) => return returned(response, url, client_socket),
                Err(Failure::Lost(fault)) => return Err(fault),
                Err(Failure::Unsent(unsent, cause)) => {
                    request = *unsent;
                    cause
                }
            };
            tried.extend(pick);
            pick = rules
                .pick_another(Family::V4, client, &tried)
                .filter(|_| tried.len() < MOST_REPLICAS_TRIED);
            if pick.is_none() {
                return fault(
                    StatusCode::BAD_GATEWAY,
                    format!("no replica can be reached: {cause}"),
                );
            }
        }
    }

    async fn send(
        &self,
        url: &Url,
        mut request: Request<Body>,
        mut on_sending: impl FnMut(),
    ) -> Result<Response<Incoming>, Failure> {
        let is_empty = request.body().is_end_stream();
        // A replica may close an idle connection just as it is used, so that one is tried again.
        let mut idle = self.pool.reuse(url);
        loop {
            let was_idle = idle.is_some();
            let mut link = match idle.take() {
                Some(link) => link,
                None => match Pool::connect(&self.outbound, url, self.settings.proxy_timeout).await
                {
                    Ok(link) => link,
                    Err(cause) => return Err(Failure::Unsent(request.into(), cause)),
                },
            };
            let copy =
                (is_empty && request.method().is_idempotent()).then(|| bodiless_copy(&request));
            on_sending();
            let mut error = match link.sender.try_send_request(request).await {
                Ok(response) => {
                    self.pool.release(url, link);
                    return Ok(response);
                }
                Err(error) => error,
            };
            let (unsent, has_stalled) = (error.take_message(), link.progress.has_stalled());
            let lost = |status: StatusCode, cause: String| Err(Failure::Lost(Fault(status, cause)));
            request = match unsent.or(copy.filter(|_| !has_stalled)) {
                Some(unsent) if was_idle => unsent,
                Some(unsent) => {
                    return Err(Failure::Unsent(unsent.into(), error.into_error().into()));
                }
                None if has_stalled => {
                    let cause = format!(
                        "nothing passed to or from the replica for {:?}",
                        self.settings.proxy_timeout
                    );
                    return lost(StatusCode::GATEWAY_TIMEOUT, cause);
                }
                None => {
                    return lost(
                        StatusCode::BAD_GATEWAY,
                        format!("the replica failed: {}", error.into_error()),
                    );
                }
            };
        }
    }

    fn forwarded(
        &self,
        mut request: Request<Body>,
        peer: Peer,
        wants_socket: bool,
    ) -> Request<Body> {
        let host = authority(&request).unwrap_or_default().to_owned();
        *request.version_mut() = Version::HTTP_11;
        let has_unknown_length = request.body().size_hint().exact().is_none();
        let fields = request.headers_mut();
        headers::strip_hop_by_hop(fields, wants_socket);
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

/// Whether a server might read the path as leaving the folder that it is put under.
fn climbs(path_and_query: &str) -> bool {
    let path = path_and_query
        .split('?')
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let path = path
        .replace("%2e", ".")
        .replace("%2f", "/")
        .replace("%5c", "/");
    path.split(['/', '\\', ';']).any(|segment| segment == "..")
}

fn bodiless_copy(request: &Request<Body>) -> Request<Body> {
    let mut copy = Request::new(Either::Left(Full::default()));
    (*copy.method_mut(), *copy.uri_mut(), *copy.headers_mut()) = (
        request.method().clone(),
        request.uri().clone(),
        request.headers().clone(),
    );
    copy
}

/// A WebSocket's [`Tunnel`] goes among the response's extensions, for the connection to run.
fn returned(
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
