//! Reads what a request is for: its host and its path.

use super::response::{Fault, fault};
use hyper::{Request, StatusCode, header};
use std::borrow::Cow;
use std::net::IpAddr;

/// The longest name with its final dot, a colon and a port.
const LONGEST_AUTHORITY: usize = 254 + 1 + 5;

/// The other end of a connection.
#[derive(Clone, Copy)]
pub struct Peer {
    pub address: IpAddr,
    /// The connection uses TLS.
    pub is_secure: bool,
}

/// The path and query, always starting with a slash.
pub fn path_and_query<B>(request: &Request<B>) -> Cow<'_, str> {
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

/// The host as the client wrote it, port and all: from the URI, or else from the only Host header.
pub fn authority<B>(request: &Request<B>) -> Option<&str> {
    if let Some(authority) = request.uri().authority() {
        return Some(authority.as_str());
    }
    let mut hosts = request.headers().get_all(header::HOST).iter();
    let first = hosts.next()?;
    match hosts.next() {
        None => first.to_str().ok(),
        Some(_) => None,
    }
}

/// The host without its port.
pub fn host<B>(request: &Request<B>) -> Result<&str, Fault> {
    let Some(authority) = authority(request).filter(|text| is_plain_authority(text)) else {
        return fault(
            StatusCode::BAD_REQUEST,
            "the request needs one valid Host header",
        );
    };
    match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => Ok(host),
        _ => Ok(authority),
    }
}

/// Whether it is safe to repeat in a header or a message.
fn is_plain_authority(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:[]".contains(&byte);
    text.len() <= LONGEST_AUTHORITY && text.bytes().all(is_plain)
}
