//! The draws that divide a class of clients among replicas, and a query thread's state for them.

use super::Class;
use super::pick::NO_PREFERENCE;
use crate::limits;
use crate::net::Prefix;
use crate::random::Random;
use alloc::{boxed::Box, vec::Vec};
use core::net::IpAddr;

/// 2^32 over the golden ratio.
const GOLDEN: u32 = 0x9e37_79b9;
/// Odd multipliers that mix bits well, from MurmurHash3's finaliser.
const PLANNER_MIX: u32 = 0x85eb_ca6b;
const NETWORK_MIX: u32 = 0xc2b2_ae35;
/// A network's low bits are zero, and stay so in a product. Rotating brings mixed bits there.
const NETWORK_ROTATION: u32 = 13;
/// These keep the small numbers in a sequence's key clear of the region's bits.
const PREFERRED_SHIFT: u32 = 20;
const POOL_SHIFT: u32 = 28;

/// One thread's state for picking.
pub struct Picker {
    /// Scratch space, with a place for each replica.
    pub(super) row: [f32; limits::REPLICAS_PER_SERVICE],
    pub(super) sequences: Sequences,
}

impl Picker {
    /// A picker whose draws follow from the seed, which should differ by thread.
    pub fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let states: Vec<u32> = (0..1 << Sequences::SLOT_BITS)
            .map(|_| random.bits() as u32)
            .collect();
        Self {
            row: [0.0; limits::REPLICAS_PER_SERVICE],
            sequences: Sequences(states.into()),
        }
    }
}

/// Golden-ratio sequences, which hit a share to within a few draws where dice need thousands.
/// Classes that hash to one slot share a sequence, which at worst makes it as even as dice.
pub(super) struct Sequences(Box<[u32]>);

impl Sequences {
    /// The table then takes 16 KiB, which stays in a core's nearest cache.
    const SLOT_BITS: u32 = 12;

    /// The next draw in `[0, 1)` for a class. Where hits are known each network has its own
    /// sequence, so that a busy one is split over time.
    #[inline]
    pub fn draw(&mut self, planner: u32, pool: u8, class: Class, network: Option<Prefix>) -> f32 {
        let preferred = u32::from(class.preferred.unwrap_or(NO_PREFERENCE));
        let key = network.map_or(0, hash)
            ^ planner.wrapping_mul(PLANNER_MIX)
            ^ class.route_number().wrapping_mul(NETWORK_MIX)
            ^ class.region.0
            ^ (preferred << PREFERRED_SHIFT)
            ^ (u32::from(pool) << POOL_SHIFT);
        let slot = key.wrapping_mul(GOLDEN) >> (u32::BITS - Self::SLOT_BITS);
        let state = &mut self.0[slot as usize];
        *state = state.wrapping_add(GOLDEN);
        fraction(*state)
    }
}

/// A draw in `[0, 1)` that depends on the network alone.
pub(super) fn steady_draw(network: Prefix) -> f32 {
    fraction(hash(network).wrapping_mul(GOLDEN))
}

#[inline]
fn hash(network: Prefix) -> u32 {
    match network.first() {
        IpAddr::V4(v4) => v4
            .to_bits()
            .wrapping_mul(NETWORK_MIX)
            .rotate_left(NETWORK_ROTATION),
        IpAddr::V6(v6) => Random::new((v6.to_bits() >> 64) as u64).bits() as u32,
    }
}

/// As many of the leading bits as an `f32` holds exactly, as a part of one.
#[inline]
fn fraction(bits: u32) -> f32 {
    const KEPT: u32 = f32::MANTISSA_DIGITS;
    (bits >> (u32::BITS - KEPT)) as f32 / (1 << KEPT) as f32
}
