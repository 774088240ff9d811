//! How headers change on their way through the proxy.

use super::client::FORWARDED_FOR;
use super::request::Peer;
use donar_core::net::Url;
use hyper::HeaderMap;
use hyper::header::{self, HeaderName, HeaderValue};

/// Lists the proxies that a request has passed (RFC 8586).
const CDN_LOOP: &str = "cdn-loop";
/// The headers that concern one connection, and so are not passed on.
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

/// The comma-separated items in all of a header's lines.
fn items<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','))
        .filter_map(|item| str::from_utf8(item).ok())
        .map(str::trim)
}

/// Sets a header, unless the value is not valid in one.
pub fn set(headers: &mut HeaderMap, name: &'static str, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        headers.insert(name, value);
    }
}

/// Adds an item to a header's list, which becomes a single line.
fn append_item(headers: &mut HeaderMap, name: &'static str, item: &str) {
    let list: Vec<&str> = items(headers, name).chain([item]).collect();
    let line = list.join(", ");
    set(headers, name, &line);
}

/// Whether the request has already passed a node of this zone.
pub fn has_looped(headers: &HeaderMap, zone: &str) -> bool {
    items(headers, CDN_LOOP).any(|hop| hop == zone)
}

pub fn wants_websocket(headers: &HeaderMap) -> bool {
    items(headers, "upgrade").any(|protocol| protocol.eq_ignore_ascii_case("websocket"))
}

/// Whether the body has a transfer coding that cannot be passed on. hyper undoes only `chunked`, so
/// a body in another coding would go on without its label.
pub fn has_other_coding(headers: &HeaderMap) -> bool {
    let is_plain = |coding: &str| {
        coding.eq_ignore_ascii_case("chunked") || coding.eq_ignore_ascii_case("identity")
    };
    !items(headers, "transfer-encoding").all(is_plain)
}

/// Removes the headers that concern one connection, except for the upgrade to a WebSocket.
pub fn strip_hop_by_hop(headers: &mut HeaderMap, is_websocket: bool) {
    let named: Vec<HeaderName> = items(headers, "connection")
        .filter_map(|name| name.parse().ok())
        .collect();
    for name in named.iter().map(HeaderName::as_str).chain(HOP_BY_HOP) {
        headers.remove(name);
    }
    if is_websocket {
        set(headers, "connection", "upgrade");
        set(headers, "upgrade", "websocket");
    }
}

/// Removes what a peer claims about the client, for a peer that is not trusted.
pub fn strip_forwarding(headers: &mut HeaderMap) {
    let is_forwarding = |name: &&HeaderName| {
        // CGI and interfaces like it read an underscore and a hyphen alike.
        let name = name.as_str().replace('_', "-");
        name == "forwarded" || name == "x-real-ip" || name.starts_with("x-forwarded-")
    };
    let names: Vec<HeaderName> = headers.keys().filter(is_forwarding).cloned().collect();
    for name in &names {
        headers.remove(name);
    }
}

/// Tells the replica who asked, for which host and by which scheme, and marks the request as having
/// passed this zone.
pub fn add_hop(headers: &mut HeaderMap, peer: Peer, host: &str, zone: &str) {
    let address = peer.address.to_string();
    let scheme = if peer.is_secure { "https" } else { "http" };
    let forwarded = if peer.address.is_ipv6() {
        format!("for=\"[{address}]\";host=\"{host}\";proto={scheme}")
    } else {
        format!("for={address};host=\"{host}\";proto={scheme}")
    };
    append_item(headers, "forwarded", &forwarded);
    append_item(headers, FORWARDED_FOR, &address);
    append_item(headers, CDN_LOOP, zone);
    for (name, value) in [("x-forwarded-host", host), ("x-forwarded-proto", scheme)] {
        if !headers.contains_key(name) {
            set(headers, name, value);
        }
    }
}

/// Turns a replica's redirect to itself into a bare path, so that it leads back through the proxy.
pub fn hide_origin(headers: &mut HeaderMap, url: &Url) {
    let Some(location) = headers.get_mut(header::LOCATION) else {
        return;
    };
    let without_scheme = url.as_str().split_once(':').map_or("", |(_, rest)| rest);
    let bases = [url.as_str(), without_scheme, url.path()].map(|base| base.trim_end_matches('/'));
    let path = bases
        .iter()
        .filter(|base| !base.is_empty())
        .filter_map(|base| location.as_bytes().strip_prefix(base.as_bytes()))
        .find_map(as_path);
    if let Some(path) = path.and_then(|path| HeaderValue::from_bytes(&path).ok()) {
        *location = path;
    }
}

/// Makes a path of what follows the replica's URL in a location. `None` if the URL ended in the
/// middle of a name or segment, so that the location is somewhere else.
fn as_path(rest: &[u8]) -> Option<Vec<u8>> {
    match rest {
        // Browsers would read these as naming a host.
        [b'/', b'/' | b'\\' | b'\t', ..] => Some([b"/.", rest].concat()),
        [b'/', ..] => Some(rest.to_vec()),
        [] | [b'?' | b'#', ..] => Some([b"/", rest].concat()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_redirects_into_the_replicas_url_are_rewritten() {
        for (url, location, expected) in [
            ("http://a.test", "http://a.test", "/"),
            ("http://a.test", "http://a.test?x=1", "/?x=1"),
            ("http://a.test", "//a.test/é", "/é"),
            ("http://a.test", "http://a.test/\\b.test/", "/./\\b.test/"),
            ("http://a.test", "http://a.test//b.test/", "/.//b.test/"),
            ("http://a.test", "//b.test/", "//b.test/"),
            (
                "http://a.test",
                "http://a.test.b.test/",
                "http://a.test.b.test/",
            ),
            ("http://a.test/app/", "/app", "/"),
            ("http://a.test/app", "/app/b?c", "/b?c"),
            ("http://a.test/app", "/apple", "/apple"),
        ] {
            let location = HeaderValue::from_bytes(location.as_bytes()).unwrap();
            let mut headers = HeaderMap::from_iter([(header::LOCATION, location)]);
            hide_origin(&mut headers, &url.parse().unwrap());
            assert_eq!(
                String::from_utf8_lossy(headers[header::LOCATION].as_bytes()),
                expected
            );
        }
    }
}
