//! Which resolvers a client network uses.

use crate::limits;
use crate::net::Prefix;
use crate::time::Timestamp;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

/// A client network's use of a resolver, as the beacon saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Association {
    /// The client's network.
    pub client: Prefix,
    /// The resolver's network.
    pub resolver: Prefix,
    /// Whether the resolver sent a client subnet, and so keeps its clients' answers apart.
    pub sends_subnet: bool,
    /// When the pair was last seen.
    pub seen: Timestamp,
}

/// One service's recent associations, within a bound for each client network and one for all.
#[derive(Clone, Debug, Default)]
pub struct Associations {
    /// The latest last.
    by_client: BTreeMap<Prefix, Vec<Association>>,
    by_age: BTreeSet<AgeKey>,
}

/// Identifies an association, and sorts the oldest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct AgeKey {
    seen: Timestamp,
    client: Prefix,
    resolver: Prefix,
}

impl Association {
    fn age_key(&self) -> AgeKey {
        AgeKey {
            seen: self.seen,
            client: self.client,
            resolver: self.resolver,
        }
    }
}

impl Associations {
    /// Keeps an association, unless the same pair is known from that time or later.
    pub fn add(&mut self, new: Association) {
        let same_pair = self
            .of(new.client)
            .iter()
            .find(|old| old.resolver == new.resolver);
        if let Some(old) = same_pair {
            if old.seen >= new.seen {
                return;
            }
            self.remove(old.age_key());
        }
        let own = self.by_client.entry(new.client).or_default();
        let place = own.partition_point(|old| old.seen <= new.seen);
        own.insert(place, new);
        self.by_age.insert(new.age_key());

        // One client pushes out its own associations, not those of others.
        if own.len() > limits::RESOLVERS_PER_NETWORK {
            let oldest = own[0].age_key();
            self.remove(oldest);
        }
        if self.by_age.len() > limits::ASSOCIATIONS_PER_SERVICE
            && let Some(oldest) = self.by_age.first()
        {
            self.remove(*oldest);
        }
    }

    /// Drops the associations that are too old.
    pub fn expire(&mut self, now: Timestamp) {
        while let Some(oldest) = self.by_age.first()
            && now.since(oldest.seen) > limits::OBSERVATION_AGE
        {
            self.remove(*oldest);
        }
    }

    /// One client network's associations, the latest last.
    pub fn of(&self, client: Prefix) -> &[Association] {
        self.by_client.get(&client).map_or(&[], Vec::as_slice)
    }

    /// Every association, by client network.
    pub fn iter(&self) -> impl Iterator<Item = &Association> {
        self.by_client.values().flatten()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.by_age.is_empty()
    }

    fn remove(&mut self, key: AgeKey) {
        self.by_age.remove(&key);
        let own = self.by_client.entry(key.client).or_default();
        own.retain(|association| association.resolver != key.resolver);
        if own.is_empty() {
            self.by_client.remove(&key.client);
        }
    }
}
