//! What a customer can ask of one of its zones.

use crate::name::Key;
use crate::zone::{NamedSet, RecordEdit, Zone};
use alloc::vec::Vec;

/// A change to one zone.
#[derive(Clone, Debug, PartialEq)]
pub enum ZoneChange {
    /// One part of an import. The last creates or replaces the zone.
    Import(ImportPart),
    /// Changes the records of one name and type.
    Edit {
        /// The records' full name.
        name: Key,
        /// Their numeric type.
        kind: u16,
        /// What is to happen to them.
        edit: RecordEdit,
    },
    /// Removes the zone with all of its records.
    Remove,
}

/// Some of a zone's record sets. The catalog keeps them aside until the last part comes.
#[derive(Clone, Debug, PartialEq)]
pub struct ImportPart {
    /// A random number that all parts of one import share.
    pub import: u64,
    /// How many records the earlier parts had, which shows that none is missing.
    pub offset: usize,
    /// Whole sets, none of which is in another part.
    pub sets: Vec<NamedSet>,
    /// Whether this completes the zone.
    pub is_last: bool,
    /// Whether the zone must lie in a validated domain. The node that takes the update sets this
    /// by its own `domain_proof`, whatever the customer has sent.
    pub needs_proof: bool,
}

impl ImportPart {
    /// The parts that import a zone, in the order in which they must be sent.
    pub fn all_of(zone: &Zone, import: u64) -> impl Iterator<Item = Self> {
        let mut sent = 0;
        zone.parts().map(move |sets| {
            let offset = sent;
            sent += sets.iter().map(|set| set.records.data.len()).sum::<usize>();
            Self {
                import,
                offset,
                sets,
                is_last: sent == zone.record_count(),
                needs_proof: true,
            }
        })
    }
}

/// A question about an account's zones.
#[derive(Clone, Debug, PartialEq)]
pub enum ZoneQuery {
    /// Which zone holds a name, and its records of one type.
    Find {
        /// The full name.
        name: Key,
        /// The numeric type.
        kind: u16,
        /// The zone to look in, if not the closest one.
        apex: Option<Key>,
    },
    /// One page of a zone.
    Export {
        /// The zone's name.
        apex: Key,
        /// The revision that the first page came from. The first page has none.
        revision: Option<u64>,
        /// How many record sets the earlier pages had.
        offset: usize,
    },
}
