//! `GET /v1/select?service=&client=`, for front ends and apps outside the node.

use super::{Fault, Front, fault, text};
use donar_core::net::Prefix;
use donar_core::plan::{Client, Family, Pick};
use donar_core::snapshot::Key;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::{Response, StatusCode};
use std::net::IpAddr;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    service: String,
    client: Option<String>,
}

impl Front {
    /// `caller` is the client, unless the query names another.
    pub fn select(&self, query: Option<&str>, caller: IpAddr) -> Response<Full<Bytes>> {
        self.try_select(query, caller)
            .unwrap_or_else(|Fault(status, cause)| {
                text(status, "text/plain; charset=utf-8", cause + "\n")
            })
    }

    pub(super) fn try_select(
        &self,
        query: Option<&str>,
        caller: IpAddr,
    ) -> Result<Response<Full<Bytes>>, Fault> {
        let bad = |cause: &dyn std::fmt::Display| {
            Fault(
                StatusCode::BAD_REQUEST,
                format!("give service and optionally client: {cause}"),
            )
        };
        let wanted: Wanted =
            serde_urlencoded::from_str(query.unwrap_or_default()).map_err(|cause| bad(&cause))?;
        let client = wanted
            .client
            .filter(|client| !client.is_empty())
            .map(|client| client.parse::<Prefix>())
            .transpose()
            .map_err(|cause| bad(&cause))?;
        let source = client.map_or(caller, Prefix::first);
        // As a subnet, so that it is not taken for a resolver.
        let client = Client {
            source,
            subnet: Some(Prefix::around(source, 128)),
        };
        let snapshot = self.directory.snapshot();
        let names = [
            wanted.service.clone(),
            format!("{}.{}", wanted.service, self.settings.zone),
        ];
        let Some((name, rules)) = names
            .iter()
            .find_map(|name| Some((name, snapshot.services.get(Key::from_text(name).bytes())?)))
        else {
            return fault(
                StatusCode::NOT_FOUND,
                format!("unknown service {:?}; give its full name", wanted.service),
            );
        };
        let family = [Family::of(client.source), Family::V4, Family::V6]
            .into_iter()
            .find(|family| rules.serves(*family));
        let pick = self.lane(|lane| {
            lane.pick(rules, family?, client)
                .inspect(|pick| lane.report(pick.record))
        });
        let Some(Pick { site, ttl, .. }) = pick else {
            return fault(
                StatusCode::SERVICE_UNAVAILABLE,
                "the service has no replica",
            );
        };
        let answer = serde_json::json!({ "service": name, "replica": site.name, "addresses": site.addresses, "url": site.url, "ttl": ttl });
        let mut response = text(StatusCode::OK, "application/json", format!("{answer}\n"));
        // It tells a page nothing that DNS would not.
        response.headers_mut().insert(
            hyper::header::ACCESS_CONTROL_ALLOW_ORIGIN,
            hyper::header::HeaderValue::from_static("*"),
        );
        Ok(response)
    }
}
