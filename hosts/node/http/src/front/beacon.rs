//! What pages load from `beacon.<service>`: the pixel, and the script that times replicas.
//!
//! The pixel redirects to a name with a label made for this client. When the client's resolver
//! looks that name up, the node learns which resolver the client uses.

use super::Front;
use super::request::authority;
use super::response::{Fault, fault, text};
use donar_core::name::Key;
use donar_core::observed::{Observation, Sample, is_latency, network_of};
use donar_core::plan::Rules;
use donar_core::policy::{Replica, Service};
use donar_core::snapshot::Snapshot;
use donar_serving::beacon;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use std::net::IpAddr;

/// One transparent pixel.
const GIF: &[u8] = b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff\x21\xf9\x04\x01\0\0\0\0\x2c\0\0\0\0\x01\0\x01\0\0\x02\x02\x44\x01\0\x3b";
const SCRIPT: &str = include_str!("latency.js");

type Reply = Result<Response<Full<Bytes>>, Fault>;

impl Front {
    /// Whether a host is `beacon.<service>`, or has a label that a node made for the service.
    pub(super) fn is_beacon_name(&self, snapshot: &Snapshot, host: &Key) -> bool {
        let label = host.labels().next().filter(|label| beacon::may_use(label));
        let Some((label, parent)) = label.and_then(|label| Some((label, host.parent()?))) else {
            return false;
        };
        let Some(rules) = snapshot.service_for(&parent) else {
            return false;
        };
        let steering = &rules.service().steering;
        if label == beacon::HOST.as_bytes() {
            return steering.has_beacon_host();
        }
        let labels = &self.settings.labels;
        let client = labels.read(parent.bytes(), label, donar_system::now());
        steering.beacon && client.is_some()
    }

    /// Answers a request to a name just below a service. `None` for a host that is not one of the
    /// beacon's.
    pub(super) fn beacon<B>(
        &self,
        host: &str,
        request: &Request<B>,
        client: IpAddr,
    ) -> Option<Reply> {
        let snapshot = self.channel.snapshot();
        let (label, parent) = host.split_once('.')?;
        let parent = Key::from_text(parent);
        let rules = snapshot.service_for(&parent)?;
        let service = rules.service();
        let path = request.uri().path();
        if !label.eq_ignore_ascii_case(beacon::HOST) {
            // This is where the pixel's redirect leads.
            let is_image = service.steering.beacon && path == "/image.gif";
            return is_image.then(|| Ok(text(StatusCode::OK, "image/gif", GIF)));
        }
        Some(match (path, &service.steering.measure) {
            ("/pixel.gif", _) if service.steering.beacon => {
                Ok(self.redirect_to_label(parent.bytes(), request, client)?)
            }
            ("/latency.js", Some(measured_path)) => {
                let script = script(service, measured_path);
                Ok(text(StatusCode::OK, "text/javascript", script))
            }
            ("/latency", Some(_)) if request.method() == Method::POST => {
                self.take_samples(rules, request.uri().query(), client)
            }
            _ => fault(
                StatusCode::NOT_FOUND,
                "/pixel.gif needs `beacon` in the service's file, and /latency.js needs `measure`",
            ),
        })
    }

    /// `service_name` is in wire form.
    fn redirect_to_label<B>(
        &self,
        service_name: &[u8],
        request: &Request<B>,
        client: IpAddr,
    ) -> Option<Response<Full<Bytes>>> {
        let label = self
            .settings
            .labels
            .make(service_name, client, donar_system::now());
        let (_, parent) = authority(request)?.split_once('.')?;
        // With no scheme, it is right behind a proxy that ends TLS too.
        let location = HeaderValue::try_from(format!("//{label}.{parent}/image.gif")).ok()?;
        let mut response = text(StatusCode::FOUND, "text/plain", "");
        response.headers_mut().insert(header::LOCATION, location);
        Some(response)
    }

    /// Records the times that the script reports.
    fn take_samples(&self, rules: &Rules, query: Option<&str>, client: IpAddr) -> Reply {
        let samples = parse_samples(rules.service(), query.unwrap_or_default(), client);
        let Some(samples) = samples else {
            return fault(
                StatusCode::BAD_REQUEST,
                "give replica=milliseconds, once for each replica and up to 10000",
            );
        };
        self.with_recorder(|recorder| {
            for sample in samples {
                recorder.observe(rules, sample);
            }
        });
        Ok(text(StatusCode::NO_CONTENT, "text/plain", ""))
    }
}

/// Reads `replica=milliseconds` pairs. `None` if there are too many, or any one is not valid.
fn parse_samples(service: &Service, query: &str, client: IpAddr) -> Option<Vec<Observation>> {
    let taken = donar_system::now();
    let pairs: Vec<(String, f32)> = serde_urlencoded::from_str(query).ok()?;
    if pairs.len() > service.replicas.len() {
        return None;
    }
    let sample = |(name, ms): (String, f32)| {
        let replica = name.parse().ok()?;
        if service.index_of(&replica).is_err() || !is_latency(ms) {
            return None;
        }
        Some(Observation::Latency(Sample {
            client: network_of(client),
            replica,
            ms,
            taken,
        }))
    };
    pairs.into_iter().map(sample).collect()
}

/// The script, called with each replica's name and the URL of `path` on it.
fn script(service: &Service, path: &str) -> String {
    let target = |Replica { endpoint, .. }: &Replica| {
        let url = endpoint.url.as_ref()?;
        let origin = url.as_str().strip_suffix(url.path())?;
        Some(serde_json::json!([
            endpoint.name,
            format!("{origin}{path}")
        ]))
    };
    let targets: serde_json::Value = service.replicas.iter().filter_map(target).collect();
    format!("({SCRIPT})({targets});\n")
}
