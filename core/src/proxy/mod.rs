//! The decisions of the client-side DNS proxy: what to probe, what to answer, and what to keep.

mod cache;
mod probes;

pub use cache::Cache;
pub use probes::{Choice, Probes, REACHED_FOR, Reach};

use core::time::Duration;

/// The TTL of an answer given before probing has ended, so that the client soon asks again.
pub const COLD_TTL: u32 = 2;
/// The most of an upstream's TTL that the proxy honours.
pub const LONGEST_TTL: u32 = 86_400;
/// The most of a denial's TTL that the proxy honours, as RFC 2308 advises.
pub const LONGEST_DENIAL_TTL: u32 = 3 * 3600;
/// The TTL of a denial while some upstream has failed, since that one might have known better.
pub const UNCONFIRMED_DENIAL_TTL: u32 = 5;

const SHORTEST_FAILURE: Duration = Duration::from_secs(5);
/// RFC 9520 allows five minutes, but a laptop whose network is back should not wait so long.
const LONGEST_FAILURE: Duration = Duration::from_secs(30);

/// How long to remember that every upstream failed. It doubles while they keep failing (RFC 9520).
/// `previous` is the lifetime and the age of the last failure to answer the same question.
pub fn failure_lifetime(previous: Option<(Duration, Duration)>) -> Duration {
    match previous {
        Some((lifetime, age)) if age <= 2 * lifetime => LONGEST_FAILURE.min(2 * lifetime),
        _ => SHORTEST_FAILURE,
    }
}

/// The TTL of a record that is `age` old. It is always below the upstream's.
pub fn warm_ttl(upstream: u32, age: Duration) -> u32 {
    u64::from(upstream.min(LONGEST_TTL)).saturating_sub(age.as_secs() + 1) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_in_a_row_are_remembered_longer_up_to_a_limit() {
        let after = |(lifetime, age): (u64, u64)| {
            let previous = (Duration::from_secs(lifetime), Duration::from_secs(age));
            failure_lifetime(Some(previous)).as_secs()
        };
        assert_eq!(failure_lifetime(None).as_secs(), 5);
        let previous = [(5, 7), (10, 10), (20, 21), (30, 31), (30, 61)];
        assert_eq!(previous.map(after), [10, 20, 30, 30, 5]);
    }
}
