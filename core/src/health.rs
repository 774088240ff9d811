//! Health checks as a policy describes them, and the verdict that their results add up to.
//! The engine decides when to run them.

use crate::net::{Server, Url};
use alloc::string::String;
use core::time::Duration;

/// How a replica is watched.
#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    /// What is tried.
    pub probe: Probe,
    /// The time from one probe to the next.
    pub interval: Duration,
    /// A probe that takes longer has failed.
    pub timeout: Duration,
    /// Passes in a row that bring a down replica back.
    pub rise: u8,
    /// Failures in a row that take a replica down.
    pub fall: u8,
}

/// One try at a replica.
#[derive(Clone, Debug, PartialEq)]
pub enum Probe {
    /// Passes if a connection opens.
    Tcp(Server),
    /// Passes if a GET has the right response.
    Http {
        /// What to get.
        url: Url,
        /// The status that passes. Without one, any 2xx or 3xx does.
        status: Option<u16>,
        /// Text that the body must hold.
        body: Option<String>,
    },
}

impl Probe {
    /// The server that is connected to.
    pub fn server(&self) -> &Server {
        match self {
            Self::Tcp(server) => server,
            Self::Http { url, .. } => &url.server,
        }
    }
}

impl Check {
    /// The interval of a check that names none.
    pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);
    const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);

    /// A check with the default settings for that interval.
    pub fn new(probe: Probe, interval: Duration) -> Self {
        Self {
            probe,
            interval,
            timeout: interval.min(Self::DEFAULT_TIMEOUT),
            rise: 2,
            fall: 3,
        }
    }
}

/// What one watcher makes of a check's results: up, or down and why.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// Why it is down, if it is.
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

    /// Takes one probe's failure, or `None` if it passed. Returns whether the verdict changed.
    pub fn record(&mut self, failure: Option<String>, check: &Check) -> bool {
        let is_down = self.is_down();
        if failure.is_some() == is_down {
            self.streak = 0;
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
