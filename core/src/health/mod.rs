//! Health checks as a policy describes them, and the verdict that their results add up to.
//! The engine decides when to run them.

mod exchange;
mod validation;
mod verdict;

pub use exchange::{Authorities, Exchange, HeaderValue, StatusRange};
pub use verdict::{Ballot, Failure, Verdict, Vote};

use crate::net::{Server, Url};
use alloc::{string::String, sync::Arc};
use core::{net::IpAddr, time::Duration};

/// How a replica is watched.
#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    /// What is tried.
    pub probe: ProbeSpec,
    /// The time from one probe to the next.
    pub interval: Duration,
    /// A probe that takes longer has failed.
    pub timeout: Duration,
    /// Passes in a row that bring a down replica back.
    pub rise: u8,
    /// Failures in a row that take a replica down.
    pub fall: u8,
}

/// What a check tries: one server that it names, or each of the replica's own addresses.
#[derive(Clone, Debug, PartialEq)]
pub enum ProbeSpec {
    /// One probe, which speaks for the whole replica.
    Fixed(Probe),
    /// A connection to this port of each address.
    Port(u16),
    /// An HTTP request to each address.
    Path {
        /// The path and query to ask for.
        path: String,
        /// By default that of an HTTP service's replica's URL, or else the scheme's.
        port: Option<u16>,
        /// By default as for the port, or else on if the exchange says whom to trust.
        tls: Option<bool>,
        /// What is sent, and what passes.
        exchange: Arc<Exchange>,
    },
}

/// One way to try a server.
#[derive(Clone, Debug, PartialEq)]
pub enum Probe {
    /// Passes if a connection opens.
    Tcp(Server),
    /// Passes if a request for the URL has the right response.
    Http(Url, Arc<Exchange>),
}

/// One run of a probe, for a host to carry out.
#[derive(Clone, Debug, PartialEq)]
pub struct Attempt {
    /// What to try.
    pub probe: Probe,
    /// Where to connect, in place of whatever the server's name resolves to.
    pub address: Option<IpAddr>,
    /// If it takes longer, it has failed.
    pub timeout: Duration,
}

impl Probe {
    /// The server that is tried.
    pub fn server(&self) -> &Server {
        match self {
            Self::Tcp(server) => server,
            Self::Http(url, _) => &url.server,
        }
    }
}

impl From<Probe> for ProbeSpec {
    fn from(probe: Probe) -> Self {
        Self::Fixed(probe)
    }
}

impl ProbeSpec {
    /// Whether each of a replica's addresses is probed, and so has a health of its own.
    pub fn is_by_address(&self) -> bool {
        self.server().is_none()
    }

    /// The one server that is probed, if the check names it.
    pub fn server(&self) -> Option<&Server> {
        match self {
            Self::Fixed(probe) => Some(probe.server()),
            Self::Port(_) | Self::Path { .. } => None,
        }
    }

    /// What is sent and what passes, if the check uses HTTP.
    pub fn exchange(&self) -> Option<&Exchange> {
        match self {
            Self::Fixed(Probe::Http(_, exchange)) | Self::Path { exchange, .. } => Some(exchange),
            Self::Fixed(Probe::Tcp(_)) | Self::Port(_) => None,
        }
    }

    /// The first key in use that release 1 does not have.
    pub(crate) fn key_of_level_2(&self) -> Option<&'static str> {
        match self {
            Self::Fixed(Probe::Tcp(_)) => None,
            Self::Fixed(Probe::Http(_, exchange)) => exchange.key_of_level_2(),
            Self::Port(_) => Some("check.port"),
            Self::Path { .. } => Some("check.path"),
        }
    }
}

impl Check {
    /// The interval of a check that names none.
    pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);
    const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);

    /// A check with the default settings for that interval.
    pub fn new(probe: impl Into<ProbeSpec>, interval: Duration) -> Self {
        Self {
            probe: probe.into(),
            interval,
            timeout: interval.min(Self::DEFAULT_TIMEOUT),
            rise: 2,
            fall: 3,
        }
    }
}
