//! What pages load from `beacon.<service>`: the pixel, and the script that times replicas.

use super::{Fault, Front, authority, fault, text};
use donar_core::observed::{Observation, Sample, is_latency, network_of};
use donar_core::plan::Rules;
use donar_core::policy::{Replica, Service};
use donar_core::snapshot::Key;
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
    /// `None` for a host that is not one of the beacon's.
    pub(super) fn beacon<B>(
        &self,
        host: &str,
        request: &Request<B>,
        client: IpAddr,
    ) -> Option<Reply> {
        let (snapshot, (label, parent)) = (self.directory.snapshot(), host.split_once('.')?);
        let parent = Key::from_text(parent);
        let (rules, labels) = (
            snapshot.services.get(parent.bytes())?,
            &self.settings.labels,
        );
        let (service, path) = (rules.service(), request.uri().path());
        if !label.eq_ignore_ascii_case(beacon::HOST) {
            let image = || text(StatusCode::OK, "image/gif", GIF);
            return (service.steering.beacon && path == "/image.gif").then(|| Ok(image()));
        }
        Some(match (path, &service.steering.measure) {
            ("/pixel.gif", _) if service.steering.beacon => {
                let (label, rest) = (
                    labels.make(parent.bytes(), client, donar_system::now()),
                    authority(request)?.split_once('.')?.1,
                );
                // With no scheme, it is right behind a proxy that ends TLS too.
                let location = HeaderValue::try_from(format!("//{label}.{rest}/image.gif")).ok()?;
                let mut response = text(StatusCode::FOUND, "text/plain", "");
                response.headers_mut().insert(header::LOCATION, location);
                Ok(response)
            }
            ("/latency.js", Some(path)) => Ok(text(
                StatusCode::OK,
                "text/javascript",
                script(service, path),
            )),
            ("/latency", Some(_)) if request.method() == Method::POST => {
                self.take_samples(rules, request.uri().query(), client)
            }
            _ => fault(
                StatusCode::NOT_FOUND,
                "/pixel.gif needs `beacon` in the service's file, and /latency.js needs `measure`",
            ),
        })
    }

    fn take_samples(&self, rules: &Rules, query: Option<&str>, client: IpAddr) -> Reply {
        let (service, taken) = (rules.service(), donar_system::now());
        let sample = |(replica, ms): (String, f32)| {
            let replica = replica
                .parse()
                .ok()
                .filter(|replica| service.index_of(replica).is_ok() && is_latency(ms))?;
            Some(Observation::Latency(Sample {
                client: network_of(client),
                replica,
                ms,
                taken,
            }))
        };
        let pairs =
            serde_urlencoded::from_str::<Vec<(String, f32)>>(query.unwrap_or_default()).ok();
        let samples: Option<Vec<Observation>> = pairs
            .filter(|pairs| pairs.len() <= service.replicas.len())
            .and_then(|pairs| pairs.into_iter().map(sample).collect());
        let Some(samples) = samples else {
            return fault(
                StatusCode::BAD_REQUEST,
                "give replica=milliseconds, once for each replica and up to 10000",
            );
        };
        self.lane(|lane| {
            samples
                .into_iter()
                .for_each(|sample| lane.observe(rules, sample))
        });
        Ok(text(StatusCode::NO_CONTENT, "text/plain", ""))
    }
}

fn script(service: &Service, path: &str) -> String {
    let target = |Replica { site, .. }: &Replica| {
        let url = site.url.as_ref()?;
        Some(serde_json::json!([
            site.name,
            format!("{}{path}", url.as_str().strip_suffix(url.path())?)
        ]))
    };
    format!(
        "({SCRIPT})({});\n",
        serde_json::Value::from_iter(service.replicas.iter().filter_map(target))
    )
}
