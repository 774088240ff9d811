//! Changes to the records of one name and type.

use super::{RecordSet, kind};
use crate::{Invalid, invalid, require};
use alloc::{collections::BTreeSet, vec::Vec};

/// The TTL of new records that are given none, in seconds.
pub const DEFAULT_TTL: u32 = 300;

/// What is to happen to the records of one name and type. Data is in wire form.
#[derive(Clone, Debug, PartialEq)]
pub enum RecordEdit {
    /// Puts these in the place of all that there are.
    Set(RecordSet),
    /// Adds those of these that are not there yet.
    Add {
        /// The TTL of the whole set from now on. Without one, it stays.
        ttl: Option<u32>,
        /// The records to add.
        data: Vec<Vec<u8>>,
    },
    /// Removes these, which must all be there.
    Remove(Vec<Vec<u8>>),
    /// Removes all, of which there must be some.
    Clear,
}

impl RecordEdit {
    /// The records of type `kind` that follow from `old`, or `None` if none are left.
    pub fn apply(&self, kind: u16, old: Option<&RecordSet>) -> Result<Option<RecordSet>, Invalid> {
        let existing = || old.ok_or_else(|| invalid!("there are no records of that type"));
        let new = match self {
            Self::Set(set) => RecordSet {
                ttl: set.ttl,
                data: distinct(kind, set.data.iter()),
            },
            Self::Add { ttl, data } => {
                let old_data = old.into_iter().flat_map(|set| &set.data);
                RecordSet {
                    ttl: ttl.or(old.map(|set| set.ttl)).unwrap_or(DEFAULT_TTL),
                    data: distinct(kind, old_data.chain(data)),
                }
            }
            Self::Remove(data) => without(kind, existing()?, data)?,
            Self::Clear => return existing().map(|_| None),
        };
        Ok((!new.data.is_empty()).then_some(new))
    }

    /// The data that this stores.
    pub fn new_data(&self) -> &[Vec<u8>] {
        match self {
            Self::Set(RecordSet { data, .. }) | Self::Add { data, .. } => data,
            Self::Remove(_) | Self::Clear => &[],
        }
    }
}

/// The first of each record, in the order given.
fn distinct<'a>(kind: u16, records: impl Iterator<Item = &'a Vec<u8>>) -> Vec<Vec<u8>> {
    let mut seen = BTreeSet::new();
    let mut kept = Vec::new();
    for data in records {
        let is_new = seen.insert(comparable(kind, data));
        if is_new {
            kept.push(data.clone());
        }
    }
    kept
}

fn without(kind: u16, set: &RecordSet, unwanted: &[Vec<u8>]) -> Result<RecordSet, Invalid> {
    let as_set = |records: &[Vec<u8>]| -> BTreeSet<Vec<u8>> {
        records.iter().map(|data| comparable(kind, data)).collect()
    };
    let unwanted = as_set(unwanted);
    require!(
        unwanted.is_subset(&as_set(&set.data)),
        "there is no record with that data"
    );
    let mut rest = set.clone();
    rest.data
        .retain(|data| !unwanted.contains(&comparable(kind, data)));
    Ok(rest)
}

/// A record's data with its target in lower case, since names that differ only in case are equal.
fn comparable(kind: u16, data: &[u8]) -> Vec<u8> {
    let target_start = match kind {
        kind::NS | kind::CNAME | kind::PTR | kind::DNAME | kind::ALIAS => 0,
        // After the preference.
        kind::MX => 2,
        // After the priority, weight and port.
        kind::SRV => 6,
        _ => data.len(),
    };
    let mut data = data.to_vec();
    if let Some(target) = data.get_mut(target_start..) {
        target.make_ascii_lowercase();
    }
    data
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_are_equal_in_any_case_and_numbers_are_not() {
        let old = RecordSet {
            ttl: 60,
            data: vec![b"\0A\x02mx\0".into()],
        };
        let add = RecordEdit::Add {
            ttl: None,
            data: vec![b"\0A\x02MX\0".into(), b"\0a\x02mx\0".into()],
        };
        let both = add.apply(kind::MX, Some(&old)).unwrap().unwrap();
        assert_eq!((both.ttl, both.data.len()), (60, 2));
        let remove = RecordEdit::Remove(vec![b"\0a\x02Mx\0".into()]);
        assert_eq!(remove.apply(kind::MX, Some(&both)), Ok(Some(old.clone())));
        assert!(remove.apply(kind::MX, Some(&old)).is_err());
    }
}
