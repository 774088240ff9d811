//! The responses that the node writes itself, and the faults that lead to one.

use donar_core::net::Url;
use donar_core::policy::Endpoint;
use http_body_util::{Either, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Response, StatusCode};

/// A body of the node's own (left), or one that streams through it (right).
pub type Body = Either<Full<Bytes>, Incoming>;

/// Why a request cannot be served, as its client is told.
pub struct Fault {
    pub status: StatusCode,
    cause: String,
}

impl Fault {
    pub fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        Self {
            status,
            cause: cause.into(),
        }
    }

    pub fn no_replica() -> Self {
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the service has no replica",
        )
    }

    pub fn into_response(self) -> Response<Full<Bytes>> {
        text(self.status, "text/plain; charset=utf-8", self.cause + "\n")
    }
}

/// Short for `Err(Fault::new(..))`.
pub fn fault<T>(status: StatusCode, cause: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::new(status, cause))
}

/// Where a replica takes requests. One without a URL is as good as none.
pub fn url_of(endpoint: &Endpoint) -> Result<&Url, Fault> {
    endpoint.url.as_ref().ok_or_else(Fault::no_replica)
}

/// A whole response that must not be cached or taken for another type.
pub fn text(
    status: StatusCode,
    content_type: &'static str,
    body: impl Into<Bytes>,
) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}
