//! Version 2, in CBOR with named fields and variants.
//!
//! It grows without a new version. Add a variant, or a field with
//! `#[serde(default, skip_serializing_if = "is_default")]`. Never rename, reorder or remove one.
//! The model's types of the same names say what the fields mean.

#![allow(
    missing_docs,
    reason = "the model documents the types that these mirror"
)]

mod catalog;
mod check;
mod gossip;
mod items;
mod policy;
mod update;
mod values;
mod zones;

pub use catalog::*;
pub use check::*;
pub use gossip::*;
pub(super) use items::{Detail, for_each_item, read_items};
pub use policy::*;
pub use update::*;
pub use values::*;
pub use zones::*;

pub use super::mirror::is_default;

use super::Mirror;
use crate::{Invalid, invalid, require};
use alloc::{string::ToString, vec::Vec};
use serde::{Serialize, de::DeserializeOwned};

/// Converts a model's value to the type `W`. Version 2 holds all of the model, so this cannot fail.
pub fn of<W: Mirror<M>, M>(model: &M) -> W {
    W::of(model).expect("the latest version lacks nothing")
}

/// The bytes of a value of this version.
pub fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    minicbor_serde::to_vec(value).expect("a Vec has room")
}

/// Reads one value, and returns the bytes after it too.
pub fn take_from_bytes<W: DeserializeOwned>(bytes: &[u8]) -> Result<(W, &[u8]), Invalid> {
    let mut reader = minicbor_serde::Deserializer::new(bytes);
    let value = W::deserialize(&mut reader).map_err(|error| explain(&error.to_string()))?;
    Ok((value, &bytes[reader.decoder().position()..]))
}

/// Reads exactly one value.
pub fn from_bytes<W: DeserializeOwned>(bytes: &[u8]) -> Result<W, Invalid> {
    let (value, rest) = take_from_bytes(bytes)?;
    require!(rest.is_empty(), "it has bytes left over");
    Ok(value)
}

/// The bytes of a model's value, as the type `W`.
pub fn encode<W: Mirror<M> + Serialize, M>(model: &M) -> Vec<u8> {
    to_bytes(&of::<W, M>(model))
}

/// A model's value, from bytes of the type `W`.
pub fn decode<W: Mirror<M> + DeserializeOwned, M>(bytes: &[u8]) -> Result<M, Invalid> {
    from_bytes::<W>(bytes)?.into_model()
}

/// Puts a decoding error in words for the user. Serde says "unknown field `x`, expected …" and
/// "unknown variant `x`, expected …".
fn explain(error: &str) -> Invalid {
    const LONGEST_NAME: usize = 64;
    let unknown = error
        .split_once("unknown ")
        .and_then(|(_, rest)| rest.split('`').nth(1));
    match unknown {
        Some(name) => {
            invalid!("{name:.LONGEST_NAME$} is unknown here, and may need a later version")
        }
        None => invalid!("it is cut off or malformed"),
    }
}
