//! How much each account may ask of this node.

use donar_core::id::AccountId;
use donar_core::limits::{
    UPDATES_IN_HAND_PER_ACCOUNT, UPDATES_PER_SECOND, UPDATES_PER_SECOND_BY_DELEGATE,
};
use donar_core::time::TokenBucket;
use donar_core::update::{Author, PublicKey, Refusal, UpdateId};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

/// Also the most that one update counts.
const BURST: f64 = 2.0 * UPDATES_PER_SECOND;
const REMEMBERED_IDS: usize = 100_000;

/// Each update holds a copy until it is answered.
pub type InHand = Arc<()>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Payer {
    Account,
    /// It pays beside its account, so that one cannot use up the rate of all.
    Delegate(PublicKey),
    /// Anyone who saw an update can send it again, and that must cost its account nothing.
    Repeats,
}

#[derive(Default)]
pub struct Throttle {
    payers: BTreeMap<(AccountId, Payer), (TokenBucket, InHand)>,
    swept: Duration,
    /// The latest ids, and those before them.
    ids: [BTreeSet<UpdateId>; 2],
}

impl Throttle {
    /// `count` is how many plain updates this one is worth.
    pub fn pass(&mut self, author: &Author, count: u64, now: Duration) -> Result<InHand, Refusal> {
        if now > self.swept + Duration::from_secs(10) {
            self.payers.retain(|_, (bucket, in_hand)| {
                !bucket.is_full(now) || Arc::strong_count(in_hand) > 1
            });
            self.swept = now;
        }
        let is_repeat = self.ids.iter().any(|ids| ids.contains(&author.id));
        let mut charge =
            |payer: Payer| self.charge(author.account, payer, (count as f64).min(BURST), now);
        let in_hand = if is_repeat {
            charge(Payer::Repeats)
        } else {
            author
                .delegate
                .map(|key| charge(Payer::Delegate(key)))
                .transpose()
                .and_then(|_| charge(Payer::Account))
        };
        if in_hand.is_ok() || is_repeat {
            if self.ids[0].len() >= REMEMBERED_IDS {
                self.ids[1] = std::mem::take(&mut self.ids[0]);
            }
            self.ids[0].insert(author.id);
        }
        in_hand.map_err(Refusal::Unavailable)
    }

    fn charge(
        &mut self,
        account: AccountId,
        payer: Payer,
        count: f64,
        now: Duration,
    ) -> Result<InHand, String> {
        let (who, rate, burst) = match payer {
            Payer::Delegate(_) => ("a delegate", UPDATES_PER_SECOND_BY_DELEGATE, BURST / 2.0),
            _ => ("an account", UPDATES_PER_SECOND, BURST),
        };
        let fresh = || (TokenBucket::new(rate, burst, now), InHand::default());
        let (bucket, in_hand) = self.payers.entry((account, payer)).or_insert_with(fresh);
        if Arc::strong_count(in_hand) > UPDATES_IN_HAND_PER_ACCOUNT {
            Err(format!(
                "an account may have {UPDATES_IN_HAND_PER_ACCOUNT} updates waiting"
            ))
        } else if bucket.take(count.min(burst), now) {
            Ok(in_hand.clone())
        } else {
            Err(format!(
                "{who} may send {rate} updates a second, and this one counts as {count}"
            ))
        }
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
        let mut waiting: Vec<InHand> = (0..2000)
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
