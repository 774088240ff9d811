//! What gdnsd adds to zone files: records that its plugins answer, and the names `@Z` and `@F`.

use crate::record::words::seconds;
use donar_core::name::Key;
use std::path::PathBuf;

/// The types of the records that gdnsd's plugins answer.
const DYNAMIC_KINDS: [&str; 2] = ["DYNA", "DYNC"];

/// A DYNA or DYNC record, such as `www 300/30 DYNA geoip!web`.
#[derive(Clone, Debug, PartialEq)]
pub struct Dynamic {
    pub owner: Key,
    /// `DYNA` or `DYNC`.
    pub kind: &'static str,
    pub ttl: u32,
    /// The TTL after the slash, if one is written.
    pub least_ttl: Option<u32>,
    /// The plugin and its resource, as written: `geoip!web`.
    pub resource: String,
    pub file: PathBuf,
    pub line: usize,
}

/// The type that a word names, if it is a dynamic one.
pub fn dynamic_kind(word: &str) -> Option<&'static str> {
    DYNAMIC_KINDS
        .into_iter()
        .find(|kind| kind.eq_ignore_ascii_case(word))
}

/// Reads a TTL of the form `MOST` or `MOST/LEAST`.
pub fn ttl_range(word: &str) -> Result<(u32, Option<u32>), String> {
    match word.split_once('/') {
        Some((most, least)) => Ok((seconds(most)?, Some(seconds(least)?))),
        None => Ok((seconds(word)?, None)),
    }
}

/// What comes before `marker` in a name that ends with it, or `@` if the name is only the marker.
pub fn before_marker<'a>(name: &'a str, marker: &str) -> Option<&'a str> {
    match name.strip_suffix(marker)? {
        "" => Some("@"),
        before => before.strip_suffix('.'),
    }
}
