//! Keeps forged queries from turning a node into an amplifier: DNS cookies (RFC 7873), and a limit
//! on replies to those who have none.

use aws_lc_rs::{constant_time, hmac};
use donar_core::observed::network_of;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) const COOKIE_BYTES: usize = 24;
/// As in RFC 9018: how far a cookie's date may lie behind, and ahead.
const COOKIE_AGES: std::ops::RangeInclusive<i32> = -300..=3600;
const SLOTS: usize = 1 << 16;

pub struct Guard {
    key: hmac::Key,
    /// Replies a second to one /24 or /48.
    limit: Option<u32>,
    /// The second, and the queries in it. Networks that share a slot share its limit.
    slots: Box<[AtomicU64]>,
    hasher: foldhash::fast::RandomState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Answer,
    /// A truncated reply sends a real client to TCP.
    Slip,
    Drop,
}

impl Guard {
    /// Nodes with the same secret accept each other's cookies, as anycast needs.
    pub fn new(secret: &[u8; 32], limit: Option<u32>) -> Self {
        let derived = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, secret),
            b"DONAR cookie 1",
        );
        let slots = (0..limit.map_or(0, |_| SLOTS))
            .map(|_| AtomicU64::new(0))
            .collect();
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()),
            limit,
            slots,
            hasher: Default::default(),
        }
    }

    /// The client's part, then a version, the date and a tag. `sent` has at least the client's part.
    pub(crate) fn cookie(&self, sent: &[u8], source: IpAddr, second: u32) -> [u8; COOKIE_BYTES] {
        let mut signed = [0; 32];
        signed[..8].copy_from_slice(&sent[..8]);
        signed[8] = 1;
        signed[12..16].copy_from_slice(&second.to_be_bytes());
        signed[16..].copy_from_slice(&match source {
            IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
            IpAddr::V6(v6) => v6.octets(),
        });
        let tag = hmac::sign(&self.key, &signed);
        std::array::from_fn(|at| {
            if at < 16 {
                signed[at]
            } else {
                tag.as_ref()[at]
            }
        })
    }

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
        let slot = &self.slots[self.hasher.hash_one(network_of(source)) as usize % SLOTS];
        let count = Some(slot.load(Relaxed))
            .filter(|held| held >> 32 == second.into())
            .map_or(0, |held| held as u32)
            .saturating_add(1);
        slot.store(u64::from(second) << 32 | u64::from(count), Relaxed);
        match count.saturating_sub(limit) {
            0 => Verdict::Answer,
            excess if excess % 2 == 1 => Verdict::Slip,
            _ => Verdict::Drop,
        }
    }

    fn is_genuine(&self, cookie: &[u8], source: IpAddr, second: u32) -> bool {
        let Some(made) = cookie
            .get(12..)
            .and_then(<[u8]>::first_chunk)
            .map(|date| u32::from_be_bytes(*date))
        else {
            return false;
        };
        COOKIE_AGES.contains(&(second.wrapping_sub(made) as i32))
            && constant_time::verify_slices_are_equal(cookie, &self.cookie(cookie, source, made))
                .is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    #[test]
    fn only_a_fresh_cookie_from_its_own_address_lifts_the_limit() {
        let (guard, [client, neighbour]) = (
            Guard::new(&[1; 32], Some(2)),
            [1, 2].map(|host| IpAddr::from([192, 0, 2, host])),
        );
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
