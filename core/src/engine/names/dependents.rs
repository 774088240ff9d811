//! An index from names to what depends on them, so that a change to one zone costs nothing for the
//! others.

use crate::name::Key;
use crate::name::tree::at_or_below;
use alloc::collections::{BTreeMap, BTreeSet};

/// For each name, the things that must be looked at again when the zone that holds it changes.
pub struct Dependents<T>(BTreeMap<Key, BTreeSet<T>>);

impl<T> Default for Dependents<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord> Dependents<T> {
    pub fn add(&mut self, name: Key, dependent: T) {
        self.0.entry(name).or_default().insert(dependent);
    }

    pub fn remove(&mut self, name: &Key, dependent: &T) {
        let Some(dependents) = self.0.get_mut(name) else {
            return;
        };
        dependents.remove(dependent);
        if dependents.is_empty() {
            self.0.remove(name);
        }
    }

    /// What depends on exactly this name.
    pub fn of(&self, name: &Key) -> impl Iterator<Item = &T> {
        self.0.get::<Key>(name).into_iter().flatten()
    }

    /// The names at and below `top`, each with each of its dependents.
    pub fn within(&self, top: &Key) -> impl Iterator<Item = (&Key, &T)> {
        at_or_below(&self.0, top)
            .flat_map(|(name, dependents)| dependents.iter().map(move |one| (name, one)))
    }
}
