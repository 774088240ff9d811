//! Sends a client to a replica with an HTTP redirect.

use super::Front;
use super::request::{Peer, authority, path_and_query};
use super::response::{Fault, fault, url_of};
use donar_core::plan::{Client, Family, Rules};
use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};

impl Front {
    /// Picks a replica, and redirects to the request's path under that replica's URL.
    pub(super) fn redirect(
        &self,
        rules: &Rules,
        client: Client,
        peer: Peer,
        request: &Request<Incoming>,
    ) -> Result<Response<Full<Bytes>>, Fault> {
        let pick = self
            .pick_and_count(rules, Family::OF_HTTP, client)
            .ok_or_else(Fault::no_replica)?;
        let url = url_of(pick.endpoint)?;
        let leads_back = url.secure == peer.is_secure
            && authority(request).is_some_and(|own| own.eq_ignore_ascii_case(url.authority()));
        if leads_back {
            return fault(
                StatusCode::LOOP_DETECTED,
                "redirect loop: a replica's url is the service's own",
            );
        }
        let target = [url.as_str().trim_end_matches('/'), &path_and_query(request)].concat();
        let Ok(location) = HeaderValue::try_from(target) else {
            return fault(StatusCode::BAD_REQUEST, "the path is malformed");
        };
        let mut response = Response::new(Full::default());
        *response.status_mut() = match *request.method() {
            Method::GET | Method::HEAD => StatusCode::FOUND,
            // After a 302, clients turn a POST into a GET.
            _ => StatusCode::TEMPORARY_REDIRECT,
        };
        response.headers_mut().insert(header::LOCATION, location);
        Ok(response)
    }
}
