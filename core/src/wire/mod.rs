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
pub mod v2;

pub use mirror::{Mirror, TooNew};

use crate::plan::Sketch;
use crate::policy::Service;

/// A version of the update protocol, the mesh protocol and the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V1 = 1,
    V2 = 2,
}

impl Version {
    pub const LATEST: Self = Self::V2;

    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::V1, Self::V2]
            .into_iter()
            .find(|version| *version as u8 == byte)
    }
}

/// A service's bytes in the oldest version that holds it, which every release counts alike.
pub(crate) fn size_of_service(service: &Service) -> usize {
    match v1::Service::of(service) {
        Ok(service) => v1::to_bytes(&service).len(),
        Err(_) => v2::encode::<v2::Service, _>(service).len(),
    }
}

/// The bytes that a sketch takes in a message, without the service's name.
pub fn size_of_sketch(sketch: &Sketch) -> usize {
    v2::of::<v2::PackedSketch, _>(sketch).0.len()
}
