//! DNS names in the form that queries are looked up by.

use alloc::string::{String, ToString};
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::cmp::Ordering;
use core::fmt::{self, Write};
use smallvec::SmallVec;

/// The most bytes that a name has in wire form.
const LONGEST_NAME: usize = 255;
/// The most bytes that a label has.
const LONGEST_LABEL: u8 = 63;

/// The length of the uncompressed name that these bytes start with, if they start with one.
pub fn name_length(wire: &[u8]) -> Option<usize> {
    let mut length = 0;
    while length < LONGEST_NAME {
        match *wire.get(length)? {
            0 => return Some(length + 1),
            label @ ..=LONGEST_LABEL => length += 1 + usize::from(label),
            _ => return None,
        }
    }
    None
}

/// A name in lower-case wire form, which a query can be looked up by without allocating.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key(Arc<[u8]>);

impl Key {
    /// The key for a name of plain labels, with or without its final dot.
    pub fn from_text(name: &str) -> Self {
        Self::of(
            name.split('.')
                .filter(|label| !label.is_empty())
                .map(str::as_bytes),
        )
    }

    /// The key for a name's labels, from the first to the last before the root.
    pub fn of<'a>(labels: impl IntoIterator<Item = &'a [u8]>) -> Self {
        const ROOT_LABEL: [u8; 1] = [0];
        let with_length = |label: &'a [u8]| {
            let lower_case = label.iter().map(u8::to_ascii_lowercase);
            [label.len() as u8].into_iter().chain(lower_case)
        };
        Self(
            labels
                .into_iter()
                .flat_map(with_length)
                .chain(ROOT_LABEL)
                .collect(),
        )
    }

    /// The key for bytes that are one uncompressed name in wire form, in any case.
    pub fn from_wire(wire: &[u8]) -> Option<Self> {
        let is_one_name = name_length(wire) == Some(wire.len());
        // Lengths are below the letters, so they stay as they are.
        is_one_name.then(|| Self(wire.iter().map(u8::to_ascii_lowercase).collect()))
    }

    /// The name directly above this one. The root has none.
    pub fn parent(&self) -> Option<Self> {
        self.ancestry().nth(1).map(Self::from)
    }

    /// This name with more labels in front, unless that is too long.
    pub fn with_labels<'a>(&'a self, labels: impl IntoIterator<Item = &'a [u8]>) -> Option<Self> {
        let name = Self::of(labels.into_iter().chain(self.labels()));
        (name.bytes().len() <= LONGEST_NAME).then_some(name)
    }

    /// This name, which lies within `from`, at the same place within `to`, unless that is too long.
    pub fn moved(&self, from: &Self, to: &Self) -> Option<Self> {
        let labels = self.bytes().strip_suffix(from.bytes())?;
        Self::from_wire(&[labels, to.bytes()].concat())
    }

    /// The name in wire form.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// This name and each one above it, up to the root.
    pub fn ancestry(&self) -> impl Iterator<Item = &[u8]> {
        core::iter::successors(Some(self.bytes()), |name| {
            name.get(usize::from(name[0]) + 1..)
                .filter(|rest| !rest.is_empty())
        })
    }

    /// The name's labels, from the first to the last before the root.
    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        self.ancestry()
            .filter_map(|name| name.get(1..=usize::from(name[0])))
            .filter(|label| !label.is_empty())
    }

    /// The name as commands print it: as in a zone file, but without the final dot. The root
    /// has nothing else, and keeps it.
    pub fn without_dot(&self) -> String {
        let mut text = self.to_string();
        if text != "." {
            text.pop();
        }
        text
    }

    /// Whether this name is `other` or lies below it.
    pub fn is_within(&self, other: &Self) -> bool {
        self.ancestry().any(|name| name == other.bytes())
    }
}

/// The canonical order of RFC 4034: a name comes right before those below it.
impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        let own: SmallVec<[&[u8]; 8]> = self.labels().collect();
        let others: SmallVec<[&[u8]; 8]> = other.labels().collect();
        own.iter().rev().cmp(others.iter().rev())
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The name as a zone file has it, with its final dot.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.labels().next().is_none() {
            return f.write_char('.');
        }
        for label in self.labels() {
            for &byte in label {
                if !byte.is_ascii_graphic() {
                    write!(f, "\\{byte:03}")?;
                    continue;
                }
                if b".\\\"();@$".contains(&byte) {
                    f.write_char('\\')?;
                }
                f.write_char(byte.into())?;
            }
            f.write_char('.')?;
        }
        Ok(())
    }
}

/// The bytes must be a whole name in lower-case wire form, such as one of a key's ancestry.
impl From<&[u8]> for Key {
    fn from(wire: &[u8]) -> Self {
        Self(wire.into())
    }
}

impl Borrow<[u8]> for Key {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}
