//! Shares one worker's time evenly between owners, however much each asks for.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use core::time::Duration;

/// A fair queue: the owner that has had the least time goes next, and each owner's own work stays
/// in order.
pub(super) struct Turns<Owner, Work> {
    queues: BTreeMap<Owner, Queue<Work>>,
    /// The owners that have work, by the time that they have had.
    waiting: BTreeSet<(Duration, Owner)>,
    /// Owners that were idle start from here, so that they cannot save up.
    floor: Duration,
}

struct Queue<Work> {
    time_used: Duration,
    work: VecDeque<Work>,
}

impl<Work> Default for Queue<Work> {
    fn default() -> Self {
        Self {
            time_used: Duration::ZERO,
            work: VecDeque::new(),
        }
    }
}

impl<Owner, Work> Default for Turns<Owner, Work> {
    fn default() -> Self {
        Self {
            queues: BTreeMap::new(),
            waiting: BTreeSet::new(),
            floor: Duration::ZERO,
        }
    }
}

impl<Owner: Copy + Ord, Work> Turns<Owner, Work> {
    pub fn push(&mut self, owner: Owner, work: Work) {
        let queue = self.queues.entry(owner).or_default();
        queue.time_used = queue.time_used.max(self.floor);
        queue.work.push_back(work);
        self.waiting.insert((queue.time_used, owner));
    }

    /// Takes the next piece of work. Call [`charge`](Self::charge) when it is done.
    pub fn pop(&mut self) -> Option<(Owner, Work)> {
        let Some((time_used, owner)) = self.waiting.pop_first() else {
            // Time that nobody else wanted is not held against anyone.
            self.queues.clear();
            return None;
        };
        self.floor = time_used;
        let work = self.queues.get_mut(&owner)?.work.pop_front()?;
        Some((owner, work))
    }

    pub fn charge(&mut self, owner: Owner, took: Duration) {
        let queue = self.queues.entry(owner).or_default();
        self.waiting.remove(&(queue.time_used, owner));
        queue.time_used += took;
        if !queue.work.is_empty() {
            self.waiting.insert((queue.time_used, owner));
        }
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
