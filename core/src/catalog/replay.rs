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
    /// The date of the latest update forgotten. Nothing so old is accepted again, even if the
    /// clock goes back; and a clock that jumps ahead moves this no further than real updates went.
    forgotten: Timestamp,
}

impl ReplayGuard {
    pub fn recall(&self, author: &Author, now: Timestamp) -> Option<Result<(), Refusal>> {
        let too_old = || (author.issued <= self.forgotten).then_some(Err(Refusal::Expired { node_time: now }));
        self.seen.get(&(author.issued, author.id)).cloned().or_else(too_old)
    }

    pub fn remember(&mut self, author: &Author, now: Timestamp, result: Result<(), Refusal>) {
        self.seen.insert((author.issued, author.id), result);
        while let Some(oldest) = self.seen.first_entry()
            && oldest.key().0 < now.minus(limits::CLOCK_SKEW)
        {
            self.forgotten = oldest.remove_entry().0.0;
        }
    }
}
