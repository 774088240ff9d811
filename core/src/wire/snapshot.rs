//! The whole catalog as bytes, and as a hash.

use super::{Mirror, Version, stored, v1, v2};
use crate::Invalid;
use crate::catalog::Catalog;
use crate::features::Level;
use alloc::vec::Vec;
use sha2::{Digest, Sha256};

/// The bytes of a catalog. Release 1 can read them for as long as the catalog is at its feature
/// level.
pub fn encode(catalog: &Catalog) -> Vec<u8> {
    if catalog.level() == Level::FIRST
        && let Ok(old) = v1::Catalog::of(catalog)
    {
        return v1::to_bytes(&old);
    }
    let mut bytes = stored::mark(Version::V2, Vec::new());
    v2::for_each_item(catalog, v2::Detail::Records, |item| {
        bytes.extend(v2::to_bytes(&item))
    });
    bytes
}

/// Reads a catalog of either version, and works out what is not stored.
pub fn decode(bytes: &[u8]) -> Result<Catalog, Invalid> {
    let mut catalog: Catalog = match stored::open(bytes) {
        (Version::V1, bytes) => v1::from_bytes::<v1::Catalog>(bytes)?.into_model()?,
        (Version::V2, bytes) => v2::read_items(bytes)?,
    };
    for (id, account) in &mut catalog.accounts {
        for entry in account.services.values() {
            let is_whole = entry.lives.len() == entry.service.replicas.len();
            crate::require!(is_whole, "service {} is damaged", entry.service.name);
        }
        account.finish_reading();
        for entry in account.zones.iter().filter(|entry| !entry.needs_proof) {
            catalog.domains.hold_zone(entry.zone().apex().clone(), *id);
        }
    }
    Ok(catalog)
}

/// A hash that nodes compare. It is the same on every version that can hold the catalog.
pub fn digest(catalog: &Catalog) -> u64 {
    let mut hash = Sha256::new();
    v2::for_each_item(catalog, v2::Detail::Revision, |item| {
        hash.update(v2::to_bytes(&item))
    });
    let hash = hash.finalize();
    u64::from_be_bytes(core::array::from_fn(|index| hash[index]))
}
