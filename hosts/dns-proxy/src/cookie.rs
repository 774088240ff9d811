//! The cookie by which the proxy and one upstream recognise each other's messages (RFC 7873).

use crate::lock;
use crate::reply::{COOKIE_OPTION, Opt};
use donar_dns::query::Query;
use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;

/// The length of the client's part, with which every cookie starts.
const CLIENT_BYTES: usize = 8;
const LONGEST_BYTES: usize = 40;

/// The proxy's random part, and after it the upstream's part once that is known.
pub struct Cookie(Mutex<Vec<u8>>);

impl Cookie {
    pub fn new() -> Self {
        Self(Mutex::new(random_client_part()))
    }

    /// Starts anew, so that an upstream cannot follow a laptop from network to network.
    pub fn renew(&self) {
        *lock(&self.0) = random_client_part();
    }

    /// The cookie as an option of an OPT record.
    pub fn option(&self) -> Vec<u8> {
        let cookie = lock(&self.0);
        let head = [COOKIE_OPTION, cookie.len() as u16].map(u16::to_be_bytes);
        [head.as_flattened(), &cookie].concat()
    }

    /// Keeps the cookie that came in a reply, unless it is from before a renewal.
    pub fn remember(&self, received: &[u8]) {
        let mut cookie = lock(&self.0);
        if is_echo(received, &cookie) {
            *cookie = received.to_vec();
        }
    }
}

/// Whether a reply has another cookie than its query, which marks it as forged. One with no cookie
/// passes, since the servers behind one address need not all know cookies.
pub fn is_forged(reply: &[u8], query: &Query<'_>) -> bool {
    let sent = query.edns.and_then(|edns| edns.cookie);
    let received = Opt::find(reply).and_then(|opt| opt.cookie);
    sent.zip(received)
        .is_some_and(|(sent, received)| !is_echo(received, sent))
}

fn is_echo(received: &[u8], sent: &[u8]) -> bool {
    let has_valid_length = received.len() == CLIENT_BYTES
        || (2 * CLIENT_BYTES..=LONGEST_BYTES).contains(&received.len());
    has_valid_length && received.get(..CLIENT_BYTES) == sent.get(..CLIENT_BYTES)
}

fn random_client_part() -> Vec<u8> {
    RandomState::new().hash_one(()).to_be_bytes().into()
}
