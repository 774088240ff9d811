use crate::{Invalid, invalid, limits, require};
use alloc::string::String;
use core::net::{IpAddr, Ipv6Addr};
use core::{fmt, str::FromStr};
use serde::{Deserialize, Serialize};

/// An `http` or `https` URL that is safe to put in a request line or a header.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Url {
    pub secure: bool,
    pub server: Server,
    text: String,
    path_start: usize,
}

/// A host name or address, and a port.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Server {
    host: String,
    port: u16,
}

impl Url {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The host and port as written, for the `Host` header.
    pub fn authority(&self) -> &str {
        &self.text[if self.secure {
            "https://".len()
        } else {
            "http://".len()
        }..self.path_start]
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
        let server = Server::read(authority, Some(if secure { 443 } else { 80 }))?;
        Ok(Self {
            secure,
            server,
            text: text.into(),
            path_start: text.len() - path.len(),
        })
    }
}

impl Server {
    /// Without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        &self.host
    }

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
        let is_name = |name: &&str| {
            (1..=253).contains(&name.len())
                && name
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
        };
        let host = match host
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        {
            Some(inner) => inner.parse::<Ipv6Addr>().is_ok().then_some(inner),
            None => Some(host).filter(is_name),
        };
        match (host, port) {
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
        let (open, close) = if self.host.contains(':') {
            ("[", "]")
        } else {
            ("", "")
        };
        write!(f, "{open}{}{close}:{}", self.host, self.port)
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
