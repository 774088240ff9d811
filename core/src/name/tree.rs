//! Look-ups up and down the tree of DNS names, in a map by name.

use super::Key;
use alloc::collections::BTreeMap;

/// The entries at and above a name, closest first.
pub fn at_or_above<'a, T>(
    map: &'a BTreeMap<Key, T>,
    name: &Key,
) -> impl Iterator<Item = (&'a Key, &'a T)> {
    name.ancestry()
        .filter_map(|ancestor| map.get_key_value(&Key::from(ancestor)))
}

/// The entries at and below a name. In the order of keys, they follow each other.
pub fn at_or_below<'a, T>(
    map: &'a BTreeMap<Key, T>,
    name: &Key,
) -> impl Iterator<Item = (&'a Key, &'a T)> {
    map.range::<Key, _>(name..)
        .take_while(move |(other, _)| other.is_within(name))
}

/// The entries at, above and below a name.
pub fn overlapping<'a, T>(
    map: &'a BTreeMap<Key, T>,
    name: &Key,
) -> impl Iterator<Item = (&'a Key, &'a T)> {
    let above = at_or_above(map, name).filter(move |(other, _)| *other != name);
    above.chain(at_or_below(map, name))
}
