//! Shares one worker's time evenly between owners, however much each asks for.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use core::time::Duration;

/// The owner that has had the least time goes next. Each owner's own work stays in order.
pub struct Turns<Owner, Work> {
    owners: BTreeMap<Owner, (Duration, VecDeque<Work>)>,
    waiting: BTreeSet<(Duration, Owner)>,
    /// Owners that were idle start from here, so that they cannot save up.
    floor: Duration,
}

impl<Owner, Work> Default for Turns<Owner, Work> {
    fn default() -> Self {
        Self {
            owners: BTreeMap::new(),
            waiting: BTreeSet::new(),
            floor: Duration::ZERO,
        }
    }
}

impl<Owner: Copy + Ord, Work> Turns<Owner, Work> {
    pub fn push(&mut self, owner: Owner, work: Work) {
        let (used, queue) = self.owners.entry(owner).or_default();
        *used = self.floor.max(*used);
        queue.push_back(work);
        self.waiting.insert((*used, owner));
    }

    /// Call [`charge`](Self::charge) when the work is done.
    pub fn pop(&mut self) -> Option<(Owner, Work)> {
        let Some((used, owner)) = self.waiting.pop_first() else {
            // Time that nobody else wanted is not held against anyone.
            self.owners.clear();
            return None;
        };
        self.floor = used;
        Some((owner, self.owners.get_mut(&owner)?.1.pop_front()?))
    }

    pub fn charge(&mut self, owner: Owner, took: Duration) {
        let (used, queue) = self.owners.entry(owner).or_default();
        self.waiting.remove(&(*used, owner));
        *used += took;
        self.waiting
            .extend((!queue.is_empty()).then_some((*used, owner)));
    }

    pub fn next_owner(&self) -> Option<Owner> {
        self.waiting.first().map(|(_, owner)| *owner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Capitals take ten times as long.
    fn take(turns: &mut Turns<bool, char>, count: usize) -> String {
        let next = |_| {
            let (is_heavy, work) = turns.pop()?;
            turns.charge(
                is_heavy,
                Duration::from_millis(if is_heavy { 10 } else { 1 }),
            );
            Some(work)
        };
        (0..count).map_while(next).collect()
    }

    #[test]
    fn a_backlog_delays_others_by_one_piece_of_work_at_most() {
        let mut turns = Turns::default();
        ('A'..='F').for_each(|work| turns.push(true, work));
        assert_eq!(take(&mut turns, 3), "ABC");
        ('a'..='z').for_each(|work| turns.push(false, work));
        assert_eq!(take(&mut turns, 99), "abcdefghijkDlmnopqrstuEvwxyzF");
    }
}
