//! A set of deadlines, at most one for each key.

use alloc::collections::{BTreeMap, BTreeSet};
use core::time::Duration;

pub(super) struct Timers<Key> {
    by_time: BTreeSet<(Duration, Key)>,
    by_key: BTreeMap<Key, Duration>,
}

impl<Key> Default for Timers<Key> {
    fn default() -> Self {
        Self {
            by_time: BTreeSet::new(),
            by_key: BTreeMap::new(),
        }
    }
}

impl<Key: Clone + Ord> Timers<Key> {
    /// Sets the key's deadline, in place of any earlier one.
    pub fn set(&mut self, key: Key, due: Duration) {
        self.cancel(&key);
        self.by_key.insert(key.clone(), due);
        self.by_time.insert((due, key));
    }

    pub fn cancel(&mut self, key: &Key) {
        if let Some(due) = self.by_key.remove(key) {
            self.by_time.remove(&(due, key.clone()));
        }
    }

    /// The earliest deadline.
    pub fn next(&self) -> Option<Duration> {
        self.by_time.first().map(|(due, _)| *due)
    }

    /// Takes the earliest deadline and its key, if its time has come.
    pub fn pop_due(&mut self, now: Duration) -> Option<(Duration, Key)> {
        if self.next()? > now {
            return None;
        }
        let (due, key) = self.by_time.pop_first()?;
        self.by_key.remove(&key);
        Some((due, key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::seconds;

    #[test]
    fn only_a_keys_latest_deadline_counts() {
        let mut timers = Timers::default();
        timers.set('a', seconds(1));
        timers.set('b', seconds(2));
        timers.set('c', seconds(2));
        timers.set('a', seconds(3));
        timers.cancel(&'c');
        assert_eq!(timers.pop_due(seconds(1)), None);
        assert_eq!(timers.pop_due(seconds(9)), Some((seconds(2), 'b')));
        assert_eq!(timers.pop_due(seconds(9)), Some((seconds(3), 'a')));
        assert_eq!(timers.next(), None);
    }
}
