//! A bounded map, for the proxy's answers and for the results of its probes.

use alloc::collections::VecDeque;
use core::borrow::Borrow;
use core::hash::Hash;
use hashbrown::HashMap;

/// A map that drops its oldest entries to stay within a number and a total size.
pub struct Cache<K, V> {
    /// Each value, with its size in bytes.
    entries: HashMap<K, (V, usize)>,
    /// The keys, in the order in which they were first inserted.
    order: VecDeque<K>,
    bytes: usize,
    most_entries: usize,
    most_bytes: usize,
}

impl<K: Clone + Eq + Hash, V> Cache<K, V> {
    /// An empty cache with these bounds.
    pub fn new(most_entries: usize, most_bytes: usize) -> Self {
        Self {
            entries: HashMap::new(),
            order: VecDeque::new(),
            bytes: 0,
            most_entries,
            most_bytes,
        }
    }

    /// The value for a key, if it is still there.
    #[inline]
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.entries.get(key).map(|(value, _)| value)
    }

    /// Stores a value of that size, and drops the oldest entries until the cache is within bounds.
    pub fn insert(&mut self, key: K, value: V, bytes: usize) {
        let replaced = self.entries.insert(key.clone(), (value, bytes));
        match replaced {
            Some((_, replaced_bytes)) => self.bytes -= replaced_bytes,
            None => self.order.push_back(key),
        }
        self.bytes += bytes;
        while self.entries.len() > self.most_entries || self.bytes > self.most_bytes {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        let Some(oldest) = self.order.pop_front() else {
            return;
        };
        if let Some((_, bytes)) = self.entries.remove(&oldest) {
            self.bytes -= bytes;
        }
    }

    /// How many entries there are.
    pub fn count(&self) -> usize {
        self.entries.len()
    }
}
