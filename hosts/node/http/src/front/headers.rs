//! How headers change on their way through the proxy.

use super::Peer;
use super::client::FORWARDED_FOR;
use donar_core::net::Url;
use hyper::HeaderMap;
use hyper::header::{self, HeaderName, HeaderValue};

/// RFC 8586.
const LOOP: &str = "cdn-loop";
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

fn items<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','))
        .filter_map(|item| str::from_utf8(item).ok())
        .map(str::trim)
}

pub fn set(headers: &mut HeaderMap, name: &'static str, value: &str) {
    HeaderValue::from_str(value)
        .into_iter()
        .for_each(|value| drop(headers.insert(name, value)));
}

pub fn has_looped(headers: &HeaderMap, zone: &str) -> bool {
    items(headers, LOOP).any(|hop| hop == zone)
}

pub fn wants_socket(headers: &HeaderMap) -> bool {
    items(headers, "upgrade").any(|protocol| protocol.eq_ignore_ascii_case("websocket"))
}

/// hyper undoes only `chunked`, so a body in another coding would go on without its label.
pub fn has_other_coding(headers: &HeaderMap) -> bool {
    items(headers, "transfer-encoding").any(|coding| {
        !["chunked", "identity"]
            .iter()
            .any(|plain| coding.eq_ignore_ascii_case(plain))
    })
}

pub fn strip_hop_by_hop(headers: &mut HeaderMap, keeps_socket: bool) {
    let named: Vec<HeaderName> = items(headers, "connection")
        .filter_map(|name| name.parse().ok())
        .collect();
    named
        .iter()
        .map(HeaderName::as_str)
        .chain(HOP_BY_HOP)
        .for_each(|name| drop(headers.remove(name)));
    if keeps_socket {
        set(headers, "connection", "upgrade");
        set(headers, "upgrade", "websocket");
    }
}

pub fn strip_forwarding(headers: &mut HeaderMap) {
    let is_forwarding = |name: &&HeaderName| {
        // CGI and its heirs read both marks as one.
        let name = name.as_str().replace('_', "-");
        name == "forwarded" || name == "x-real-ip" || name.starts_with("x-forwarded-")
    };
    let names: Vec<HeaderName> = headers.keys().filter(is_forwarding).cloned().collect();
    names.iter().for_each(|name| drop(headers.remove(name)));
}

pub fn add_hop(headers: &mut HeaderMap, peer: Peer, host: &str, zone: &str) {
    let (address, scheme) = (
        peer.address.to_string(),
        if peer.is_secure { "https" } else { "http" },
    );
    let node = if peer.address.is_ipv6() {
        format!("\"[{address}]\"")
    } else {
        address.clone()
    };
    let forwarded = format!("for={node};host=\"{host}\";proto={scheme}");
    for (name, own) in [
        ("forwarded", forwarded.as_str()),
        (FORWARDED_FOR, &address),
        (LOOP, zone),
    ] {
        let chain = items(headers, name)
            .chain([own])
            .collect::<Vec<&str>>()
            .join(", ");
        set(headers, name, &chain);
    }
    for (name, value) in [("x-forwarded-host", host), ("x-forwarded-proto", scheme)] {
        if !headers.contains_key(name) {
            set(headers, name, value);
        }
    }
}

/// A replica's redirect to itself must lead back through the proxy.
pub fn hide_origin(headers: &mut HeaderMap, url: &Url) {
    let Some(location) = headers.get_mut(header::LOCATION) else {
        return;
    };
    let without_scheme = url.as_str().split_once(':').map_or("", |(_, rest)| rest);
    let bases = [url.as_str(), without_scheme, url.path()].map(|base| base.trim_end_matches('/'));
    let mut rests = bases
        .iter()
        .filter(|base| !base.is_empty())
        .filter_map(|base| location.as_bytes().strip_prefix(base.as_bytes()));
    let path = rests.find_map(|rest| match rest {
        // Browsers would read these as naming a host.
        [b'/', b'/' | b'\\' | b'\t', ..] => Some([b"/.", rest].concat()),
        [b'/', ..] => Some(rest.to_vec()),
        [] | [b'?' | b'#', ..] => Some([b"/", rest].concat()),
        _ => None,
    });
    if let Some(path) = path.and_then(|path| HeaderValue::from_bytes(&path).ok()) {
        *location = path;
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
