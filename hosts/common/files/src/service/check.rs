//! Turns a `check` table, or the flags that stand for one, into a health check.

use super::LIMITS;
use crate::idn::{self, Idn};
use crate::text;
use crate::toml::{Parsed, Scalar, Span};
use donar_core::Invalid;
use donar_core::health::{
    Authorities, Check, Exchange, HeaderValue, Probe, ProbeSpec, StatusRange,
};
use donar_core::net::{Server, Url};
use serde::{Deserialize, Deserializer, de};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

/// What tells PEM text from the name of a file.
const START_OF_PEM: &str = "-----BEGIN";

/// The keys of a `check` table as they are written.
#[derive(Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckTable {
    pub http: Option<Parsed<Idn<Url>>>,
    pub tcp: Option<Parsed<Idn<Server>>>,
    pub path: Option<String>,
    pub port: Option<u16>,
    pub tls: Option<bool>,
    pub method: Option<String>,
    pub host: Option<String>,
    #[serde(default)]
    pub headers: BTreeMap<String, Scalar>,
    pub ca: Option<String>,
    #[serde(default)]
    pub insecure: bool,
    #[serde(default, deserialize_with = "statuses")]
    pub status: Vec<StatusRange>,
    pub body: Option<String>,
    pub interval: Option<Span>,
    pub timeout: Option<Span>,
    pub rise: Option<u8>,
    pub fall: Option<u8>,
}

/// Reads one status or range, or a list of them.
fn statuses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<StatusRange>, D::Error> {
    let items = match ::toml::Value::deserialize(deserializer)? {
        ::toml::Value::Array(items) => items,
        one => vec![one],
    };
    if items.is_empty() {
        return Err(de::Error::custom(
            "with an empty list, no status would pass",
        ));
    }
    let read = |item: ::toml::Value| {
        let text = item.as_str().map_or_else(|| item.to_string(), String::from);
        text.parse().map_err(de::Error::custom)
    };
    items.into_iter().map(read).collect()
}

impl CheckTable {
    /// The valid check that the keys describe. `ca` may name a file in `folder`, if there is one.
    pub fn read(&self, folder: Option<&Path>) -> Result<Check, Invalid> {
        let interval = self.interval.map_or(Check::DEFAULT_INTERVAL, |span| span.0);
        let usual = Check::new(self.probe(self.exchange(folder)?)?, interval);
        let check = Check {
            timeout: self.timeout.map_or(usual.timeout, |span| span.0),
            rise: self.rise.unwrap_or(usual.rise),
            fall: self.fall.unwrap_or(usual.fall),
            ..usual
        };
        LIMITS.check_health_check(&check)?;
        Ok(check)
    }

    fn probe(&self, exchange: Exchange) -> Result<ProbeSpec, Invalid> {
        let refuse = |cause: &str| Err(Invalid(cause.into()));
        let has_http_keys = exchange != Exchange::default() || self.tls.is_some();
        let exchange = Arc::new(exchange);
        match (&self.path, self.port, &self.http, &self.tcp) {
            (Some(path), port, None, None) => Ok(ProbeSpec::Path {
                path: path.clone(),
                port,
                tls: self.tls,
                exchange,
            }),
            (None, port, Some(_), None) if port.is_some() || self.tls.is_some() => {
                refuse("a check's URL says its port and whether it uses TLS")
            }
            (None, None, Some(Parsed(Idn(url))), None) => {
                Ok(Probe::Http(url.clone(), exchange).into())
            }
            (None, _, None, _) if has_http_keys => {
                refuse("a check with keys for HTTP or TLS needs a path, or a URL as http")
            }
            (None, Some(port), None, None) => Ok(ProbeSpec::Port(port)),
            (None, None, None, Some(Parsed(Idn(server)))) => Ok(Probe::Tcp(server.clone()).into()),
            _ => refuse("a check takes one of path, http, tcp, or just a port"),
        }
    }

    fn exchange(&self, folder: Option<&Path>) -> Result<Exchange, Invalid> {
        let mut host = self.host.clone();
        let mut headers = BTreeMap::new();
        for (name, Scalar(value)) in &self.headers {
            if name.eq_ignore_ascii_case("host") && host.is_none() {
                host = Some(value.clone());
            } else {
                headers.insert(name.clone(), HeaderValue(value.clone()));
            }
        }
        let ca = self.ca.as_ref().map(|ca| read_authorities(ca, folder));
        Ok(Exchange {
            method: self.method.as_deref().map(str::to_ascii_uppercase),
            host: host
                .as_deref()
                .map(idn::parse)
                .transpose()
                .map_err(Invalid)?,
            headers,
            ca: ca.transpose()?,
            insecure: self.insecure,
            status: self.status.clone(),
            body: self.body.clone(),
        })
    }
}

/// Reads `ca`, which is PEM text or the name of a file that holds it.
fn read_authorities(ca: &str, folder: Option<&Path>) -> Result<Authorities, Invalid> {
    let read = if ca.contains(START_OF_PEM) {
        ca.parse().map_err(|Invalid(cause)| cause)
    } else if let Some(folder) = folder {
        let parse = |pem: &str| pem.parse().map_err(crate::FileError::new);
        text::load_damaged(&folder.join(ca), parse).map_err(|error| error.to_string())
    } else {
        Err("no file can be read here, so give the certificate as PEM text".into())
    };
    read.map_err(|cause| Invalid(format!("ca: {cause}")))
}

#[cfg(test)]
mod tests {
    use crate::service::{parse, to_toml};
    use donar_core::health::ProbeSpec;
    use donar_core::policy::Service;

    const PEM: &str = r"-----BEGIN CERTIFICATE-----\nYWJj\n-----END CERTIFICATE-----";

    fn with_check(keys: &str) -> Result<Service, String> {
        let text = format!("name = 'www'\ncheck = {{ {keys} }}");
        parse(&text).map_err(|error| error.to_string())
    }

    #[test]
    fn every_key_is_read() {
        let keys = "path = '/up?x=1', port = 8443, tls = true, method = 'head', insecure = true, \
            status = [200, '300-399'], headers = { Host = 'example.org', X-Key = 7 }";
        let check = with_check(keys).unwrap().check.unwrap();
        let ProbeSpec::Path {
            path,
            port: Some(8443),
            tls: Some(true),
            exchange,
        } = check.probe
        else {
            panic!("{check:?}")
        };
        assert_eq!(path, "/up?x=1");
        assert_eq!(exchange.method.as_deref(), Some("HEAD"));
        assert_eq!(exchange.host.as_deref(), Some("example.org"));
        assert_eq!(exchange.headers["X-Key"].0, "7");
        assert!(exchange.insecure && exchange.accepts(399) && !exchange.accepts(204));
    }

    #[test]
    fn every_kind_of_check_is_exported_as_it_was_read() {
        for keys in [
            "port = 25",
            "path = '/', tls = false, status = '200-299', body = 'a \"b\"', method = 'POST'",
            "http = 'https://a.test/', host = 'b.test:1', insecure = true, status = [401]",
            &format!("path = '/', ca = \"{PEM}\", headers = {{ 'X.y' = '\"', A = '' }}"),
        ] {
            let service = with_check(keys).unwrap();
            assert_eq!(parse(&to_toml(&service)), Ok(service));
        }
    }

    #[test]
    fn a_bad_check_is_refused_with_its_line_and_without_its_secrets() {
        for (keys, cause) in [
            ("interval = '1s'", "takes one of"),
            ("path = '/', tcp = 'a.test:1'", "takes one of"),
            ("http = 'http://a.test/', port = 1", "URL says its port"),
            ("port = 443, tls = true", "needs a path"),
            ("port = 0", "from 1 to 65535"),
            ("path = 'health'", "like /health"),
            ("path = '/ HTTP/1.1'", "like /health"),
            ("path = '/', status = []", "no status would pass"),
            ("path = '/', status = '399-300'", "is not a status"),
            ("path = '/', status = [200, 600]", "from 100 to 599"),
            ("path = '/', method = 'GET /'", "method must be"),
            ("path = '/', method = 'HEAD', body = 'ok'", "no body"),
            ("path = '/', host = 'a.test/b'", "host must be"),
            (r#"path = '/', host = "a.test\r\nB: c""#, "host must be"),
            (
                r#"path = '/', headers = { A = "sesame\r\nB: c" }"#,
                "no line break",
            ),
            (
                "path = '/', headers = { 'A: sesame' = '' }",
                "header's name",
            ),
            (
                "path = '/', headers = { a = 'sesame', A = '' }",
                "listed twice",
            ),
            ("path = '/', headers = { Content-Length = 5 }", "cannot set"),
            ("path = '/', host = 'a', headers = { host = 'b' }", "once"),
            ("path = '/', tls = false, insecure = true", "only with TLS"),
            ("path = '/', ca = 'ca.pem'", "as PEM text"),
            (
                "path = '/', ca = '-----BEGIN PRIVATE KEY-----sesame'",
                "no certificate",
            ),
        ] {
            let error = with_check(keys).unwrap_err();
            assert!(error.starts_with("line 2: check"), "{error}");
            assert!(
                error.contains(cause) && !error.contains("sesame"),
                "{error}"
            );
        }
    }
}
