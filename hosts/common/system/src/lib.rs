//! The operating system's clock and random numbers, which the core takes as arguments.

use donar_core::time::Timestamp;
use std::time::SystemTime;

/// The date by the wall clock, which may jump.
pub fn now() -> Timestamp {
    let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
    Timestamp(0).plus(since_epoch.unwrap_or_default())
}

/// Bytes from the operating system's generator.
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system has a random number generator");
    bytes
}
