//! What one watcher makes of a check's results, and what it tells the others.

use super::Check;
use alloc::{collections::BTreeMap, string::String};
use core::net::IpAddr;

/// Why an [`Attempt`](super::Attempt) failed.
#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    /// The cause, in words for a person.
    pub cause: String,
    /// Whether the node has no route to the address, so that nothing was sent.
    pub lacks_route: bool,
}

impl From<&str> for Failure {
    fn from(cause: &str) -> Self {
        Self {
            cause: cause.into(),
            lacks_route: false,
        }
    }
}

/// What one node says of one of a replica's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vote {
    /// It passes the node's check.
    Up,
    /// It fails the node's check.
    Down,
    /// The node has no IPv6, and so cannot tell.
    Abstain,
}

/// One node's votes on a replica's addresses. An address that the policy states is left out while
/// it is up. Those of a host are all listed, since the nodes may each be given others.
pub type Ballot = BTreeMap<IpAddr, Vote>;

/// What one watcher makes of a check's results: up, or down and why.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// If it is down, why its latest failed probe failed.
    pub failure: Option<String>,
    /// Results in a row that contradict that.
    streak: u8,
}

impl Verdict {
    /// A verdict of down for this reason, or with `None` of up.
    pub fn starting(failure: Option<String>) -> Self {
        Self { failure, streak: 0 }
    }

    /// Whether the verdict is down.
    pub fn is_down(&self) -> bool {
        self.failure.is_some()
    }

    /// Orders verdicts from surely up to surely down.
    pub(crate) fn badness(&self) -> impl Ord + use<> {
        let streak = i16::from(self.streak);
        match self.is_down() {
            false => (false, streak),
            true => (true, -streak),
        }
    }

    /// Takes one probe's failure, or `None` if it passed. Returns whether the verdict changed.
    pub fn record(&mut self, failure: Option<String>, check: &Check) -> bool {
        let is_down = self.is_down();
        if failure.is_some() == is_down {
            *self = Self::starting(failure);
            return false;
        }
        self.streak += 1;
        let needed = if is_down { check.rise } else { check.fall };
        if self.streak < needed {
            return false;
        }
        *self = Self::starting(failure);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::Probe;

    #[test]
    fn only_unbroken_streaks_change_the_state() {
        let check = Check::new(
            Probe::Tcp("a.test:1".parse().unwrap()),
            Check::DEFAULT_INTERVAL,
        );
        let states = |results: &str| -> String {
            let mut verdict = Verdict::default();
            let state = |result| {
                verdict.record((result == 'F').then(String::new), &check);
                if verdict.is_down() { 'd' } else { 'u' }
            };
            results.chars().map(state).collect()
        };
        assert_eq!((check.fall, check.rise), (3, 2));
        assert_eq!(states("FPFPF"), "uuuuu");
        assert_eq!(states("FFFPFPP"), "uuddddu");
        assert_eq!(states("FPFPFFFFP"), "uuuuuuddd");
    }
}
