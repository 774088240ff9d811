//! The counters that queries change while they follow a schedule.

use crate::random::Random;
use alloc::boxed::Box;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// What a scheduler shares with all its schedules. Two threads that race may pick alike, which
/// does no harm, so nothing here is locked.
#[derive(Debug)]
pub(super) struct Tally {
    /// The server that had the last turn.
    pub last_turn: AtomicUsize,
    /// The same for hot domains, where they take separate turns.
    pub last_hot_turn: AtomicUsize,
    next_seed: AtomicU64,
    /// What each server was assigned since the last plan.
    pub recent: Box<[RecentLoad]>,
}

impl Tally {
    pub fn new(servers: usize, seed: u64) -> Self {
        // Nodes have different seeds, and so start their turns at different servers.
        let start = seed as usize % servers.max(1);
        Self {
            last_turn: AtomicUsize::new(start),
            last_hot_turn: AtomicUsize::new(start),
            next_seed: AtomicU64::new(Random::new(seed).bits()),
            recent: (0..servers).map(|_| RecentLoad::default()).collect(),
        }
    }

    /// A new generator, for one draw.
    #[inline]
    pub fn next_random(&self) -> Random {
        Random::new(self.next_seed.fetch_add(1, Relaxed))
    }
}

/// The load that one server was assigned since the last plan.
#[derive(Debug, Default)]
pub(super) struct RecentLoad {
    pub load: Sum,
    /// How much of the load fades each second.
    pub fading: Sum,
}

/// An `f64` that threads add to. One of two additions that race may be lost.
#[derive(Debug, Default)]
pub(super) struct Sum(AtomicU64);

impl Sum {
    #[inline]
    pub fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    #[inline]
    pub fn add(&self, amount: f64) {
        self.0.store((self.get() + amount).to_bits(), Relaxed);
    }

    /// Returns the sum, and starts again at zero.
    pub fn take(&self) -> f64 {
        f64::from_bits(self.0.swap(0, Relaxed))
    }
}
