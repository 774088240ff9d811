//! `GET /v1/select?service=&client=`, for front ends and apps outside the node.

use super::Front;
use super::response::{Fault, fault, text};
use donar_core::name::Key;
use donar_core::net::Prefix;
use donar_core::plan::{Client, Pick};
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue};
use hyper::{Response, StatusCode};
use std::net::IpAddr;

/// The prefix length of a single address. It is cut to 32 for IPv4.
const WHOLE_ADDRESS: u8 = 128;

/// The query string.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    service: String,
    client: Option<String>,
}

impl Front {
    /// Names a replica, in JSON. `caller` is the client, unless the query names another.
    pub fn select(&self, query: Option<&str>, caller: IpAddr) -> Response<Full<Bytes>> {
        self.try_select(query, caller)
            .unwrap_or_else(Fault::into_response)
    }

    pub(super) fn try_select(
        &self,
        query: Option<&str>,
        caller: IpAddr,
    ) -> Result<Response<Full<Bytes>>, Fault> {
        let wanted: Wanted =
            serde_urlencoded::from_str(query.unwrap_or_default()).map_err(bad_query)?;
        let subnet = match wanted.client.as_deref() {
            None | Some("") => Prefix::around(caller, WHOLE_ADDRESS),
            Some(client) => client.parse().map_err(bad_query)?,
        };
        let source = subnet.first();
        // As a subnet, so that it is not taken for a resolver.
        let client = Client {
            source,
            subnet: Some(subnet),
        };

        let snapshot = self.channel.snapshot();
        let in_own_zone = format!("{}.{}", wanted.service, self.settings.zone);
        let found = [&wanted.service, &in_own_zone]
            .into_iter()
            .find_map(|name| {
                let rules = snapshot.service_for(&Key::from_text(name))?;
                Some((name, rules))
            });
        let Some((name, rules)) = found else {
            return fault(
                StatusCode::NOT_FOUND,
                format!("unknown service {:?}; give its full name", wanted.service),
            );
        };

        let family = rules.family_for(source).ok_or_else(Fault::no_replica)?;
        let Pick { endpoint, ttl, .. } = self
            .pick_and_count(rules, family, client)
            .ok_or_else(Fault::no_replica)?;
        let mut answer = serde_json::json!({
            "service": name,
            "replica": endpoint.name,
            "addresses": endpoint.addresses,
            "url": endpoint.url,
            "ttl": ttl,
        });
        if let Some(host) = &endpoint.host {
            answer["host"] = host.as_str().into();
        }
        let mut response = text(StatusCode::OK, "application/json", format!("{answer}\n"));
        // It tells a page nothing that DNS would not.
        let any_origin = HeaderValue::from_static("*");
        response
            .headers_mut()
            .insert(ACCESS_CONTROL_ALLOW_ORIGIN, any_origin);
        Ok(response)
    }
}

fn bad_query(cause: impl std::fmt::Display) -> Fault {
    Fault::new(
        StatusCode::BAD_REQUEST,
        format!("give service and optionally client: {cause}"),
    )
}
