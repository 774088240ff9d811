//! A map by DNS name that is cheap to copy.

use super::key::Key;
use alloc::{boxed::Box, sync::Arc};
use core::hash::BuildHasher;
use hashbrown::HashMap;

/// A change copies one shard, which is this small a part of the map.
const SHARDS: usize = 256;

/// A map by name whose copies share all shards but those that have changed. So a new snapshot
/// costs as much as its changes, and leaves alone what the query threads have in their caches.
#[derive(Clone)]
pub struct Names<T>(Box<[Arc<HashMap<Key, T>>; SHARDS]>);

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self(Box::new(core::array::from_fn(|_| Arc::default())))
    }
}

#[inline]
fn shard(name: &[u8]) -> usize {
    foldhash::quality::FixedState::default().hash_one(name) as usize % SHARDS
}

impl<T: Clone> Names<T> {
    /// The value for a name in lower-case wire form.
    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        self.0[shard(name)].get(name)
    }

    /// Sets a name's value. Copies of the map do not change.
    pub fn insert(&mut self, name: Key, value: T) {
        Arc::make_mut(&mut self.0[shard(name.bytes())]).insert(name, value);
    }

    /// Removes a name. Copies of the map do not change.
    pub fn remove(&mut self, name: &Key) {
        Arc::make_mut(&mut self.0[shard(name.bytes())]).remove(name);
    }
}
