//! Which addresses the proxy probes, and which of them it answers with.

use super::cache::Cache;
use crate::net::is_public;
use crate::token_bucket::TokenBucket;
use alloc::vec::Vec;
use core::net::IpAddr;
use core::time::Duration;

/// What a probe has found out about an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// A probe is under way.
    Probing,
    /// The address answered in this time.
    In(Duration),
    /// The probe failed.
    Unreachable,
}

/// What is known about each address, whatever name it came under.
pub struct Probes {
    /// Each address's result, and the time until which it is believed.
    known: Cache<IpAddr, (Reach, Duration)>,
    budget: TokenBucket,
    allows_private: bool,
}

/// How many addresses are remembered.
const MOST_ADDRESSES: usize = 100_000;
/// How long the time of a successful probe is believed.
pub const REACHED_FOR: Duration = Duration::from_secs(120);
/// How long a failed or unfinished probe is believed.
const UNREACHABLE_FOR: Duration = Duration::from_secs(15);
/// A burst may use this many seconds' worth of probes.
const BURST_SECONDS: f64 = 2.0;

impl Probes {
    /// Allows `per_second` probes a second, of private addresses too if `allows_private`.
    pub fn new(per_second: f64, allows_private: bool) -> Self {
        Self {
            known: Cache::new(MOST_ADDRESSES, 0),
            budget: TokenBucket::new(per_second, BURST_SECONDS * per_second, Duration::ZERO),
            allows_private,
        }
    }

    /// What is known about an address, unless that is out of date.
    pub fn get(&self, address: IpAddr, now: Duration) -> Option<Reach> {
        self.known
            .get(&address)
            .filter(|(_, until)| now < *until)
            .map(|(reach, _)| *reach)
    }

    /// Returns whether the caller is to probe the address now, and if so marks it as being probed.
    pub fn begin(&mut self, address: IpAddr, now: Duration) -> bool {
        if !self.may_probe(address) || self.get(address, now).is_some() {
            return false;
        }
        let is_within_budget = self.budget.take(1.0, now);
        if is_within_budget {
            self.set(address, Reach::Probing, now);
        }
        is_within_budget
    }

    /// Records what a probe has found.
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
        is_public(address) || (self.allows_private && is_private)
    }

    /// Chooses what to answer with. `answers` are each upstream's addresses, the earliest first.
    ///
    /// It gives the fastest address, or else the first answer that has any not known to be
    /// unreachable, or else the first with any.
    pub fn choose(&self, answers: &[&[IpAddr]], now: Duration) -> Option<Choice> {
        self.fastest(answers, now)
            .or_else(|| self.first_usable(answers, now))
    }

    fn time_to(&self, address: IpAddr, now: Duration) -> Option<Duration> {
        match self.get(address, now)? {
            Reach::In(time) => Some(time),
            Reach::Probing | Reach::Unreachable => None,
        }
    }

    fn fastest(&self, answers: &[&[IpAddr]], now: Duration) -> Option<Choice> {
        let (least, answer, address) = each_address(answers)
            .filter_map(|(answer, address)| Some((self.time_to(address, now)?, answer, address)))
            .min()?;
        let (_, first) = each_address(answers).next()?;
        Some(Choice {
            answer,
            addresses: [address].into(),
            time: Some(least),
            saved: self.time_to(first, now).map(|time| time - least),
        })
    }

    fn first_usable(&self, answers: &[&[IpAddr]], now: Duration) -> Option<Choice> {
        let may_work = |address: &IpAddr| self.get(*address, now) != Some(Reach::Unreachable);
        let usable = each_address(answers).find(|(_, address)| may_work(address));
        let (answer, _) = usable.or(each_address(answers).next())?;
        let mut addresses = answers[answer].to_vec();
        if usable.is_some() {
            addresses.retain(may_work);
        }
        Some(Choice {
            answer,
            addresses,
            time: None,
            saved: None,
        })
    }
}

/// Every address in order, with the index of its answer.
fn each_address(answers: &[&[IpAddr]]) -> impl Iterator<Item = (usize, IpAddr)> {
    answers
        .iter()
        .enumerate()
        .flat_map(|(answer, addresses)| addresses.iter().map(move |address| (answer, *address)))
}

/// What the proxy answers with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    /// The index of the upstream's answer that it uses.
    pub answer: usize,
    /// The addresses to keep from that answer.
    pub addresses: Vec<IpAddr>,
    /// The chosen address's time, if a probe has found it.
    pub time: Option<Duration>,
    /// The time saved over the first address of the earliest answer, which a client would otherwise
    /// have used.
    pub saved: Option<Duration>,
}
