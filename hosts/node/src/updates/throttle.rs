//! Limits how fast each account may send updates to this node, and how many may wait at once.

use donar_core::id::AccountId;
use donar_core::limits::{
    PENDING_UPDATES_PER_ACCOUNT, UPDATES_PER_SECOND, UPDATES_PER_SECOND_BY_DELEGATE,
};
use donar_core::token_bucket::TokenBucket;
use donar_core::update::{Author, PublicKey, Refusal, UpdateId};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

/// The size of an account's token bucket. It is also the most that one update counts.
const BURST: f64 = 2.0 * UPDATES_PER_SECOND;
const BURST_BY_DELEGATE: f64 = BURST / 2.0;
/// At least this many of the latest updates are recognised when they come again.
const REMEMBERED_IDS: usize = 100_000;
/// How often idle payers are forgotten.
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

/// Counts an update as waiting. Each update holds a copy until it is answered.
pub type PendingToken = Arc<()>;

/// Which of an account's allowances an update is charged to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Payer {
    Account,
    /// A delegate pays beside its account, so that one cannot use up the rate of all.
    Delegate(PublicKey),
    /// Anyone who saw an update can send it again, and that must cost its account nothing.
    Repeats,
}

/// How fast a payer may send.
struct Limit {
    /// What a refusal calls the payer.
    who: &'static str,
    rate: f64,
    burst: f64,
}

impl Payer {
    fn limit(self) -> Limit {
        match self {
            Self::Delegate(_) => Limit {
                who: "a delegate",
                rate: UPDATES_PER_SECOND_BY_DELEGATE,
                burst: BURST_BY_DELEGATE,
            },
            Self::Account | Self::Repeats => Limit {
                who: "an account",
                rate: UPDATES_PER_SECOND,
                burst: BURST,
            },
        }
    }
}

/// What one payer has used.
struct Allowance {
    bucket: TokenBucket,
    /// Each copy beyond this one is an update that waits.
    pending: PendingToken,
}

impl Allowance {
    fn is_idle(&self, now: Duration) -> bool {
        self.bucket.is_full(now) && Arc::strong_count(&self.pending) == 1
    }
}

/// The ids of recent updates, in two generations so that the oldest can be dropped at once.
#[derive(Default)]
struct RecentIds {
    newer: BTreeSet<UpdateId>,
    older: BTreeSet<UpdateId>,
}

impl RecentIds {
    fn contains(&self, id: &UpdateId) -> bool {
        self.newer.contains(id) || self.older.contains(id)
    }

    fn insert(&mut self, id: UpdateId) {
        if self.newer.len() >= REMEMBERED_IDS {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(id);
    }
}

/// The rate limits of all accounts.
#[derive(Default)]
pub struct Throttle {
    allowances: BTreeMap<(AccountId, Payer), Allowance>,
    last_sweep: Duration,
    recent_ids: RecentIds,
}

impl Throttle {
    /// Charges for an update, or refuses it. `count` is how many plain updates this one is worth.
    pub fn pass(
        &mut self,
        author: &Author,
        count: u64,
        now: Duration,
    ) -> Result<PendingToken, Refusal> {
        self.sweep_if_due(now);
        let count = (count as f64).min(BURST);
        let is_repeat = self.recent_ids.contains(&author.id);
        let charged = if is_repeat {
            self.charge(author.account, Payer::Repeats, count, now)
        } else {
            self.charge_author(author, count, now)
        };
        if charged.is_ok() || is_repeat {
            self.recent_ids.insert(author.id);
        }
        charged.map_err(Refusal::Unavailable)
    }

    fn sweep_if_due(&mut self, now: Duration) {
        if now > self.last_sweep + SWEEP_INTERVAL {
            self.allowances
                .retain(|_, allowance| !allowance.is_idle(now));
            self.last_sweep = now;
        }
    }

    /// Charges the delegate, if one signed, and then the account.
    fn charge_author(
        &mut self,
        author: &Author,
        count: f64,
        now: Duration,
    ) -> Result<PendingToken, String> {
        if let Some(key) = author.delegate {
            self.charge(author.account, Payer::Delegate(key), count, now)?;
        }
        self.charge(author.account, Payer::Account, count, now)
    }

    fn charge(
        &mut self,
        account: AccountId,
        payer: Payer,
        count: f64,
        now: Duration,
    ) -> Result<PendingToken, String> {
        let Limit { who, rate, burst } = payer.limit();
        let unused = || Allowance {
            bucket: TokenBucket::new(rate, burst, now),
            pending: PendingToken::default(),
        };
        let allowance = self
            .allowances
            .entry((account, payer))
            .or_insert_with(unused);
        if Arc::strong_count(&allowance.pending) > PENDING_UPDATES_PER_ACCOUNT {
            return Err(format!(
                "an account may have {PENDING_UPDATES_PER_ACCOUNT} updates waiting"
            ));
        }
        let has_paid = allowance.bucket.take(count.min(burst), now);
        if !has_paid {
            return Err(format!(
                "{who} may send {rate} updates a second, and this one counts as {count}"
            ));
        }
        Ok(allowance.pending.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use donar_core::update::SecretKey;

    fn author(number: usize, delegate: Option<u8>) -> Author {
        let key = |seed| SecretKey::from_seed([seed; 32]).public();
        let id = UpdateId::of(&number.to_be_bytes().repeat(20));
        Author {
            account: key(0).account(),
            delegate: delegate.map(key),
            issued: Default::default(),
            id,
        }
    }

    #[test]
    fn neither_a_replay_nor_a_delegate_uses_up_the_accounts_rate() {
        let mut throttle = Throttle::default();
        let mut passed = |authors: &dyn Fn(usize) -> Author| {
            (0..50)
                .filter(|n| throttle.pass(&authors(*n), 1000, Duration::ZERO).is_ok())
                .count()
        };
        assert_eq!(
            [
                passed(&|_| author(0, None)),
                passed(&|n| author(100 + n, Some(1))),
                passed(&|n| author(200 + n, None))
            ],
            [11, 5, 4]
        );
    }

    #[test]
    fn only_so_many_updates_wait() {
        let mut throttle = Throttle::default();
        let mut waiting: Vec<PendingToken> = (0..2000)
            .map_while(|n| throttle.pass(&author(n, None), 1, Duration::ZERO).ok())
            .collect();
        assert_eq!(waiting.len(), 1000);
        waiting.pop();
        assert!(
            throttle
                .pass(&author(5000, None), 1, Duration::ZERO)
                .is_ok()
        );
    }
}
