//! The work that the planner does for accounts. They take turns, so that one cannot hold up another.

use super::Planning;
use super::thread::{Afterwards, Request};
use donar_core::catalog::Subject;
use donar_core::id::{AccountId, ServiceId};
use donar_core::plan::Moment;
use donar_core::turns::Turns;
use std::collections::BTreeSet;
use std::time::Duration;

/// Work that is worth doing once, however often it is asked for meanwhile.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Chore {
    Follow(Subject),
    Replan(ServiceId),
    Round(u32),
}

enum Work {
    Chore(Chore),
    Request(Request),
}

#[derive(Default)]
pub(super) struct Agenda {
    turns: Turns<AccountId, Work>,
    chores: BTreeSet<Chore>,
}

impl Agenda {
    pub fn add(&mut self, account: AccountId, chore: Chore) {
        if self.chores.insert(chore.clone()) {
            self.turns.push(account, Work::Chore(chore));
        }
    }

    pub fn add_request(&mut self, account: AccountId, request: Request) {
        self.turns.push(account, Work::Request(request));
    }

    pub fn is_empty(&self) -> bool {
        self.turns.next_owner().is_none()
    }

    pub fn is_behind_the_catalog(&self) -> bool {
        matches!(self.chores.first(), Some(Chore::Follow(_)))
    }
}

impl Planning {
    /// Works until nothing is left, or until that time has passed.
    pub(super) fn work(&mut self, longest: Duration) -> Vec<Afterwards> {
        // Picks and the time must be of one moment, or rates come out wrong.
        let (counted, mut replies) = (self.collect_picks(), Vec::new());
        let mut started = counted;
        while started - counted < longest
            && let Some((account, work)) = self.agenda.turns.pop()
        {
            match work {
                Work::Request(request) => replies.push(request(self)),
                Work::Chore(chore) => {
                    self.agenda.chores.remove(&chore);
                    match chore {
                        Chore::Follow(subject) => self.follow(subject),
                        Chore::Replan(id) => self.replan(&id),
                        Chore::Round(number) => self.run_round(number, counted),
                    }
                }
            }
            let ended = self.now();
            self.agenda
                .turns
                .charge(account, ended - std::mem::replace(&mut started, ended));
            // Another account's next piece of work may be long, and these replies need not wait for it.
            if !replies.is_empty() && self.agenda.turns.next_owner() != Some(account) {
                break;
            }
        }
        replies
    }

    pub(super) fn schedule_changes(&mut self) {
        let changed = std::mem::take(&mut self.shared.mesh.applied().changed);
        changed
            .into_iter()
            .for_each(|subject| self.agenda.add(subject.account(), Chore::Follow(subject)));
    }

    pub(super) fn schedule_rounds(&mut self) {
        let now = self.now();
        self.busy.retain(|number| {
            let Some((slot, next)) = self
                .slots
                .get(number)
                .and_then(|slot| Some((slot, slot.planner.next_round()?)))
            else {
                return false;
            };
            if next <= now {
                self.agenda.add(slot.id.account, Chore::Round(*number));
            }
            true
        });
    }

    /// Returns the time up to which they are counted.
    fn collect_picks(&mut self) -> Duration {
        let now = self.now();
        let mut count = |record: donar_core::plan::PickRecord| {
            if let Some(slot) = self.slots.get_mut(&record.planner) {
                if slot.planner.is_idle() {
                    self.busy.insert(record.planner);
                }
                slot.planner.record(record, now);
            }
        };
        self.shared.directory.collect(&mut count);
        self.shared.http_directory.collect(&mut count);
        self.now()
    }

    fn run_round(&mut self, number: u32, now: Duration) {
        let started = self.now();
        let Some(slot) = self.slots.get_mut(&number) else {
            return;
        };
        let due = slot.planner.next_round().unwrap_or(now);
        if slot.planner.round(Moment {
            now,
            presence: &self.presence,
        }) {
            self.stale.insert(number);
            self.shared
                .counters
                .round(self.now() - started, started.saturating_sub(due));
        }
    }
}
