//! What makes a check valid. Like [`crate::validation`], this is part of the log's format.

use super::{Check, Exchange, HeaderValue, Probe, ProbeSpec};
use crate::limits::{CHECK_CA_BYTES, CHECK_LIST_ITEMS, CHECK_PATH_BYTES, Limits};
use crate::net::Url;
use crate::{Invalid, require};
use alloc::{collections::BTreeSet, format};
use core::ops::Range;

const STATUSES: Range<u16> = 100..600;
/// The longest method, or name of a header.
const TOKEN_BYTES: usize = 64;
/// These say where a request ends or what becomes of its connection, which is the probe's affair.
const FRAMING_HEADERS: [&str; 4] = [
    "connection",
    "content-length",
    "transfer-encoding",
    "upgrade",
];

impl Limits {
    /// Checks the timing of a health check, what it sends, and what it expects of a reply.
    pub fn check_health_check(&self, check: &Check) -> Result<(), Invalid> {
        require!(
            (self.shortest_check_interval..=self.longest_period).contains(&check.interval),
            "a check's interval must be between {:?} and a year",
            self.shortest_check_interval
        );
        require!(
            !check.timeout.is_zero() && check.timeout <= check.interval,
            "a check's timeout must be above 0 and at most its interval"
        );
        require!(
            check.rise > 0 && check.fall > 0,
            "a check's rise and fall must be at least 1"
        );
        match &check.probe {
            ProbeSpec::Fixed(Probe::Tcp(_)) => Ok(()),
            ProbeSpec::Fixed(Probe::Http(url, exchange)) => {
                self.check_exchange(exchange, Some(url.secure))
            }
            ProbeSpec::Port(port) => check_port(*port),
            ProbeSpec::Path {
                path,
                port,
                tls,
                exchange,
            } => {
                check_path(path)?;
                port.map_or(Ok(()), check_port)?;
                self.check_exchange(exchange, *tls)
            }
        }
    }

    fn check_exchange(&self, exchange: &Exchange, tls: Option<bool>) -> Result<(), Invalid> {
        self.check_expectations(exchange)?;
        if let Some(method) = &exchange.method {
            check_method(method, exchange.body.is_some())?;
        }
        if let Some(host) = &exchange.host {
            let url = format!("http://{host}").parse::<Url>();
            require!(
                url.is_ok_and(|url| url.path().is_empty()),
                "a check's host must be a name such as example.org, not {host:?}"
            );
        }
        self.check_headers(exchange)?;
        check_trust(exchange, tls)
    }

    fn check_expectations(&self, Exchange { status, body, .. }: &Exchange) -> Result<(), Invalid> {
        let mut bounds = status.iter().flat_map(|range| [range.first, range.last]);
        require!(
            bounds.all(|code| STATUSES.contains(&code)),
            "a check's status must be from 100 to 599"
        );
        require!(
            status.len() <= CHECK_LIST_ITEMS,
            "a check may list at most {CHECK_LIST_ITEMS} statuses or ranges"
        );
        require!(
            body.as_ref()
                .is_none_or(|text| (1..=self.text_bytes).contains(&text.len())),
            "a check's body must have 1 to {} bytes",
            self.text_bytes
        );
        Ok(())
    }

    /// No error holds a header's value, nor a name that may be a whole header by mistake.
    fn check_headers(&self, Exchange { headers, .. }: &Exchange) -> Result<(), Invalid> {
        require!(
            headers.len() <= CHECK_LIST_ITEMS,
            "a check may have at most {CHECK_LIST_ITEMS} headers"
        );
        let mut names = BTreeSet::new();
        for (name, HeaderValue(value)) in headers {
            require!(
                is_token(name),
                "a header's name must have 1 to {TOKEN_BYTES} letters, digits and hyphens"
            );
            let lower_case = name.to_ascii_lowercase();
            require!(lower_case != "host", "give the Host header once, as `host`");
            require!(
                !FRAMING_HEADERS.contains(&lower_case.as_str()),
                "a check cannot set the header {name}"
            );
            let is_new = names.insert(lower_case);
            require!(is_new, "header {name} is listed twice");
            require!(
                value.len() <= self.text_bytes && !value.contains(char::is_control),
                "header {name} may have at most {} bytes, and no line break or control character",
                self.text_bytes
            );
        }
        Ok(())
    }
}

fn check_port(port: u16) -> Result<(), Invalid> {
    require!(port > 0, "a check's port must be from 1 to 65535");
    Ok(())
}

fn check_path(path: &str) -> Result<(), Invalid> {
    require!(
        path.len() <= CHECK_PATH_BYTES,
        "a check's path may have at most {CHECK_PATH_BYTES} bytes"
    );
    require!(
        path.starts_with('/') && format!("http://host{path}").parse::<Url>().is_ok(),
        "a check's path must be like /health, with spaces and the like percent-encoded, not {path:?}"
    );
    Ok(())
}

fn check_method(method: &str, expects_body: bool) -> Result<(), Invalid> {
    require!(
        is_token(method) && method == method.to_ascii_uppercase() && method != "CONNECT",
        "a check's method must be one such as GET, HEAD or POST, not {method:?}"
    );
    require!(
        !(method == "HEAD" && expects_body),
        "a response to HEAD has no body to search"
    );
    Ok(())
}

fn check_trust(exchange: &Exchange, tls: Option<bool>) -> Result<(), Invalid> {
    require!(
        !(exchange.says_whom_to_trust() && tls == Some(false)),
        "a check takes ca and insecure only with TLS"
    );
    if let Some(authorities) = &exchange.ca {
        require!(!exchange.insecure, "a check takes ca or insecure, not both");
        require!(
            authorities.as_str().len() <= CHECK_CA_BYTES,
            "a check's ca may have at most {CHECK_CA_BYTES} bytes"
        );
    }
    Ok(())
}

/// Whether the text is a token of RFC 9110, and not too long.
fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    (1..=TOKEN_BYTES).contains(&text.len()) && text.bytes().all(is_allowed)
}
