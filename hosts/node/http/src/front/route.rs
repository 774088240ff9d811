//! Decides, by its host and path, which part of the front end answers a request.

use super::request::{Peer, host};
use super::response::{Body, Fault, fault};
use super::{Ending, Front, client, headers};
use donar_core::name::Key;
use donar_core::plan::{Client, Rules};
use donar_core::policy::HttpMode;
use donar_core::snapshot::Snapshot;
use http_body_util::Either;
use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

impl Front {
    /// Answers one request, and counts how it ended.
    pub(super) async fn respond(&self, request: Request<Incoming>, peer: Peer) -> Response<Body> {
        let (ending, response) = match self.route(request, peer).await {
            Ok(served) => served,
            Err(fault) => (ending_of(&fault), fault.into_response().map(Either::Left)),
        };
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
        let source = client::address(
            request.headers(),
            peer.address,
            &self.settings.trusted_proxies,
        );
        let client = Client {
            source,
            subnet: None,
        };

        // Only the proxy waits, and it must not hold on to the snapshot meanwhile.
        let proxied_rules = {
            let snapshot = self.channel.snapshot();
            let rules = self.service_at(&snapshot, &Key::from_text(host));
            match rules.map(|rules| (rules, rules.service().http)) {
                Some((rules, Some(HttpMode::Proxy))) => rules.clone(),
                Some((rules, Some(HttpMode::Redirect))) => {
                    let response = self.redirect(rules, client, peer, &request)?;
                    return Ok((Ending::Redirected, response.map(Either::Left)));
                }
                _ if request.uri().path() == "/v1/select" => {
                    let response = self.try_select(request.uri().query(), source)?;
                    return Ok((Ending::Selected, response.map(Either::Left)));
                }
                Some((_, None)) => {
                    let cause = format!("service {host} is not served by HTTP");
                    return fault(StatusCode::NOT_FOUND, cause);
                }
                None => {
                    let Some(response) = self.beacon(host, &request, source) else {
                        return fault(StatusCode::NOT_FOUND, format!("unknown host {host}"));
                    };
                    return Ok((Ending::Beacon, response?.map(Either::Left)));
                }
            }
        };
        // Boxed, so that a redirect's future stays small.
        let response = Box::pin(self.proxy(&proxied_rules, client, peer, request)).await?;
        Ok((Ending::Proxied, response))
    }

    /// The service that a host leads to, as it does in DNS: a beacon's name comes before a wildcard.
    fn service_at<'a>(&self, snapshot: &'a Snapshot, host: &Key) -> Option<&'a Arc<Rules>> {
        if self.is_beacon_name(snapshot, host) && !snapshot.has_name(host) {
            return None;
        }
        snapshot.service_for(host)
    }
}

fn ending_of(fault: &Fault) -> Ending {
    if fault.status.is_server_error() {
        Ending::Failed
    } else {
        Ending::Refused
    }
}
