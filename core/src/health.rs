//! Health checks: what to probe, and when results change a replica's state.

use crate::net::{Server, Url};
use crate::{Invalid, limits, require};
use alloc::string::String;
use core::time::Duration;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub probe: Probe,
    pub interval: Duration,
    pub timeout: Duration,
    /// Passes in a row that bring a down replica back.
    pub rise: u8,
    /// Failures in a row that take a replica down.
    pub fall: u8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Probe {
    Tcp(Server),
    /// Without `status`, any 2xx or 3xx passes. `body` is text that the body must hold.
    Http {
        url: Url,
        status: Option<u16>,
        body: Option<String>,
    },
}

impl Probe {
    pub fn server(&self) -> &Server {
        match self {
            Self::Tcp(server) => server,
            Self::Http { url, .. } => &url.server,
        }
    }
}

impl Check {
    pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);

    /// A check with the default settings for that interval.
    pub fn new(probe: Probe, interval: Duration) -> Self {
        Self { probe, interval, timeout: interval.min(Duration::from_secs(3)), rise: 2, fall: 3 }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        require!(
            (limits::SHORTEST_CHECK_INTERVAL..=limits::LONGEST_PERIOD).contains(&self.interval),
            "a check's interval must be between {:?} and a year",
            limits::SHORTEST_CHECK_INTERVAL
        );
        require!(
            !self.timeout.is_zero() && self.timeout <= self.interval,
            "a check's timeout must be above 0 and at most its interval"
        );
        require!(self.rise > 0 && self.fall > 0, "a check's rise and fall must be at least 1");
        if let Probe::Http { status, body, .. } = &self.probe {
            require!(status.is_none_or(|code| (100..600).contains(&code)), "a check's status must be from 100 to 599");
            require!(
                body.as_ref().is_none_or(|text| (1..=limits::TEXT_BYTES).contains(&text.len())),
                "a check's body must have 1 to {} bytes",
                limits::TEXT_BYTES
            );
        }
        Ok(())
    }
}

/// One node's view of one replica. A replica is up until shown otherwise.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict {
    down: bool,
    /// Results in a row that contradict the state.
    streak: u8,
}

impl Verdict {
    pub fn is_down(self) -> bool {
        self.down
    }

    /// Returns whether the state changed.
    pub fn record(&mut self, passed: bool, check: &Check) -> bool {
        self.streak = if passed == self.down { self.streak + 1 } else { 0 };
        let flips = self.streak >= if self.down { check.rise } else { check.fall };
        if flips {
            *self = Self { down: !self.down, streak: 0 };
        }
        flips
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_unbroken_streaks_change_the_state() {
        let check = Check::new(Probe::Tcp("a.test:1".parse().unwrap()), Check::DEFAULT_INTERVAL);
        let states = |results: &str| -> String {
            let mut verdict = Verdict::default();
            let state = |result| {
                verdict.record(result == 'P', &check);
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
