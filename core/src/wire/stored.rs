//! Stored values, each of which says what version it is in.
//!
//! So a store needs no migration: old values stay as they are, beside new ones.

use super::Version;
use alloc::vec::Vec;

/// A zero, padded to two bytes. Postcard never pads a number, and every value that version 1
/// stores starts with a number, so none starts with this.
const VERSION_2: [u8; 2] = [0x80, 0x00];

/// The stored form of a value's bytes.
pub fn mark(version: Version, bytes: Vec<u8>) -> Vec<u8> {
    match version {
        Version::V1 => bytes,
        Version::V2 => [&VERSION_2[..], &bytes].concat(),
    }
}

/// The version of a stored value, and its bytes.
pub fn open(stored: &[u8]) -> (Version, &[u8]) {
    match stored.strip_prefix(&VERSION_2) {
        Some(bytes) => (Version::V2, bytes),
        None => (Version::V1, stored),
    }
}
