//! Keeps forged queries from turning a node into an amplifier: DNS cookies (RFC 7873), and a limit
//! on replies to those who have none.

use crate::protocol::option::CLIENT_COOKIE_BYTES;
use aws_lc_rs::{constant_time, hmac};
use donar_core::observed::network_of;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

// A cookie is laid out as in RFC 9018: the client's part, a version, three reserved bytes, the
// second in which it was made, and a tag.
const VERSION_AT: usize = CLIENT_COOKIE_BYTES;
const MADE_AT: usize = 12;
const TAG_AT: usize = 16;
pub(crate) const COOKIE_BYTES: usize = 24;
const COOKIE_VERSION: u8 = 1;
/// The tag covers all that comes before it, and the 16 bytes of the client's address.
const SIGNED_BYTES: usize = TAG_AT + 16;
/// The ages at which a cookie is accepted, as in RFC 9018. Negative ones allow for clock skew.
const COOKIE_AGES_SECONDS: RangeInclusive<i32> = -300..=3600;
/// How many counters the rate limit has. A fixed number bounds its memory, at 512 KiB.
const SLOTS: usize = 1 << 16;

/// Makes and checks cookies, and limits the rate of UDP replies. All threads share one.
pub struct AmplificationGuard {
    key: hmac::Key,
    /// The most replies a second to one /24 or /48.
    limit: Option<u32>,
    /// Each has a second in its high half, and the queries of that second in its low half.
    /// Networks that share a slot share its limit.
    slots: Box<[AtomicU64]>,
    hasher: foldhash::fast::RandomState,
}

/// What the rate limit says to do with a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Answer,
    /// Send an empty, truncated reply, which takes a real client to TCP. The word is BIND's.
    Slip,
    Drop,
}

impl AmplificationGuard {
    /// A guard that allows each network `limit` replies a second, or any number.
    /// Nodes with the same secret accept each other's cookies, as anycast needs.
    pub fn new(secret: &[u8; 32], limit: Option<u32>) -> Self {
        let secret = hmac::Key::new(hmac::HMAC_SHA256, secret);
        let derived = hmac::sign(&secret, b"DONAR cookie 1");
        let slot_count = if limit.is_some() { SLOTS } else { 0 };
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()),
            limit,
            slots: (0..slot_count).map(|_| AtomicU64::new(0)).collect(),
            hasher: Default::default(),
        }
    }

    /// The cookie for a client at this second. `sent` has at least the client's part.
    pub(crate) fn cookie(&self, sent: &[u8], source: IpAddr, second: u32) -> [u8; COOKIE_BYTES] {
        let address = match source {
            IpAddr::V4(v4) => v4.to_ipv6_mapped(),
            IpAddr::V6(v6) => v6,
        };
        let mut signed = [0; SIGNED_BYTES];
        signed[..CLIENT_COOKIE_BYTES].copy_from_slice(&sent[..CLIENT_COOKIE_BYTES]);
        signed[VERSION_AT] = COOKIE_VERSION;
        signed[MADE_AT..TAG_AT].copy_from_slice(&second.to_be_bytes());
        signed[TAG_AT..].copy_from_slice(&address.octets());
        let tag = hmac::sign(&self.key, &signed);

        let mut cookie = [0; COOKIE_BYTES];
        cookie[..TAG_AT].copy_from_slice(&signed[..TAG_AT]);
        cookie[TAG_AT..].copy_from_slice(&tag.as_ref()[TAG_AT..COOKIE_BYTES]);
        cookie
    }

    /// Counts a UDP query against its network's limit, unless it has a genuine cookie.
    /// `clock` gives the current second, and is read only if there is a limit.
    #[inline]
    pub(crate) fn judge(
        &self,
        cookie: Option<&[u8]>,
        source: IpAddr,
        clock: impl Fn() -> u32,
    ) -> Verdict {
        let Some(limit) = self.limit else {
            return Verdict::Answer;
        };
        let second = clock();
        if cookie.is_some_and(|cookie| self.is_genuine(cookie, source, second)) {
            return Verdict::Answer;
        }
        let count = self.count_query(source, second);
        match count.saturating_sub(limit) {
            0 => Verdict::Answer,
            excess if excess % 2 == 1 => Verdict::Slip,
            _ => Verdict::Drop,
        }
    }

    /// Adds one to the queries from this source's network in this second, and returns the sum.
    /// Two threads may lose a count between them, which spares each query an atomic addition.
    #[inline]
    fn count_query(&self, source: IpAddr, second: u32) -> u32 {
        let hash = self.hasher.hash_one(network_of(source));
        let slot = &self.slots[hash as usize % SLOTS];
        let held = slot.load(Relaxed);
        let held_second = (held >> u32::BITS) as u32;
        let earlier = if held_second == second {
            held as u32
        } else {
            0
        };
        let count = earlier.saturating_add(1);
        slot.store(u64::from(second) << u32::BITS | u64::from(count), Relaxed);
        count
    }

    /// Whether a node of this mesh made the cookie for this source, and recently.
    fn is_genuine(&self, cookie: &[u8], source: IpAddr, second: u32) -> bool {
        let Some(made) = cookie.get(MADE_AT..).and_then(<[u8]>::first_chunk) else {
            return false;
        };
        let made = u32::from_be_bytes(*made);
        let age_seconds = second.wrapping_sub(made) as i32;
        if !COOKIE_AGES_SECONDS.contains(&age_seconds) {
            return false;
        }
        let expected = self.cookie(cookie, source, made);
        constant_time::verify_slices_are_equal(cookie, &expected).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    #[test]
    fn only_a_fresh_cookie_from_its_own_address_lifts_the_limit() {
        let guard = AmplificationGuard::new(&[1; 32], Some(2));
        let client = IpAddr::from([192, 0, 2, 1]);
        let neighbour = IpAddr::from([192, 0, 2, 2]);
        let cookie = guard.cookie(b"12345678", client, 1000);
        let verdicts = |cookie: &[u8], source: IpAddr, second: u32| {
            [(); 5].map(|()| guard.judge(Some(cookie), source, || second))
        };
        assert_eq!(verdicts(&cookie, client, 1001), [Answer; 5]);
        for (cookie, source, second) in [
            (&cookie[..8], client, 1002),
            (&cookie, neighbour, 1003),
            (&cookie, client, 4601),
        ] {
            assert_eq!(
                verdicts(cookie, source, second),
                [Answer, Answer, Slip, Drop, Slip]
            );
        }
    }
}
