//! Goes on checking that accounts own their domains, and releases those whose proof is gone.

use super::action::{Job, JobId, Notice};
use super::outbox::Outbox;
use crate::catalog::Command;
use crate::id::AccountId;
use crate::name::DomainName;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::{boxed::Box, string::String};
use core::time::Duration;

/// A domain is released after this many checks in a row find its proof gone.
const MISSES: u32 = 3;

/// An account's hold on a domain.
pub(super) type Claim = (AccountId, DomainName);

pub(super) struct Proofs {
    /// All that the catalog has.
    claims: BTreeSet<Claim>,
    /// The pause between two passes over all domains.
    interval: Duration,
    /// `None` during a pass.
    next_pass: Option<Duration>,
    /// What is left of this pass. They are checked one at a time, to spare the resolver.
    unchecked: VecDeque<Claim>,
    misses: BTreeMap<Claim, u32>,
    checking: Option<(JobId, Claim)>,
}

impl Proofs {
    pub fn new(interval: Duration, now: Duration) -> Self {
        Self {
            claims: BTreeSet::new(),
            interval,
            next_pass: Some(now.saturating_add(interval)),
            unchecked: VecDeque::new(),
            misses: BTreeMap::new(),
            checking: None,
        }
    }

    pub fn next_timeout(&self) -> Option<Duration> {
        self.next_pass
    }

    /// Follows the catalog. A claim that is made again has just shown its proof.
    pub fn follow(&mut self, claim: &Claim, is_held: bool) {
        self.misses.remove(claim);
        if is_held {
            self.claims.insert(claim.clone());
        } else {
            self.claims.remove(claim);
        }
    }

    /// Starts a pass over all claims. The leader checks for all nodes, so any other checks none.
    pub fn start_pass(&mut self, is_leading: bool, now: Duration, out: &mut Outbox) {
        if is_leading {
            self.unchecked = self.claims.iter().cloned().collect();
        } else {
            self.misses.clear();
        }
        self.next_pass = None;
        self.check_next(now, out);
    }

    pub fn take_result(
        &mut self,
        job: JobId,
        has_proof: Result<bool, String>,
        now: Duration,
        out: &mut Outbox,
    ) {
        let Some((_, claim)) = self.checking.take_if(|(checking, _)| *checking == job) else {
            return;
        };
        match has_proof {
            Ok(true) => {
                self.misses.remove(&claim);
            }
            Ok(false) if self.claims.contains(&claim) => self.count_miss(claim, out),
            Ok(false) => {}
            // A resolver that is down must not cost anyone a domain.
            Err(cause) => out.notice(Notice::ProofUnknown(claim.1, cause)),
        }
        self.check_next(now, out);
    }

    fn count_miss(&mut self, claim: Claim, out: &mut Outbox) {
        let misses = self.misses.entry(claim.clone()).or_default();
        *misses += 1;
        if *misses >= MISSES {
            let (account, domain) = claim;
            out.notice(Notice::DomainReleased(domain.clone(), account));
            out.start(Job::Submit(Box::new(Command::Release { domain, account })));
        }
    }

    fn check_next(&mut self, now: Duration, out: &mut Outbox) {
        match self.unchecked.pop_front() {
            Some((account, domain)) => {
                let job = out.start(Job::CheckProof(account, domain.clone()));
                self.checking = Some((job, (account, domain)));
            }
            None => self.next_pass = Some(now.saturating_add(self.interval)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{account, jobs, seconds};

    /// Each letter is one check: the proof is there, gone, or the resolver is down.
    fn is_released_after(results: &str) -> bool {
        let mut proofs = Proofs::new(seconds(60), seconds(0));
        let mut out = Outbox::default();
        proofs.follow(&(account(1), "shop.test".parse().unwrap()), true);
        for letter in results.chars() {
            let now = proofs.next_timeout().unwrap();
            proofs.start_pass(true, now, &mut out);
            let [(job, Job::CheckProof(..))] = jobs(&mut out)[..] else {
                panic!("not one check")
            };
            let result = if letter == 'd' {
                Err(String::new())
            } else {
                Ok(letter == 't')
            };
            proofs.take_result(job, result, now, &mut out);
        }
        matches!(jobs(&mut out)[..], [(_, Job::Submit(_))])
    }

    #[test]
    fn only_three_misses_in_a_row_release_a_domain() {
        assert!(is_released_after("ggg"));
        assert!(is_released_after("gdgdg"));
        assert!(!is_released_after("ggtgg"));
        assert!(!is_released_after("ggddd"));
    }
}
