//! The request that an HTTP check sends, and the response that passes.

use crate::{Invalid, invalid, require};
use alloc::collections::BTreeMap;
use alloc::{format, string::String, vec::Vec};
use core::{fmt, str::FromStr};

/// What passes a check that names no status: success or a redirect.
const HEALTHY: StatusRange = StatusRange {
    first: 200,
    last: 399,
};

const BEGIN_CERTIFICATE: &str = "-----BEGIN CERTIFICATE-----";
const END_CERTIFICATE: &str = "-----END CERTIFICATE-----";
/// The length of a line of PEM, by RFC 7468.
const PEM_COLUMNS: usize = 64;

/// All that an HTTP check says besides where to connect and what path to ask for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Exchange {
    /// The request's method; by default GET.
    pub method: Option<String>,
    /// The `Host` header, which is also the name for TLS. By default it is the URL's.
    pub host: Option<String>,
    /// Further headers, by name.
    pub headers: BTreeMap<String, HeaderValue>,
    /// The certificates that are trusted, in place of the system's.
    pub ca: Option<Authorities>,
    /// Whether any certificate will do.
    pub insecure: bool,
    /// The statuses that pass. With none, any 2xx or 3xx does.
    pub status: Vec<StatusRange>,
    /// Text that the body must hold.
    pub body: Option<String>,
}

impl Exchange {
    /// A plain GET that expects this status and this text, which is all that release 1 can say.
    pub fn expecting(status: Option<u16>, body: Option<String>) -> Self {
        Self {
            status: status.into_iter().map(StatusRange::from).collect(),
            body,
            ..Self::default()
        }
    }

    /// Whether a response with this status passes.
    pub fn accepts(&self, status: u16) -> bool {
        match &self.status[..] {
            [] => HEALTHY.contains(status),
            ranges => ranges.iter().any(|range| range.contains(status)),
        }
    }

    /// The status that passes, if there is just one.
    pub fn only_status(&self) -> Option<u16> {
        match self.status[..] {
            [range] => range.only_status(),
            _ => None,
        }
    }

    /// Whether it says which certificates to accept, which makes sense only with TLS.
    pub fn says_whom_to_trust(&self) -> bool {
        self.ca.is_some() || self.insecure
    }

    pub(super) fn key_of_level_2(&self) -> Option<&'static str> {
        let Self {
            method,
            host,
            headers,
            ca,
            insecure,
            status,
            body: _,
        } = self;
        let has_status_list = !status.is_empty() && self.only_status().is_none();
        let keys = [
            ("check.method", method.is_some()),
            ("check.host", host.is_some()),
            ("check.headers", !headers.is_empty()),
            ("check.ca", ca.is_some()),
            ("check.insecure", *insecure),
            ("a list for check.status", has_status_list),
        ];
        let (key, _) = keys.into_iter().find(|(_, is_in_use)| *is_in_use)?;
        Some(key)
    }
}

/// The value of a header. It may be a password, so it does not print.
#[derive(Clone, PartialEq, Eq)]
pub struct HeaderValue(pub String);

impl fmt::Debug for HeaderValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// HTTP statuses from one to another, written as `200` or `300-399`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StatusRange {
    /// The lowest status in it.
    pub first: u16,
    /// The highest status in it.
    pub last: u16,
}

impl StatusRange {
    /// The status, if it holds just one.
    pub fn only_status(self) -> Option<u16> {
        (self.first == self.last).then_some(self.first)
    }

    fn contains(self, status: u16) -> bool {
        (self.first..=self.last).contains(&status)
    }
}

impl From<u16> for StatusRange {
    fn from(status: u16) -> Self {
        Self {
            first: status,
            last: status,
        }
    }
}

impl FromStr for StatusRange {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last => Ok(Self { first, last }),
            _ => Err(invalid!(
                "{text:?} is not a status such as 200, or a range such as \"300-399\""
            )),
        }
    }
}

impl fmt::Display for StatusRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.only_status() {
            Some(status) => write!(f, "{status}"),
            None => write!(f, "{}-{}", self.first, self.last),
        }
    }
}

/// One or more certificates, as PEM. Parsing drops all else, so that a private key which lies in
/// the same file is never sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Authorities(String);

impl Authorities {
    /// The certificates as PEM.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Authorities {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut pem = String::new();
        for rest in text.split(BEGIN_CERTIFICATE).skip(1) {
            let Some((base64, _)) = rest.split_once(END_CERTIFICATE) else {
                return Err(invalid!("a certificate is cut off"));
            };
            pem += &certificate_as_pem(base64)?;
        }
        require!(
            !pem.is_empty(),
            "it holds no certificate in PEM, which starts with {BEGIN_CERTIFICATE}"
        );
        Ok(Self(pem))
    }
}

/// Writes a certificate in the usual lines, however it was wrapped or indented.
fn certificate_as_pem(base64: &str) -> Result<String, Invalid> {
    let digits: Vec<char> = base64
        .split_ascii_whitespace()
        .flat_map(str::chars)
        .collect();
    let is_digit = |digit: &char| digit.is_ascii_alphanumeric() || "+/=".contains(*digit);
    require!(
        !digits.is_empty() && digits.iter().all(is_digit),
        "a certificate is damaged"
    );
    let lines: Vec<String> = digits.chunks(PEM_COLUMNS).map(String::from_iter).collect();
    let body = lines.join("\n");
    Ok(format!("{BEGIN_CERTIFICATE}\n{body}\n{END_CERTIFICATE}\n"))
}

impl fmt::Display for Authorities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_statuses_replaces_the_usual_ones() {
        let listed = Exchange {
            status: vec![401.into(), "300 - 302".parse().unwrap()],
            ..Exchange::default()
        };
        let accepted = |exchange: &Exchange| -> Vec<u16> {
            let statuses = [199, 200, 300, 302, 303, 399, 400, 401].into_iter();
            statuses.filter(|code| exchange.accepts(*code)).collect()
        };
        assert_eq!(accepted(&listed), [300, 302, 401]);
        assert_eq!(accepted(&Exchange::default()), [200, 300, 302, 303, 399]);
    }

    #[test]
    fn only_the_certificates_of_a_file_are_kept() {
        let key = "-----BEGIN PRIVATE KEY-----\nc2VjcmV0\n-----END PRIVATE KEY-----\n";
        let file =
            format!("{key}subject=ca\n  {BEGIN_CERTIFICATE}\r\n  YW\r\n  Jj\r\n{END_CERTIFICATE}");
        assert_eq!(
            file.parse::<Authorities>().unwrap().as_str(),
            format!("{BEGIN_CERTIFICATE}\nYWJj\n{END_CERTIFICATE}\n")
        );
        let around_key = format!("{BEGIN_CERTIFICATE}\n{key}{END_CERTIFICATE}");
        for bad in [key, BEGIN_CERTIFICATE, &around_key] {
            let error = bad.parse::<Authorities>().unwrap_err();
            assert!(!error.0.contains("c2VjcmV0"));
        }
    }

    #[test]
    fn a_headers_value_does_not_print() {
        let exchange = Exchange {
            headers: [("Authorization".into(), HeaderValue("sesame".into()))].into(),
            ..Exchange::default()
        };
        assert!(!format!("{exchange:?}").contains("sesame"));
    }
}
