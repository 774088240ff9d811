//! Health checks. A key that this node does not know is refused, never ignored.

use super::values::Map;
use crate::health::{self, ProbeSpec};
use crate::wire::mirror::mirror_with;
use crate::wire::{Mirror, TooNew};
use crate::{Invalid, mirror};
use alloc::{string::String, sync::Arc, vec::Vec};
use core::time::Duration;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Check {
    pub probe: Probe,
    pub interval: Duration,
    pub timeout: Duration,
    pub rise: u8,
    pub fall: u8,
}
mirror!(struct Check for health::Check { probe, interval, timeout, rise, fall });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Probe {
    Tcp(String),
    /// A check of a URL that says no more than release 1's can.
    Http {
        url: String,
        status: Option<u16>,
        body: Option<String>,
    },
    /// Any other check of a URL.
    Url {
        url: String,
        exchange: Exchange,
    },
    Port(u16),
    Path {
        path: String,
        port: Option<u16>,
        tls: Option<bool>,
        exchange: Exchange,
    },
}

impl Mirror<ProbeSpec> for Probe {
    fn of(model: &ProbeSpec) -> Result<Self, TooNew> {
        let is_plain = model.key_of_level_2().is_none();
        Ok(match model {
            ProbeSpec::Fixed(health::Probe::Tcp(server)) => Self::Tcp(Mirror::of(server)?),
            ProbeSpec::Fixed(health::Probe::Http(url, exchange)) if is_plain => Self::Http {
                url: Mirror::of(url)?,
                status: exchange.only_status(),
                body: exchange.body.clone(),
            },
            ProbeSpec::Fixed(health::Probe::Http(url, exchange)) => Self::Url {
                url: Mirror::of(url)?,
                exchange: Mirror::of(exchange)?,
            },
            ProbeSpec::Port(port) => Self::Port(*port),
            ProbeSpec::Path {
                path,
                port,
                tls,
                exchange,
            } => Self::Path {
                path: path.clone(),
                port: *port,
                tls: *tls,
                exchange: Mirror::of(exchange)?,
            },
        })
    }

    fn into_model(self) -> Result<ProbeSpec, Invalid> {
        Ok(match self {
            Self::Tcp(server) => health::Probe::Tcp(server.parse()?).into(),
            Self::Http { url, status, body } => {
                let exchange = health::Exchange::expecting(status, body);
                health::Probe::Http(url.parse()?, Arc::new(exchange)).into()
            }
            Self::Url { url, exchange } => {
                health::Probe::Http(url.parse()?, exchange.into_model()?).into()
            }
            Self::Port(port) => ProbeSpec::Port(port),
            Self::Path {
                path,
                port,
                tls,
                exchange,
            } => ProbeSpec::Path {
                path,
                port,
                tls,
                exchange: exchange.into_model()?,
            },
        })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exchange {
    pub method: Option<String>,
    pub host: Option<String>,
    pub headers: Map<String, String>,
    pub ca: Option<String>,
    pub insecure: bool,
    pub status: Vec<String>,
    pub body: Option<String>,
}
mirror!(struct Exchange for health::Exchange { method, host, headers, ca, insecure, status, body });
mirror_with!(
    String,
    health::HeaderValue,
    |value| value.0.clone(),
    |text| Ok(health::HeaderValue(text))
);
