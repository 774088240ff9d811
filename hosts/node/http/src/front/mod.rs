//! Answers clients' HTTP requests by the same rules, and into the same counts, as DNS.

mod beacon;
pub mod client;
mod connection;
mod headers;
mod pool;
mod progress;
mod proxy;
mod select;
mod tls;
mod tunnel;

pub use tls::Certificates;

use crate::Outbound;
use donar_core::net::Prefix;
use donar_core::plan::{Client, Family, Rules};
use donar_core::policy::{HttpMode, Site};
use donar_core::snapshot::{Key, Snapshot};
use donar_serving::{Directory, Lane};
use http_body_util::{Either, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use std::borrow::Cow;
use std::cell::RefCell;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use thread_local::ThreadLocal;

type Body = Either<Full<Bytes>, Incoming>;

pub struct Settings {
    pub zone: String,
    /// Peers that may say who their client is.
    pub trusted_proxies: Vec<Prefix>,
    /// How long nothing may pass to or from a replica during a request.
    pub proxy_timeout: Duration,
    /// Makes the beacon's labels.
    pub labels: Arc<donar_serving::beacon::Labels>,
}

pub struct Front {
    settings: Settings,
    directory: Arc<Directory<Snapshot>>,
    outbound: Arc<Outbound>,
    pub certificates: Arc<Certificates>,
    lanes: ThreadLocal<RefCell<Lane>>,
    pool: pool::Pool,
    stopping: tokio::sync::watch::Sender<bool>,
    /// Each connection holds a receiver.
    closing: tokio::sync::watch::Sender<bool>,
    endings: [AtomicU64; Ending::ALL.len()],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Redirected,
    Proxied,
    Selected,
    Beacon,
    Refused,
    Failed,
}

impl Ending {
    pub const ALL: [Self; 6] = [
        Self::Redirected,
        Self::Proxied,
        Self::Selected,
        Self::Beacon,
        Self::Refused,
        Self::Failed,
    ];
}

/// A request that gets no replica, and why.
struct Fault(StatusCode, String);

fn fault<T>(status: StatusCode, cause: impl Into<String>) -> Result<T, Fault> {
    Err(Fault(status, cause.into()))
}

/// The other end of a connection.
#[derive(Clone, Copy)]
struct Peer {
    address: IpAddr,
    is_secure: bool,
}

impl Front {
    pub fn new(
        settings: Settings,
        directory: Arc<Directory<Snapshot>>,
        outbound: Arc<Outbound>,
    ) -> Self {
        Self {
            settings,
            directory,
            outbound,
            certificates: Arc::default(),
            lanes: ThreadLocal::new(),
            pool: Default::default(),
            stopping: Default::default(),
            closing: Default::default(),
            endings: Default::default(),
        }
    }

    pub fn total(&self, ending: Ending) -> u64 {
        self.endings[ending as usize].load(Relaxed)
    }

    fn lane<T>(&self, work: impl FnOnce(&mut Lane) -> T) -> T {
        work(
            &mut self
                .lanes
                .get_or(|| self.directory.lane().into())
                .borrow_mut(),
        )
    }

    async fn respond(&self, request: Request<Incoming>, peer: Peer) -> Response<Body> {
        let (ending, response) =
            self.route(request, peer)
                .await
                .unwrap_or_else(|Fault(status, cause)| {
                    let ending = if status.is_server_error() {
                        Ending::Failed
                    } else {
                        Ending::Refused
                    };
                    (
                        ending,
                        text(status, "text/plain; charset=utf-8", cause + "\n").map(Either::Left),
                    )
                });
        self.endings[ending as usize].fetch_add(1, Relaxed);
        response
    }

    async fn route(
        &self,
        request: Request<Incoming>,
        peer: Peer,
    ) -> Result<(Ending, Response<Body>), Fault> {
        if headers::has_looped(request.headers(), &self.settings.zone) {
            return fault(
                StatusCode::LOOP_DETECTED,
                "proxy loop: a replica's url leads back to DONAR",
            );
        }
        if !request.uri().path().starts_with('/') {
            return fault(StatusCode::BAD_REQUEST, "the request must be for a path");
        }
        let host = host(&request)?;
        let client = Client {
            source: client::address(
                request.headers(),
                peer.address,
                &self.settings.trusted_proxies,
            ),
            subnet: None,
        };
        let rules = {
            let snapshot = self.directory.snapshot();
            match snapshot
                .services
                .get(Key::from_text(host).bytes())
                .map(|rules| (rules, rules.service().http))
            {
                Some((rules, Some(HttpMode::Redirect))) => {
                    return Ok((
                        Ending::Redirected,
                        self.redirect(rules, client, peer, &request)?,
                    ));
                }
                Some((rules, Some(HttpMode::Proxy))) => rules.clone(),
                _ if request.uri().path() == "/v1/select" => {
                    return Ok((
                        Ending::Selected,
                        self.try_select(request.uri().query(), client.source)?
                            .map(Either::Left),
                    ));
                }
                Some(_) => {
                    return fault(
                        StatusCode::NOT_FOUND,
                        format!("service {host} is not served by HTTP"),
                    );
                }
                None => {
                    let reply = self
                        .beacon(host, &request, client.source)
                        .unwrap_or_else(|| {
                            fault(StatusCode::NOT_FOUND, format!("unknown host {host}"))
                        });
                    return Ok((Ending::Beacon, reply?.map(Either::Left)));
                }
            }
        };
        // Boxed, so that a redirect's future stays small.
        Ok((
            Ending::Proxied,
            Box::pin(self.proxy(&rules, client, peer, request)).await?,
        ))
    }

    fn redirect(
        &self,
        rules: &Rules,
        client: Client,
        peer: Peer,
        request: &Request<Incoming>,
    ) -> Result<Response<Body>, Fault> {
        let site = self.lane(|lane| {
            lane.pick(rules, Family::V4, client)
                .inspect(|pick| lane.report(pick.record))
        });
        let url = url_of(site.map(|pick| pick.site))?;
        if url.secure == peer.is_secure
            && authority(request).is_some_and(|own| own.eq_ignore_ascii_case(url.authority()))
        {
            return fault(
                StatusCode::LOOP_DETECTED,
                "redirect loop: a replica's url is the service's own",
            );
        }
        let location = HeaderValue::try_from(
            [url.as_str().trim_end_matches('/'), &path_and_query(request)].concat(),
        );
        let mut response = Response::new(Either::Left(Full::default()));
        // After a 302, clients turn a POST into a GET.
        let is_safe = matches!(*request.method(), Method::GET | Method::HEAD);
        *response.status_mut() = if is_safe {
            StatusCode::FOUND
        } else {
            StatusCode::TEMPORARY_REDIRECT
        };
        response.headers_mut().insert(
            header::LOCATION,
            location.or_else(|_| fault(StatusCode::BAD_REQUEST, "the path is malformed"))?,
        );
        Ok(response)
    }
}

fn url_of(site: Option<&Site>) -> Result<&donar_core::net::Url, Fault> {
    site.and_then(|site| site.url.as_ref()).ok_or_else(|| {
        Fault(
            StatusCode::SERVICE_UNAVAILABLE,
            "the service has no replica".into(),
        )
    })
}

fn path_and_query<B>(request: &Request<B>) -> Cow<'_, str> {
    let written = request
        .uri()
        .path_and_query()
        .map_or("/", |path| path.as_str());
    if written.starts_with('/') {
        written.into()
    } else {
        format!("/{written}").into()
    }
}

/// The host as the client wrote it, port and all.
fn authority<B>(request: &Request<B>) -> Option<&str> {
    let mut hosts = request.headers().get_all(header::HOST).iter();
    let only = hosts
        .next()
        .filter(|_| hosts.next().is_none())
        .and_then(|host| host.to_str().ok());
    request
        .uri()
        .authority()
        .map(|authority| authority.as_str())
        .or(only)
}

fn host<B>(request: &Request<B>) -> Result<&str, Fault> {
    let is_plain = |text: &&str| {
        text.len() <= 260
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-._:[]".contains(&byte))
    };
    let Some(authority) = authority(request).filter(is_plain) else {
        return fault(
            StatusCode::BAD_REQUEST,
            "the request needs one valid Host header",
        );
    };
    Ok(authority
        .rsplit_once(':')
        .filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(authority, |(host, _)| host))
}

fn text(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, kind),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}
