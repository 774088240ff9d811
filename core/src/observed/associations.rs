//! Which resolvers a client network uses.

use crate::limits;
use crate::net::Prefix;
use crate::time::Timestamp;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Association {
    pub client: Prefix,
    pub resolver: Prefix,
    /// The resolver sent a client subnet, so it keeps its clients' answers apart.
    pub sends_subnet: bool,
    pub seen: Timestamp,
}

#[derive(Clone, Debug, Default)]
pub struct Associations {
    /// The latest last.
    by_client: BTreeMap<Prefix, Vec<Association>>,
    by_age: BTreeSet<(Timestamp, Prefix, Prefix)>,
}

impl Associations {
    pub fn add(&mut self, new: Association) {
        let Association {
            client,
            resolver,
            seen,
            ..
        } = new;
        match self
            .of(client)
            .iter()
            .find(|old| old.resolver == resolver)
            .map(|old| old.seen)
        {
            Some(earlier) if earlier >= seen => return,
            Some(earlier) => self.remove((earlier, client, resolver)),
            None => {}
        }
        let own = self.by_client.entry(client).or_default();
        own.insert(own.partition_point(|old| old.seen <= seen), new);
        self.by_age.insert((seen, client, resolver));
        // One client pushes out its own associations, not those of others.
        if let Some(oldest) = own
            .first()
            .copied()
            .filter(|_| own.len() > limits::RESOLVERS_PER_NETWORK)
        {
            self.remove((oldest.seen, client, oldest.resolver));
        }
        if let Some(oldest) = self
            .by_age
            .first()
            .filter(|_| self.by_age.len() > limits::ASSOCIATIONS_PER_SERVICE)
        {
            self.remove(*oldest);
        }
    }

    pub fn expire(&mut self, now: Timestamp) {
        while let Some(oldest) = self
            .by_age
            .first()
            .filter(|(seen, ..)| now.since(*seen) > limits::OBSERVATION_AGE)
        {
            self.remove(*oldest);
        }
    }

    pub fn of(&self, client: Prefix) -> &[Association] {
        self.by_client.get(&client).map_or(&[], Vec::as_slice)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Association> {
        self.by_client.values().flatten()
    }

    pub fn is_empty(&self) -> bool {
        self.by_age.is_empty()
    }

    fn remove(&mut self, key @ (_, client, resolver): (Timestamp, Prefix, Prefix)) {
        self.by_age.remove(&key);
        let own = self.by_client.entry(client).or_default();
        own.retain(|association| association.resolver != resolver);
        if own.is_empty() {
            self.by_client.remove(&client);
        }
    }
}
