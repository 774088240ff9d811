//! The bytes that are sent and stored. `docs/formats.md` describes them, and how to add to them.
//!
//! Nothing sends or stores the model itself, so it is free to change. Each version has types of its
//! own, which [`Mirror`] the model's. [`v1`] is frozen. [`v2`] names its fields, and so can grow.

mod envelope;
mod mirror;
pub mod snapshot;
pub mod stored;
mod text;
pub mod v1;
#[allow(
    clippy::large_enum_variant,
    reason = "they last only while bytes are made or read"
)]
pub mod v2;

pub use mirror::{Mirror, TooNew, is_default};
pub use text::{pack_sets, unpack_sets};

use crate::plan::Sketch;
use crate::policy::Service;

/// A version of the update protocol, the mesh protocol and the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// Release 1's format, in postcard.
    V1 = 1,
    /// The format that can grow, in CBOR.
    V2 = 2,
}

impl Version {
    /// The newest version that this binary reads and writes.
    pub const LATEST: Self = Self::V2;

    /// The version with this number, if this binary knows it.
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::V1, Self::V2]
            .into_iter()
            .find(|version| *version as u8 == byte)
    }
}

impl Service {
    /// The service's bytes in the oldest version that holds it, which every release counts alike.
    pub(crate) fn encoded_size(&self) -> usize {
        match v1::Service::of(self) {
            Ok(service) => v1::to_bytes(&service).len(),
            Err(_) => v2::encode::<v2::Service, _>(self).len(),
        }
    }
}

/// The bytes that a sketch takes in a message, without the service's name.
pub fn size_of_sketch(sketch: &Sketch) -> usize {
    v2::of::<v2::PackedSketch, _>(sketch).0.len()
}
