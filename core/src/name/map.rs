//! A map by DNS name that is cheap to copy.

use super::key::Key;
use alloc::{sync::Arc, vec, vec::Vec};
use core::hash::BuildHasher;
use foldhash::quality::RandomState;
use hashbrown::HashMap;

/// A shard this small is quick to copy, so the many maps with few names have only one.
const SMALL_SHARD: usize = 64;

/// A map by name whose copies share all shards but those that have changed. So a new snapshot
/// costs as much as its changes, and leaves alone what the query threads have in their caches.
#[derive(Clone, Debug)]
pub struct Names<T> {
    /// Their number is a power of two.
    shards: Vec<Arc<HashMap<Key, T>>>,
    len: usize,
    /// Seeded at random, so that no one can choose names that all fall into one shard.
    hasher: RandomState,
}

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self {
            shards: vec![Arc::default()],
            len: 0,
            hasher: RandomState::default(),
        }
    }
}

impl<T> Names<T> {
    /// The value for a name in lower-case wire form.
    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        self.shards[self.shard_of(name)].get(name)
    }

    /// How many names have a value.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no name has a value.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Every name with its value, in an order that differs from process to process.
    pub fn iter(&self) -> impl Iterator<Item = (&Key, &T)> {
        self.shards.iter().flat_map(|shard| shard.iter())
    }

    #[inline]
    fn shard_of(&self, name: &[u8]) -> usize {
        let hash = self.hasher.hash_one(name);
        hash as usize & (self.shards.len() - 1)
    }
}

impl<T: Clone> Names<T> {
    /// A name's value, to change. Copies of the map do not change.
    pub fn get_mut(&mut self, name: &[u8]) -> Option<&mut T> {
        self.get(name)?;
        self.shard_mut(name).get_mut(name)
    }

    /// Sets a name's value. Copies of the map do not change.
    pub fn insert(&mut self, name: Key, value: T) {
        let earlier = self.shard_mut(name.bytes()).insert(name, value);
        if earlier.is_none() {
            self.len += 1;
            self.grow();
        }
    }

    /// Removes a name, and returns its value. Copies of the map do not change.
    pub fn remove(&mut self, name: &Key) -> Option<T> {
        self.get(name.bytes())?;
        self.len -= 1;
        self.shard_mut(name.bytes()).remove(name)
    }

    fn shard_mut(&mut self, name: &[u8]) -> &mut HashMap<Key, T> {
        let index = self.shard_of(name);
        Arc::make_mut(&mut self.shards[index])
    }

    /// A change to a copy costs the list of shards and one shard. That is least when there are as
    /// many shards as names in each, so the shards double whenever they hold more.
    fn grow(&mut self) {
        let count = self.shards.len();
        if self.len <= count * count.max(SMALL_SHARD) {
            return;
        }
        let doubled = (0..2 * count).map(|_| Arc::default()).collect();
        let old_shards = core::mem::replace(&mut self.shards, doubled);
        for (name, value) in old_shards.into_iter().flat_map(Arc::unwrap_or_clone) {
            self.shard_mut(name.bytes()).insert(name, value);
        }
    }
}

impl Names<usize> {
    /// Adds one to a name's count.
    pub(crate) fn count_up(&mut self, name: &[u8]) {
        match self.get_mut(name) {
            Some(count) => *count += 1,
            None => self.insert(name.into(), 1),
        }
    }

    /// Takes one from a name's count, and removes the name with the last.
    pub(crate) fn count_down(&mut self, name: &[u8]) {
        match self.get_mut(name) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                self.remove(&name.into());
            }
        }
    }
}

impl<T: PartialEq> PartialEq for Names<T> {
    fn eq(&self, other: &Self) -> bool {
        let is_in_other = |(name, value): (&Key, &T)| other.get(name.bytes()) == Some(value);
        self.len == other.len && self.iter().all(is_in_other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_keeps_its_names_while_the_map_grows_and_shrinks() {
        let name = |number: usize| Key::from_text(&format!("n{number}.test"));
        let mut names = Names::default();
        (0..100).for_each(|number| names.insert(name(number), number));
        let copy = names.clone();
        (100..5000).for_each(|number| names.insert(name(number), number));
        assert_eq!(names.remove(&name(7)), Some(7));
        assert_eq!((names.len(), names.iter().count()), (4999, 4999));
        assert!((8..5000).all(|number| names.get(name(number).bytes()) == Some(&number)));
        assert_eq!((copy.len(), copy.get(name(7).bytes())), (100, Some(&7)));
    }

    #[test]
    fn names_that_share_a_shard_of_one_map_are_spread_over_anothers() {
        let all = (0..5000).map(|number| Key::from_text(&format!("n{number}.test")));
        let [one, other] = [(); 2].map(|()| {
            let mut names = Names::default();
            all.clone().for_each(|name| names.insert(name, ()));
            names
        });
        let mut neighbours = one.shards[0].keys();
        assert!(neighbours.any(|name| other.shard_of(name.bytes()) != 0));
    }
}
