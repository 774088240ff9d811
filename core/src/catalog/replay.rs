use crate::id::AccountId;
use crate::time::Timestamp;
use crate::update::{Author, Refusal, UpdateId};
use alloc::collections::BTreeMap;
use core::time::Duration;

/// Remembers each update for as long as its date would still be accepted. Refused ones count
/// too: replayed later, they might succeed.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ReplayGuard {
    pub seen: BTreeMap<(Timestamp, UpdateId), (AccountId, Result<(), Refusal>)>,
    pub forgotten: BTreeMap<AccountId, Runs>,
}

/// The first and last dates of each run of an account's forgotten updates. No date inside is accepted
/// again, even if the clock goes back. Runs stay apart so that a spell in the future spares the present.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Runs(pub BTreeMap<Timestamp, Timestamp>);

/// Past this, the two oldest runs become one.
const MOST_RUNS: usize = 32;

impl ReplayGuard {
    pub fn recall(&self, author: &Author, now: Timestamp) -> Option<Result<(), Refusal>> {
        let is_forgotten = self
            .forgotten
            .get(&author.account)
            .is_some_and(|runs| runs.cover(author.issued));
        let seen = self
            .seen
            .get(&(author.issued, author.id))
            .map(|(_, result)| result.clone());
        seen.or(is_forgotten.then_some(Err(Refusal::Expired { node_time: now })))
    }

    /// `skew` is how far from `now` a date may lie and still be accepted.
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

    fn add(&mut self, date: Timestamp, skew: Duration) {
        match self.0.range_mut(..=date).next_back() {
            Some((_, last)) if date.since(*last) <= skew => *last = date.max(*last),
            _ => drop(self.0.insert(date, date)),
        }
        if self.0.len() > MOST_RUNS
            && let (Some((first, _)), Some((_, last))) = (self.0.pop_first(), self.0.pop_first())
        {
            self.0.insert(first, last);
        }
    }
}
