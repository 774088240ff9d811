//! Sends signed updates to a DONAR node.

pub mod keys;
mod other_listener;
mod transport;

use donar_core::id::AccountId;
use donar_core::update::{Credentials, Refusal, Reply, Request};
use donar_system::{now, random};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// Long enough for several tries over UDP and then one over TCP.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(15);

/// The pause before a request is sent again to a node that could not take it.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("no answer from the node at {node}: {cause}")]
    Unreachable {
        node: SocketAddr,
        cause: std::io::Error,
    },
    #[error("the update has {0} bytes, which is above the limit of {limit}", limit = donar_core::limits::UPDATE_BYTES)]
    TooLarge(usize),
}

/// Signs requests with one key, and sends them to one node.
pub struct Client {
    pub node: SocketAddr,
    pub credentials: Credentials,
    /// How long to keep retrying one request. A large one gets time to travel as well.
    pub patience: Duration,
}

impl Client {
    pub fn new(node: SocketAddr, credentials: Credentials) -> Self {
        Self {
            node,
            credentials,
            patience: DEFAULT_PATIENCE,
        }
    }

    /// The account that requests act on.
    pub fn account(&self) -> AccountId {
        self.credentials.account()
    }

    /// Sends a request and waits for the reply: the full name that a change concerns, or the JSON
    /// of a report.
    pub fn send(&self, request: &Request) -> Result<String, Error> {
        self.deliver(request, &self.credentials.sign(request, now(), random()))
    }

    /// As [`send`](Self::send), but it outlasts an election or the account's rate limit. It is for
    /// one of many requests that are of no use without the rest. Each try has the same bytes, so
    /// the request takes effect once.
    pub fn send_persistently(&self, request: &Request) -> Result<String, Error> {
        let message = self.credentials.sign(request, now(), random());
        let deadline = Instant::now() + self.patience;
        loop {
            match self.deliver(request, &message) {
                Err(Error::Refused(Refusal::Unavailable(_))) if Instant::now() < deadline => {
                    std::thread::sleep(RETRY_PAUSE);
                }
                result => return result,
            }
        }
    }

    fn deliver(&self, request: &Request, message: &[u8]) -> Result<String, Error> {
        if message.len() > donar_core::limits::UPDATE_BYTES {
            return Err(Error::TooLarge(message.len()));
        }
        let unreachable = |cause| Error::Unreachable {
            node: self.node,
            cause,
        };
        let patience = self.patience + donar_core::limits::transfer_time(message.len());
        match transport::exchange(self.node, message, patience).map_err(unreachable)? {
            Reply::Done { name: text }
            | Reply::AlreadyDone { name: text }
            | Reply::Report(text) => Ok(text),
            Reply::Refused(refusal) => Err(explain(refusal, request).into()),
            Reply::UseTcp => Err(unreachable(std::io::ErrorKind::InvalidData.into())),
        }
    }
}

/// An old node cannot read the request at all, so only the client can say which key it lacks.
fn explain(refusal: Refusal, request: &Request) -> Refusal {
    match (&refusal, request.newest_feature()) {
        (Refusal::Version { .. }, Some(feature)) => Refusal::Invalid(format!(
            "{} needs a later version than this node runs",
            feature.name
        )),
        _ => refusal,
    }
}
