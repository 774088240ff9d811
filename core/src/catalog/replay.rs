//! Makes sure that no signed update takes effect twice.

use crate::id::AccountId;
use crate::time::Timestamp;
use crate::update::{Author, Refusal, UpdateId};
use alloc::collections::BTreeMap;
use core::time::Duration;

/// Remembers each update for as long as its date would still be accepted. Refused ones count
/// too: replayed later, they might succeed.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ReplayGuard {
    /// The account and the result of each recent update, oldest first.
    pub seen: BTreeMap<(Timestamp, UpdateId), (AccountId, Result<(), Refusal>)>,
    /// The dates of each account's updates that have left `seen`.
    pub forgotten: BTreeMap<AccountId, Runs>,
}

/// The first and last dates of each run of an account's forgotten updates. No date inside is
/// accepted again, even if the clock goes back. Runs stay apart, so that a spell with the clock in
/// the future does not block the present.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Runs(pub BTreeMap<Timestamp, Timestamp>);

/// Past this, the two oldest runs become one.
const MOST_RUNS: usize = 32;

impl ReplayGuard {
    /// The result of this update if it was seen, or a refusal if it may have been and is forgotten.
    pub fn recall(&self, author: &Author, now: Timestamp) -> Option<Result<(), Refusal>> {
        if let Some((_, result)) = self.seen.get(&(author.issued, author.id)) {
            return Some(result.clone());
        }
        let runs = self.forgotten.get(&author.account)?;
        runs.cover(author.issued)
            .then_some(Err(Refusal::Expired { node_time: now }))
    }

    /// Records an update's result, and forgets the updates that have grown too old. `skew` is how
    /// far from `now` a date may lie and still be accepted.
    pub fn remember(
        &mut self,
        author: &Author,
        now: Timestamp,
        result: Result<(), Refusal>,
        skew: Duration,
    ) {
        self.seen
            .insert((author.issued, author.id), (author.account, result));
        while let Some(oldest) = self.seen.first_entry()
            && oldest.key().0 < now.minus(skew)
        {
            let ((date, _), (account, _)) = oldest.remove_entry();
            self.forgotten.entry(account).or_default().add(date, skew);
        }
    }
}

impl Runs {
    fn cover(&self, date: Timestamp) -> bool {
        self.0
            .range(..=date)
            .next_back()
            .is_some_and(|(_, last)| date <= *last)
    }

    /// Extends the run that ends within `skew` of the date, or starts a new one.
    fn add(&mut self, date: Timestamp, skew: Duration) {
        match self.0.range_mut(..=date).next_back() {
            Some((_, last)) if date.since(*last) <= skew => *last = date.max(*last),
            _ => {
                self.0.insert(date, date);
            }
        }
        if self.0.len() > MOST_RUNS {
            self.merge_oldest_two();
        }
    }

    fn merge_oldest_two(&mut self) {
        let oldest = self.0.pop_first();
        let next = self.0.pop_first();
        if let (Some((first, _)), Some((_, last))) = (oldest, next) {
            self.0.insert(first, last);
        }
    }
}
