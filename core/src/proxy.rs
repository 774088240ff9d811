//! The decisions of the client-side DNS proxy: what to probe, what to answer, and what to keep.

use crate::net::is_public;
use crate::time::TokenBucket;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::hash::Hash;
use core::net::IpAddr;
use core::time::Duration;
use hashbrown::HashMap;

/// For an answer given before probing has ended, so that the client soon asks again.
pub const COLD_TTL: u32 = 2;
pub const LONGEST_TTL: u32 = 86_400;

/// The TTL of a record that is `age` old. It is always below the upstream's.
pub fn warm_ttl(upstream: u32, age: Duration) -> u32 {
    u64::from(upstream.min(LONGEST_TTL)).saturating_sub(age.as_secs() + 1) as u32
}

/// A map that drops its oldest entries to stay within a number and a total size.
pub struct Cache<K, V> {
    entries: HashMap<K, (V, usize)>,
    order: VecDeque<K>,
    bytes: usize,
    most: (usize, usize),
}

impl<K: Clone + Eq + Hash, V> Cache<K, V> {
    pub fn new(most_entries: usize, most_bytes: usize) -> Self {
        Self {
            entries: HashMap::new(),
            order: VecDeque::new(),
            bytes: 0,
            most: (most_entries, most_bytes),
        }
    }

    #[inline]
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.entries.get(key).map(|(value, _)| value)
    }

    pub fn insert(&mut self, key: K, value: V, bytes: usize) {
        match self.entries.insert(key.clone(), (value, bytes)) {
            Some((_, replaced)) => self.bytes -= replaced,
            None => self.order.push_back(key),
        }
        self.bytes += bytes;
        while self.entries.len() > self.most.0 || self.bytes > self.most.1 {
            self.bytes -= self
                .order
                .pop_front()
                .and_then(|oldest| self.entries.remove(&oldest))
                .map_or(0, |(_, bytes)| bytes);
        }
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Probing,
    In(Duration),
    Unreachable,
}

/// What is known about each address, whatever name it came under.
pub struct Probes {
    known: Cache<IpAddr, (Reach, Duration)>,
    budget: TokenBucket,
    allows_private: bool,
}

const MOST_ADDRESSES: usize = 100_000;
pub const REACHED_FOR: Duration = Duration::from_secs(120);
const UNREACHABLE_FOR: Duration = Duration::from_secs(15);

impl Probes {
    pub fn new(per_second: f64, allows_private: bool) -> Self {
        Self {
            known: Cache::new(MOST_ADDRESSES, 0),
            budget: TokenBucket::new(per_second, 2.0 * per_second, Duration::ZERO),
            allows_private,
        }
    }

    pub fn get(&self, address: IpAddr, now: Duration) -> Option<Reach> {
        self.known
            .get(&address)
            .filter(|(_, until)| now < *until)
            .map(|(reach, _)| *reach)
    }

    /// Returns whether the caller is to probe the address now.
    pub fn begin(&mut self, address: IpAddr, now: Duration) -> bool {
        let is_due = self.may_probe(address)
            && self.get(address, now).is_none()
            && self.budget.take(1.0, now);
        if is_due {
            self.set(address, Reach::Probing, now);
        }
        is_due
    }

    pub fn set(&mut self, address: IpAddr, reach: Reach, now: Duration) {
        let lasts = if matches!(reach, Reach::In(_)) {
            REACHED_FOR
        } else {
            UNREACHABLE_FOR
        };
        self.known.insert(address, (reach, now + lasts), 0);
    }

    /// Link-local addresses, where clouds keep their metadata services, are never probed.
    fn may_probe(&self, address: IpAddr) -> bool {
        let is_private = match address.to_canonical() {
            IpAddr::V4(v4) => v4.is_loopback() || v4.is_private(),
            IpAddr::V6(v6) => v6.is_loopback() || v6.is_unique_local(),
        };
        is_public(address) || self.allows_private && is_private
    }

    /// `answers` are each upstream's addresses, the earliest first. Gives the fastest address, or
    /// else the first answer that has any not known to be unreachable, or else the first with any.
    pub fn choose(&self, answers: &[&[IpAddr]], now: Duration) -> Option<Choice> {
        let all = || {
            answers.iter().enumerate().flat_map(|(answer, addresses)| {
                addresses.iter().map(move |address| (answer, *address))
            })
        };
        let time = |address: IpAddr| {
            if let Some(Reach::In(time)) = self.get(address, now) {
                Some(time)
            } else {
                None
            }
        };
        if let Some((least, answer, address)) = all()
            .filter_map(|(answer, address)| Some((time(address)?, answer, address)))
            .min()
        {
            let saved = all()
                .next()
                .and_then(|(_, first)| time(first))
                .map(|first| first - least);
            return Some(Choice {
                answer,
                addresses: [address].into(),
                time: Some(least),
                saved,
            });
        }
        let is_hopeful = |address: &IpAddr| self.get(*address, now) != Some(Reach::Unreachable);
        let hopeful = all().find(|(_, address)| is_hopeful(address));
        let (answer, _) = hopeful.or(all().next())?;
        let addresses = answers[answer]
            .iter()
            .copied()
            .filter(|address| hopeful.is_none() || is_hopeful(address))
            .collect();
        Some(Choice {
            answer,
            addresses,
            time: None,
            saved: None,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub answer: usize,
    pub addresses: Vec<IpAddr>,
    pub time: Option<Duration>,
    /// Beside the first address of the earliest answer, which a client would otherwise have used.
    pub saved: Option<Duration>,
}
