//! The small values that the other types are made of.

use crate::wire::mirror::mirror_with;
use crate::{catalog, plan, update};
use alloc::{string::String, vec::Vec};
use serde_bytes::ByteArray;

/// A map, as a list of pairs in the order of their keys.
pub type Map<K, V> = Vec<(K, V)>;
/// Unix milliseconds.
pub type Timestamp = u64;
/// Latitude and longitude.
pub type Position = (f64, f64);
/// An IP address as text, such as `192.0.2.1`.
pub type Address = String;
/// A network as text, such as `192.0.2.0/24`.
pub type Prefix = String;
pub type PublicKey = ByteArray<32>;
pub type AccountId = ByteArray<16>;
pub type UpdateId = ByteArray<16>;
pub type PluginHash = ByteArray<16>;
pub type ReplicaKey = ByteArray<6>;
/// By client network and replica, a median in milliseconds and its number of samples.
pub type Imported = Map<(Prefix, String), (f32, u32)>;

/// Lets a byte string stand for each id or key that wraps an array.
macro_rules! as_bytes {
    ($($wire:ty => $model:path),*) => {$(
        mirror_with!($wire, $model, |id| id.0.into(), |bytes| Ok($model(bytes.into_array())));
    )*};
}
as_bytes!(
    PublicKey => update::PublicKey,
    AccountId => crate::id::AccountId,
    UpdateId => update::UpdateId,
    PluginHash => catalog::PluginHash,
    ReplicaKey => plan::ReplicaKey
);
mirror_with!(ByteArray<8>, [u8; 8], |nonce| (*nonce).into(), |bytes| Ok(
    bytes.into_array()
));
