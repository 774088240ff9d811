//! URLs and `host:port` pairs, as customers give them for replicas and health checks.

use crate::name::DOMAIN_NAME_BYTES;
use crate::{Invalid, invalid, limits, require};
use alloc::string::String;
use core::net::{IpAddr, Ipv6Addr};
use core::{fmt, str::FromStr};
use serde::{Deserialize, Serialize};

const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;

/// An `http` or `https` URL that is safe to put in a request line or a header.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Url {
    /// Whether the scheme is `https`.
    pub secure: bool,
    /// The host and port to connect to.
    pub server: Server,
    text: String,
    path_start: usize,
}

/// A host name or address, and a port.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Server {
    host: String,
    port: u16,
}

impl Url {
    /// The URL as written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The host and port as written, for the `Host` header.
    pub fn authority(&self) -> &str {
        let scheme = if self.secure { "https://" } else { "http://" };
        &self.text[scheme.len()..self.path_start]
    }

    /// The path and query as written, which may be empty.
    pub fn path(&self) -> &str {
        &self.text[self.path_start..]
    }
}

impl FromStr for Url {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        require!(
            text.len() <= limits::URL_BYTES,
            "a URL may have at most {} bytes",
            limits::URL_BYTES
        );
        require!(
            text.bytes()
                .all(|byte| byte.is_ascii_graphic() && !b"\\\"<>`#".contains(&byte)),
            "URL {text:?} holds a space, a line break, a fragment or another character that must be percent-encoded"
        );
        let (secure, rest) = match text.split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (false, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => (true, rest),
            _ => return Err(invalid!("URL {text:?} must start with http:// or https://")),
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let default_port = if secure { HTTPS_PORT } else { HTTP_PORT };
        let server = Server::read(authority, Some(default_port))?;
        Ok(Self {
            secure,
            server,
            text: text.into(),
            path_start: text.len() - path.len(),
        })
    }
}

impl Server {
    /// The host in lower case, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port, which is never zero.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The host, if it is an address rather than a name.
    pub fn address(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    fn read(text: &str, default_port: Option<u16>) -> Result<Self, Invalid> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, port.parse().ok()),
            _ => (text, default_port),
        };
        match (bare_host(host), port) {
            (Some(host), Some(port @ 1..)) => Ok(Self {
                host: host.to_ascii_lowercase(),
                port,
            }),
            _ => Err(invalid!(
                "{text:?} is not a host and port such as example.org:443"
            )),
        }
    }
}

/// A valid host name or address, without the brackets of an IPv6 address.
fn bare_host(host: &str) -> Option<&str> {
    let in_brackets = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    if let Some(address) = in_brackets {
        return address.parse::<Ipv6Addr>().is_ok().then_some(address);
    }
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    let is_name = (1..=DOMAIN_NAME_BYTES).contains(&host.len()) && host.bytes().all(is_allowed);
    is_name.then_some(host)
}

impl FromStr for Server {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::read(text, None)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

macro_rules! stored_as_text {
    ($($name:ident),*) => {$(
        impl TryFrom<String> for $name {
            type Error = Invalid;
            fn try_from(text: String) -> Result<Self, Invalid> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                alloc::format!("{value}")
            }
        }
    )*};
}
stored_as_text!(Url, Server);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_split_into_their_parts() {
        let url: Url = "https://[2001:db8::1]/a?b".parse().unwrap();
        assert_eq!((url.authority(), url.path()), ("[2001:db8::1]", "/a?b"));
        assert_eq!(url.server.to_string(), "[2001:db8::1]:443");
        let url: Url = "HTTP://Example.test:81".parse().unwrap();
        assert_eq!(
            (url.server.host(), url.server.port(), url.path()),
            ("example.test", 81, "")
        );
    }

    #[test]
    fn urls_that_could_mislead_are_refused() {
        for bad in [
            "ftp://a",
            "a.test",
            "http://",
            "http://a/\r\nX: y",
            "http://u@a/",
            "http://a:0",
            "http://a:x",
            "http://a\\b",
        ] {
            assert!(bad.parse::<Url>().is_err(), "{bad:?}");
        }
    }
}
