//! Gets one upstream's reply to a question, asking again in another way if the upstream says so.

use crate::cookie::Cookie;
use crate::exchange::{exchange, exchange_over_tcp};
use crate::reply::{Opt, Reply};
use crate::{header, key};
use hickory_proto::op::ResponseCode;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

/// How long to wait for a reply to the first datagram, and to the second.
pub const WAITS: [Duration; 2] = [Duration::from_millis(700), Duration::from_millis(1300)];

/// Why an upstream gave no usable reply.
#[derive(Clone, Copy, PartialEq)]
pub enum Failure {
    /// Nothing came in time.
    Silent,
    /// It does not serve this kind of question, which is worth telling the client.
    NotImplemented,
    /// It cannot be reached, refuses, fails, or is garbled.
    Other,
}

/// The ways to ask. Each leads only to later ones, so the asking ends.
#[derive(Clone, Copy)]
enum Attempt {
    First,
    WithFreshCookie,
    OverTcp,
    WithoutCookie,
    WithoutEdns,
}

impl Attempt {
    /// What to try after a reply with this code, if anything.
    fn next(self, code: ResponseCode, knows_edns: bool) -> Option<Self> {
        use ResponseCode::{BADCOOKIE, FormErr, NotImp};
        match (self, code) {
            (Self::First, BADCOOKIE) => Some(Self::WithFreshCookie),
            // The servers behind one address may not share their secret (RFC 7873, section 5.3).
            (Self::WithFreshCookie, BADCOOKIE) => Some(Self::OverTcp),
            (Self::First, FormErr) if knows_edns => Some(Self::WithoutCookie),
            // Some home routers know no EDNS.
            (Self::First | Self::WithoutCookie, FormErr) => Some(Self::WithoutEdns),
            (Self::First, NotImp) if !knows_edns => Some(Self::WithoutEdns),
            _ => None,
        }
    }

    async fn send(self, server: SocketAddr, cookie: &Cookie, key: &[u8]) -> io::Result<Vec<u8>> {
        let options = match self {
            Self::First | Self::WithFreshCookie | Self::OverTcp => Some(cookie.option()),
            Self::WithoutCookie => Some(Vec::new()),
            Self::WithoutEdns => None,
        };
        let query = key::to_query(key, options.as_deref()).ok_or(ErrorKind::InvalidInput)?;
        match self {
            Self::OverTcp => exchange_over_tcp(server, query, WAITS[1]).await,
            _ => exchange(server, query, WAITS).await,
        }
    }
}

pub async fn fetch(server: SocketAddr, cookie: &Cookie, key: &[u8]) -> Result<Reply, Failure> {
    let mut attempt = Attempt::First;
    loop {
        let message = match attempt.send(server, cookie, key).await {
            Ok(message) => message,
            Err(error) if error.kind() == ErrorKind::TimedOut => return Err(Failure::Silent),
            Err(_) => return Err(Failure::Other),
        };
        let opt = Opt::find(&message);
        if let Some(received) = opt.as_ref().and_then(|opt| opt.cookie) {
            cookie.remember(received);
        }
        let code = match &opt {
            Some(opt) => opt.code,
            None => header::response_code(&message),
        };
        match attempt.next(code, opt.is_some()) {
            Some(next) => attempt = next,
            None if code == ResponseCode::NotImp => return Err(Failure::NotImplemented),
            None => return Reply::read(message).ok_or(Failure::Other),
        }
    }
}
