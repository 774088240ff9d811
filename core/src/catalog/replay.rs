use crate::limits;
use crate::time::Timestamp;
use crate::update::{Author, Refusal, UpdateId};
use alloc::collections::BTreeMap;
use serde::{Deserialize, Serialize};

/// Remembers each update for as long as its date would still be accepted. Refused ones count
/// too: replayed later, they might succeed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct ReplayGuard {
    seen: BTreeMap<(Timestamp, UpdateId), Result<(), Refusal>>,
    /// The first and last dates of each run of forgotten updates. No date inside is accepted again,
    /// even if the clock goes back. Runs stay apart so that a spell in the future locks nobody out.
    forgotten: BTreeMap<Timestamp, Timestamp>,
}

/// Past this, the two oldest runs become one.
const MOST_RUNS: usize = 256;

impl ReplayGuard {
    pub fn recall(&self, author: &Author, now: Timestamp) -> Option<Result<(), Refusal>> {
        let run = self.forgotten.range(..=author.issued).next_back();
        let too_old =
            || run.filter(|(_, last)| author.issued <= **last).map(|_| Err(Refusal::Expired { node_time: now }));
        self.seen.get(&(author.issued, author.id)).cloned().or_else(too_old)
    }

    pub fn remember(&mut self, author: &Author, now: Timestamp, result: Result<(), Refusal>) {
        self.seen.insert((author.issued, author.id), result);
        while let Some(oldest) = self.seen.first_entry()
            && oldest.key().0 < now.minus(limits::CLOCK_SKEW)
        {
            let ((date, _), _) = oldest.remove_entry();
            self.forget(date);
        }
    }

    fn forget(&mut self, date: Timestamp) {
        match self.forgotten.range_mut(..=date).next_back() {
            Some((_, last)) if date.since(*last) <= limits::CLOCK_SKEW => *last = date.max(*last),
            _ => drop(self.forgotten.insert(date, date)),
        }
        if self.forgotten.len() > MOST_RUNS
            && let (Some((first, _)), Some((_, last))) = (self.forgotten.pop_first(), self.forgotten.pop_first())
        {
            self.forgotten.insert(first, last);
        }
    }
}
