//! Version 1, as release 1 sends and stores it.
//!
//! It is in postcard, where only the order of fields and variants says what they are. So `types`
//! is frozen. When the model grows, `convert` lists what version 1 lacks.

mod convert;
#[allow(
    missing_docs,
    reason = "the model documents the types that these mirror"
)]
mod types;

pub use types::*;

use super::{Mirror, TooNew};
use crate::{Invalid, invalid, require};
use alloc::vec::Vec;
use serde::{Serialize, de::DeserializeOwned};

/// The bytes of a value of this version.
pub fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("every type here has a known length, and a Vec has room")
}

/// Reads exactly one value.
pub fn from_bytes<W: DeserializeOwned>(bytes: &[u8]) -> Result<W, Invalid> {
    let (value, rest) =
        postcard::take_from_bytes(bytes).map_err(|_| invalid!("it is cut off or malformed"))?;
    require!(rest.is_empty(), "it has bytes left over");
    Ok(value)
}

/// The bytes of a model's value, as the type `W`.
pub fn encode<W: Mirror<M> + Serialize, M>(model: &M) -> Result<Vec<u8>, TooNew> {
    Ok(to_bytes(&W::of(model)?))
}

/// A model's value, from bytes of the type `W`.
pub fn decode<W: Mirror<M> + DeserializeOwned, M>(bytes: &[u8]) -> Result<M, Invalid> {
    from_bytes::<W>(bytes)?.into_model()
}
