//! The streaming reverse proxy.

use super::client::{FORWARDED_FOR, is_trusted};
use super::pool::Pool;
use super::streamed::Streamed;
use super::{Body, Fault, Front, Peer, authority, fault, path_and_query, url_of};
use donar_core::net::Url;
use donar_core::plan::{Client, Family, Rules};
use http_body_util::{Either, Full};
use hyper::body::{Body as _, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::upgrade::OnUpgrade;
use hyper::{HeaderMap, Request, Response, StatusCode, Version};
use hyper_util::rt::TokioIo;
use std::time::Duration;
use tokio::sync::watch;

const MOST_REPLICAS_TRIED: usize = 3;
/// From the end of the request. An upload takes as long as it takes.
const RESPONSE_TIME: Duration = Duration::from_secs(60);
/// RFC 8586.
const LOOP: &str = "cdn-loop";
const HOP_BY_HOP: [&str; 8] = [
    "connection",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

fn items<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .filter_map(|line| line.to_str().ok())
        .flat_map(|line| line.split(','))
        .map(str::trim)
}

pub fn has_looped(headers: &HeaderMap, zone: &str) -> bool {
    items(headers, LOOP).any(|hop| hop == zone)
}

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
        let wants_socket =
            items(request.headers(), "upgrade").any(|protocol| protocol.eq_ignore_ascii_case("websocket"));
        let client_socket = wants_socket.then(|| hyper::upgrade::on(&mut request));
        let path = path_and_query(&request).into_owned();
        let upload = watch::Sender::new(());
        let request = request.map(|body| Either::Right(Streamed::watched(body, &upload)));
        let mut request = self.forwarded(request, peer, wants_socket);
        let mut pick = self.lane(|lane| lane.pick(rules, Family::V4, client));
        let mut tried = Vec::new();
        loop {
            let url = url_of(pick.map(|pick| pick.site))?;
            if url.path().len() > 1 && climbs(&path) {
                return fault(StatusCode::BAD_REQUEST, "the path must have no .. segment");
            }
            let target = [url.path().trim_end_matches('/'), &path].concat().parse();
            *request.uri_mut() =
                target.or_else(|_| fault(StatusCode::BAD_REQUEST, "the path is malformed or too long"))?;
            set(request.headers_mut(), "host", url.authority());
            let cause = match self.send(url, request, &upload).await {
                Ok(mut response) => {
                    hide_origin(response.headers_mut(), url);
                    pick.inspect(|pick| self.lane(|lane| lane.report(pick.sighting)));
                    return Ok(returned(response, client_socket));
                }
                Err(Failure::Lost(fault)) => return Err(fault),
                Err(Failure::Unsent(unsent, cause)) => {
                    request = *unsent;
                    cause
                }
            };
            tried.extend(pick);
            pick = rules.pick_another(Family::V4, client, &tried).filter(|_| tried.len() < MOST_REPLICAS_TRIED);
            if pick.is_none() {
                return fault(StatusCode::BAD_GATEWAY, format!("no replica can be reached: {cause}"));
            }
        }
    }

    async fn send(
        &self,
        url: &Url,
        mut request: Request<Body>,
        upload: &watch::Sender<()>,
    ) -> Result<Response<Incoming>, Failure> {
        let is_empty = request.body().is_end_stream();
        // A replica may close an idle connection just as it is used, so that one is tried again.
        let mut idle = self.pool.reuse(url);
        loop {
            let was_idle = idle.is_some();
            let mut sender = match idle.take() {
                Some(sender) => sender,
                None => match Pool::connect(&self.outbound, url).await {
                    Ok(sender) => sender,
                    Err(cause) => return Err(Failure::Unsent(request.into(), cause)),
                },
            };
            let copy = (is_empty && request.method().is_idempotent()).then(|| bodiless_copy(&request));
            let sent = tokio::select! {
                sent = sender.try_send_request(request) => Some(sent),
                () = async { upload.closed().await; tokio::time::sleep(RESPONSE_TIME).await } => None,
            };
            let mut error = match sent {
                Some(Ok(response)) => {
                    self.pool.release(url, sender);
                    return Ok(response);
                }
                Some(Err(error)) => error,
                None => {
                    return Err(Failure::Lost(Fault(
                        StatusCode::GATEWAY_TIMEOUT,
                        "the replica did not answer in time".into(),
                    )));
                }
            };
            request = match error.take_message().or(copy) {
                Some(unsent) if was_idle => unsent,
                Some(unsent) => return Err(Failure::Unsent(unsent.into(), error.into_error().into())),
                None => {
                    return Err(Failure::Lost(Fault(
                        StatusCode::BAD_GATEWAY,
                        format!("the replica failed: {}", error.into_error()),
                    )));
                }
            };
        }
    }

    fn forwarded(&self, mut request: Request<Body>, peer: Peer, wants_socket: bool) -> Request<Body> {
        let (host, scheme) =
            (authority(&request).unwrap_or_default().to_owned(), if peer.is_secure { "https" } else { "http" });
        *request.version_mut() = Version::HTTP_11;
        let has_unknown_length = request.body().size_hint().exact().is_none();
        let headers = request.headers_mut();
        strip_hop_by_hop(headers, wants_socket);
        // hyper answers this itself, once the body is first read.
        headers.remove(header::EXPECT);
        if has_unknown_length {
            set(headers, "transfer-encoding", "chunked");
        }
        if !is_trusted(peer.address, &self.settings.trusted_proxies) {
            ["forwarded", FORWARDED_FOR, "x-forwarded-host", "x-forwarded-proto", "x-real-ip"]
                .iter()
                .for_each(|name| drop(headers.remove(*name)));
        }
        let node = if peer.address.is_ipv6() { format!("\"[{}]\"", peer.address) } else { peer.address.to_string() };
        let forwarded = format!("for={node};host=\"{host}\";proto={scheme}");
        for (name, own) in
            [("forwarded", forwarded), (FORWARDED_FOR, peer.address.to_string()), (LOOP, self.settings.zone.clone())]
        {
            let chain = items(headers, name).chain([own.as_str()]).collect::<Vec<&str>>().join(", ");
            set(headers, name, &chain);
        }
        for (name, value) in [("x-forwarded-host", host.as_str()), ("x-forwarded-proto", scheme)] {
            if !headers.contains_key(name) {
                set(headers, name, value);
            }
        }
        request
    }
}

/// Whether a server might read the path as leaving the folder that it is put under.
fn climbs(path_and_query: &str) -> bool {
    let path = path_and_query.split('?').next().unwrap_or_default().to_ascii_lowercase();
    let path = path.replace("%2e", ".").replace("%2f", "/").replace("%5c", "/");
    path.split(['/', '\\', ';']).any(|segment| segment == "..")
}

/// A replica's redirect to itself must lead back through the proxy.
fn hide_origin(headers: &mut HeaderMap, url: &Url) {
    let location = headers.get(header::LOCATION).and_then(|location| location.to_str().ok()).unwrap_or_default();
    let inside = |base: &str| {
        location
            .strip_prefix(base.trim_end_matches('/'))
            .filter(|rest| rest.starts_with('/') && !rest.starts_with("//"))
    };
    if let Some(rest) = inside(url.as_str()).or_else(|| inside(url.path())).map(str::to_owned) {
        set(headers, "location", &rest);
    }
}

fn set(headers: &mut HeaderMap, name: &'static str, value: &str) {
    HeaderValue::from_str(value).into_iter().for_each(|value| drop(headers.insert(name, value)));
}

fn strip_hop_by_hop(headers: &mut HeaderMap, keeps_socket: bool) {
    let named: Vec<HeaderName> = items(headers, "connection").filter_map(|name| name.parse().ok()).collect();
    named.iter().map(HeaderName::as_str).chain(HOP_BY_HOP).for_each(|name| drop(headers.remove(name)));
    if keeps_socket {
        set(headers, "connection", "upgrade");
        set(headers, "upgrade", "websocket");
    }
}

fn bodiless_copy(request: &Request<Body>) -> Request<Body> {
    let mut copy = Request::new(Either::Left(Full::default()));
    (*copy.method_mut(), *copy.uri_mut(), *copy.headers_mut()) =
        (request.method().clone(), request.uri().clone(), request.headers().clone());
    copy
}

fn returned(mut response: Response<Incoming>, client_socket: Option<OnUpgrade>) -> Response<Body> {
    let client_socket = client_socket.filter(|_| response.status() == StatusCode::SWITCHING_PROTOCOLS);
    strip_hop_by_hop(response.headers_mut(), client_socket.is_some());
    *response.version_mut() = Version::HTTP_11;
    if let Some(client_socket) = client_socket {
        let replica_socket = hyper::upgrade::on(&mut response);
        tokio::spawn(async move {
            let (mut client, mut replica) = (TokioIo::new(client_socket.await?), TokioIo::new(replica_socket.await?));
            anyhow::Ok(tokio::io::copy_bidirectional(&mut client, &mut replica).await?)
        });
    }
    response.map(|body| Either::Right(body.into()))
}
