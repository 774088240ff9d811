//! The study's algorithms and their names: a selector, then optionally `-alarm2` and a TTL rule.

use crate::{Invalid, invalid, require};
use alloc::string::{String, ToString};
use core::{fmt, str::FromStr};
use serde::{Deserialize, Serialize};

/// One of the study's algorithms. It is read and written by its name, such as `drr2-ttl/s_k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Algorithm {
    /// How a server is chosen.
    pub selector: Selector,
    /// Whether a strained server counts as half its size.
    pub two_alarms: bool,
    /// How long the answer may be cached.
    pub ttl: TtlRule,
}

/// How a scheduler chooses a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    /// Any server, with equal chances.
    Random,
    /// Deterministic round robin: each server in turn.
    Drr,
    /// [`Drr`](Self::Drr) with separate turns for hot domains.
    Drr2,
    /// Probabilistic round robin: a server takes its turn with a chance in proportion to its
    /// capacity.
    Prr,
    /// [`Prr`](Self::Prr) with separate turns for hot domains.
    Prr2,
    /// Dynamically accumulated load: the server with the least load ever assigned.
    Dal,
    /// Minimum residual load: the server with the least load still to come.
    Mrl,
    /// [`Prr2`](Self::Prr2) with hot domains only on the largest servers.
    RestrictedRr2,
}

/// How a scheduler sets the TTL of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TtlRule {
    /// Always the usual TTL.
    Constant,
    /// Shorter with each overloaded server.
    Variable,
    /// Inverse to the rate of the domain's class.
    Adaptive {
        /// How many classes the domains are sorted into. With no number, each domain is one.
        classes: Option<u8>,
        /// Whether the TTL is also in proportion to the server's capacity.
        by_capacity: bool,
    },
}

/// Each selector's name. A name comes before any that it starts with.
const SELECTORS: [(&str, Selector); 8] = [
    ("random", Selector::Random),
    ("drr2", Selector::Drr2),
    ("drr", Selector::Drr),
    ("prr2", Selector::Prr2),
    ("prr", Selector::Prr),
    ("dal", Selector::Dal),
    ("mrl", Selector::Mrl),
    ("restricted-rr2", Selector::RestrictedRr2),
];

impl Selector {
    /// Whether it chooses large and small servers equally often.
    pub(super) fn ignores_capacity(self) -> bool {
        matches!(self, Self::Random | Self::Drr | Self::Drr2)
    }
}

impl TtlRule {
    /// Reads the end of an algorithm's name, such as `-ttl/s_2`.
    fn from_suffix(suffix: &str) -> Option<Self> {
        match suffix {
            "" => Some(Self::Constant),
            "-varttl" => Some(Self::Variable),
            _ => {
                let (by_capacity, count) = strip_flag(suffix.strip_prefix("-ttl/")?, "s_");
                let classes = match count {
                    "k" => None,
                    _ => Some(count.parse().ok().filter(|count| *count > 0)?),
                };
                Some(Self::Adaptive {
                    classes,
                    by_capacity,
                })
            }
        }
    }
}

/// Whether `text` starts with `flag`, and the text without it.
fn strip_flag<'a>(text: &'a str, flag: &str) -> (bool, &'a str) {
    match text.strip_prefix(flag) {
        Some(rest) => (true, rest),
        None => (false, text),
    }
}

impl FromStr for Algorithm {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let unknown = || {
            invalid!(
                "{text:?} is not random, drr, drr2, prr, prr2, dal, mrl or restricted-rr2, then optionally -alarm2, \
                 then optionally -varttl, -ttl/k, -ttl/s_k, -ttl/2, -ttl/s_2 or another number of classes"
            )
        };
        let name = text.to_ascii_lowercase();
        let found = SELECTORS
            .iter()
            .find_map(|(word, selector)| Some((*selector, name.strip_prefix(word)?)));
        let (selector, rest) = found.ok_or_else(unknown)?;
        let (two_alarms, rest) = strip_flag(rest, "-alarm2");
        require!(
            !(two_alarms && selector.ignores_capacity()),
            "{text:?}: a second alarm lowers a capacity, which this selector ignores"
        );
        let ttl = TtlRule::from_suffix(rest).ok_or_else(unknown)?;
        Ok(Self {
            selector,
            two_alarms,
            ttl,
        })
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, _) = SELECTORS
            .iter()
            .find(|(_, selector)| *selector == self.selector)
            .ok_or(fmt::Error)?;
        f.write_str(name)?;
        if self.two_alarms {
            f.write_str("-alarm2")?;
        }
        match self.ttl {
            TtlRule::Constant => Ok(()),
            TtlRule::Variable => f.write_str("-varttl"),
            TtlRule::Adaptive {
                classes,
                by_capacity,
            } => {
                let count = classes.map_or("k".into(), |count| count.to_string());
                write!(f, "-ttl/{}{count}", if by_capacity { "s_" } else { "" })
            }
        }
    }
}

impl TryFrom<String> for Algorithm {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<Algorithm> for String {
    fn from(algorithm: Algorithm) -> Self {
        algorithm.to_string()
    }
}
