//! How a resolver chooses among name servers: BIND 4, with any penalty, and BIND 8 (see docs/resolvers.md).

use crate::{Invalid, invalid};
use alloc::{vec, vec::Vec};
use core::{fmt, str::FromStr};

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
    Power(f64),
    Exponential(f64),
    /// `ln(1 + x)`.
    Logarithm,
}

const ALPHA: f64 = 0.3;
const BETA: f64 = 1.2;
const GAMMA: f64 = 0.98;
/// Keeps a steep penalty finite.
const LARGEST_SCORE: f64 = 1e300;

impl Penalty {
    pub fn of(self, time: f64) -> f64 {
        match self {
            Self::Power(1.0) => time,
            Self::Power(exponent) => libm::pow(time, exponent),
            Self::Exponential(base) => libm::pow(base, time),
            Self::Logarithm => libm::log1p(time),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Selector {
    strategy: Strategy,
    scores: Vec<f64>,
}

impl Selector {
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

    pub fn choose(&mut self) -> Option<usize> {
        let best =
            (0..self.scores.len()).min_by(|a, b| self.scores[*a].total_cmp(&self.scores[*b]))?;
        self.age(|server| server == best);
        Some(best)
    }

    pub fn answered(&mut self, server: usize, time: f64) {
        let score = &mut self.scores[server];
        *score = match self.strategy {
            Strategy::Bind4(penalty) => (*score + penalty.of(time)).min(LARGEST_SCORE),
            Strategy::Bind8 => ALPHA * time + (1.0 - ALPHA) * *score,
        };
    }

    /// For a lame or silent server, which counts as taking `timeout`. Without that floor a server
    /// that has never answered would keep BIND 8's score of zero.
    pub fn failed(&mut self, server: usize, timeout: f64) {
        match self.strategy {
            Strategy::Bind4(_) => self.answered(server, timeout),
            Strategy::Bind8 => {
                self.scores[server] = (BETA * self.scores[server].max(timeout)).min(LARGEST_SCORE)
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
                Strategy::Bind8 => *score *= GAMMA,
            }
        }
    }
}

impl Strategy {
    /// The share of `queries` that each server gets, if it always takes the same time.
    pub fn shares(self, times: &[f64], queries: usize) -> Vec<f64> {
        let (mut selector, mut counts) = (Selector::new(self, times.len()), vec![0.0; times.len()]);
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
        let number = |text: &str, above: f64| {
            text.parse()
                .ok()
                .filter(|number| *number > above && *number <= 100.0)
        };
        let name = text.to_ascii_lowercase();
        let penalty = match name
            .strip_prefix("bind4:")
            .map(|formula| formula.split_once('^').ok_or(formula))
        {
            None if name == "bind8" => return Ok(Self::Bind8),
            None => (name == "bind4").then_some(Penalty::Power(1.0)),
            Some(Ok(("x", exponent))) => number(exponent, 0.0).map(Penalty::Power),
            Some(Ok((base, "x"))) => number(base, 1.0).map(Penalty::Exponential),
            Some(other) => (other == Err("log")).then_some(Penalty::Logarithm),
        };
        penalty.map(Self::Bind4).ok_or_else(|| {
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
