//! How a resolver chooses among name servers: BIND 4, with any penalty, and BIND 8.
//!
//! The algorithms are from Leighton, Shaw and Sundaram's lecture notes on DNS (2002).
//! `docs/resolvers.md` describes them.

use crate::{Invalid, invalid};
use alloc::{vec, vec::Vec};
use core::{fmt, str::FromStr};

/// A way to score name servers. The one with the least score is asked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// The least total penalty so far.
    Bind4(Penalty),
    /// The least smoothed time, which fades while a server is not asked.
    Bind8,
}

/// What a reply that took `x` adds to a server's total.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Penalty {
    /// `x` to this power.
    Power(f64),
    /// This base to the power `x`.
    Exponential(f64),
    /// `ln(1 + x)`.
    Logarithm,
}

/// The weight of the latest time in BIND 8's smoothed time.
const SMOOTHING: f64 = 0.3;
/// What BIND 8 multiplies a score by when the server fails.
const FAILURE_FACTOR: f64 = 1.2;
/// What BIND 8 multiplies a score by each time that the server is not asked.
const FADING: f64 = 0.98;
/// The largest exponent or base that a penalty may be given.
const STEEPEST_PENALTY: f64 = 100.0;
/// Keeps a steep penalty finite.
const LARGEST_SCORE: f64 = 1e300;

impl Penalty {
    /// The penalty for a reply that took this time.
    pub fn of(self, time: f64) -> f64 {
        match self {
            Self::Power(1.0) => time,
            Self::Power(exponent) => libm::pow(time, exponent),
            Self::Exponential(base) => libm::pow(base, time),
            Self::Logarithm => libm::log1p(time),
        }
    }

    /// Reads a formula such as `x^2`, `2^x` or `log`.
    fn from_formula(formula: &str) -> Option<Self> {
        if formula == "log" {
            return Some(Self::Logarithm);
        }
        let number_above = |least: f64, text: &str| {
            let number: f64 = text.parse().ok()?;
            (number > least && number <= STEEPEST_PENALTY).then_some(number)
        };
        match formula.split_once('^')? {
            ("x", exponent) => number_above(0.0, exponent).map(Self::Power),
            (base, "x") => number_above(1.0, base).map(Self::Exponential),
            _ => None,
        }
    }
}

/// One resolver's scores for a set of name servers, which are known by their index.
#[derive(Clone, Debug)]
pub struct Selector {
    strategy: Strategy,
    scores: Vec<f64>,
}

impl Selector {
    /// A selector for that many servers, none of which has been asked.
    pub fn new(strategy: Strategy, servers: usize) -> Self {
        Self {
            strategy,
            scores: vec![0.0; servers],
        }
    }

    /// Every server, the best first. The first `asked` are taken to be asked.
    pub fn rank(&mut self, asked: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.scores.len()).collect();
        order.sort_by(|a, b| self.scores[*a].total_cmp(&self.scores[*b]));
        self.age(|server| order.iter().take(asked).any(|chosen| *chosen == server));
        order
    }

    /// The one server to ask now, unless there are none.
    pub fn choose(&mut self) -> Option<usize> {
        let best =
            (0..self.scores.len()).min_by(|a, b| self.scores[*a].total_cmp(&self.scores[*b]))?;
        self.age(|server| server == best);
        Some(best)
    }

    /// Records the time that a server took to reply.
    pub fn answered(&mut self, server: usize, time: f64) {
        let score = &mut self.scores[server];
        *score = match self.strategy {
            Strategy::Bind4(penalty) => (*score + penalty.of(time)).min(LARGEST_SCORE),
            Strategy::Bind8 => SMOOTHING * time + (1.0 - SMOOTHING) * *score,
        };
    }

    /// Records a lame or silent server, which counts as taking `timeout`. Without that floor a
    /// server that has never answered would keep BIND 8's score of zero.
    pub fn failed(&mut self, server: usize, timeout: f64) {
        match self.strategy {
            Strategy::Bind4(_) => self.answered(server, timeout),
            Strategy::Bind8 => {
                let raised = FAILURE_FACTOR * self.scores[server].max(timeout);
                self.scores[server] = raised.min(LARGEST_SCORE);
            }
        }
    }

    fn age(&mut self, is_asked: impl Fn(usize) -> bool) {
        let least = self.scores.iter().copied().fold(f64::INFINITY, f64::min);
        for (server, score) in self.scores.iter_mut().enumerate() {
            match self.strategy {
                // Only differences matter, and small totals keep their precision.
                Strategy::Bind4(_) => *score -= least,
                Strategy::Bind8 if is_asked(server) => {}
                Strategy::Bind8 => *score *= FADING,
            }
        }
    }
}

impl Strategy {
    /// The share of `queries` that each server gets, if it always takes the same time.
    pub fn shares(self, times: &[f64], queries: usize) -> Vec<f64> {
        let mut selector = Selector::new(self, times.len());
        let mut counts = vec![0.0; times.len()];
        for _ in 0..queries {
            let Some(server) = selector.choose() else {
                break;
            };
            selector.answered(server, times[server]);
            counts[server] += 1.0;
        }
        counts
            .into_iter()
            .map(|count| count / queries.max(1) as f64)
            .collect()
    }
}

impl FromStr for Strategy {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let strategy = match text.to_ascii_lowercase().as_str() {
            "bind8" => Some(Self::Bind8),
            "bind4" => Some(Self::Bind4(Penalty::Power(1.0))),
            other => other
                .strip_prefix("bind4:")
                .and_then(Penalty::from_formula)
                .map(Self::Bind4),
        };
        strategy.ok_or_else(|| {
            invalid!("{text:?} is not bind4, bind8, or bind4 with a penalty: bind4:x^2, bind4:2^x or bind4:log")
        })
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bind8 => f.write_str("bind8"),
            Self::Bind4(Penalty::Power(1.0)) => f.write_str("bind4"),
            Self::Bind4(Penalty::Power(exponent)) => write!(f, "bind4:x^{exponent}"),
            Self::Bind4(Penalty::Exponential(base)) => write!(f, "bind4:{base}^x"),
            Self::Bind4(Penalty::Logarithm) => f.write_str("bind4:log"),
        }
    }
}
