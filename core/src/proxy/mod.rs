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

/// The TTL of a record that is `age` old. It is always below the upstream's.
pub fn warm_ttl(upstream: u32, age: Duration) -> u32 {
    u64::from(upstream.min(LONGEST_TTL)).saturating_sub(age.as_secs() + 1) as u32
}
