//! The bytes of the mesh protocol and of the store. `docs/formats.md` describes them.
//!
//! Neither [`crate::messages`] nor openraft's types are sent or stored, so both are free to change.

pub mod gossip;
pub mod v1;
#[allow(
    clippy::large_enum_variant,
    reason = "they last only while bytes are made or read"
)]
pub mod v2;

use crate::messages::{Call, Hello, Ping, Response};
use crate::raft::{Entry, SavedSnapshot};
use donar_core::Invalid;
use donar_core::drain::Drain;
use donar_core::wire::{self, Mirror, TooNew, Version};
use serde::{Serialize, de::DeserializeOwned};

/// A value that is sent or stored whole, and the type that stands for it in each version.
pub trait Message: Sized {
    type V1: Mirror<Self> + Serialize + DeserializeOwned;
    type V2: Mirror<Self> + Serialize + DeserializeOwned;

    fn encode(&self, version: Version) -> Result<Vec<u8>, TooNew> {
        match version {
            Version::V1 => wire::v1::encode::<Self::V1, _>(self),
            Version::V2 => Ok(wire::v2::encode::<Self::V2, _>(self)),
        }
    }

    fn decode(version: Version, bytes: &[u8]) -> Result<Self, Invalid> {
        match version {
            Version::V1 => wire::v1::decode::<Self::V1, _>(bytes),
            Version::V2 => wire::v2::decode::<Self::V2, _>(bytes),
        }
    }
}

macro_rules! messages {
    ($($name:ident),*) => {$(
        impl Message for $name {
            type V1 = v1::$name;
            type V2 = v2::$name;
        }
    )*};
}
messages!(Hello, Ping, Call, Response, Entry, SavedSnapshot);

impl Message for Drain {
    type V1 = wire::v1::Drain;
    type V2 = wire::v2::Drain;
}

/// A call is passed on only once. Reading deeper ones could exhaust the stack.
fn passed_twice() -> Invalid {
    Invalid("it was passed on twice".into())
}
