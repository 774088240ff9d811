//! The study's algorithms and their names: a selector, then optionally `-alarm2` and a TTL rule.

use crate::{Invalid, invalid, require};
use alloc::string::{String, ToString};
use core::{fmt, str::FromStr};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Algorithm {
    pub selector: Selector,
    /// A strained server counts as half its size.
    pub two_alarms: bool,
    pub ttl: TtlRule,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    Random,
    Drr,
    Drr2,
    Prr,
    Prr2,
    Dal,
    Mrl,
    RestrictedRr2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TtlRule {
    Constant,
    /// Shorter with each overloaded server.
    Variable,
    /// Inverse to the rate of the domain's class. With no number of classes, each domain is one.
    Adaptive {
        classes: Option<u8>,
        by_capacity: bool,
    },
}

/// A name comes before any that it starts with.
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
        let (two_alarms, rest) = rest
            .strip_prefix("-alarm2")
            .map_or((false, rest), |rest| (true, rest));
        require!(
            !two_alarms || !matches!(selector, Selector::Random | Selector::Drr | Selector::Drr2),
            "{text:?}: a second alarm lowers a capacity, which this selector ignores"
        );
        let ttl = match (rest, rest.strip_prefix("-ttl/")) {
            ("", _) => TtlRule::Constant,
            ("-varttl", _) => TtlRule::Variable,
            (_, Some(rule)) => {
                let (by_capacity, count) = rule
                    .strip_prefix("s_")
                    .map_or((false, rule), |count| (true, count));
                let number = || {
                    count
                        .parse()
                        .ok()
                        .filter(|count| *count > 0)
                        .ok_or_else(unknown)
                };
                TtlRule::Adaptive {
                    classes: (count != "k").then(number).transpose()?,
                    by_capacity,
                }
            }
            _ => return Err(unknown()),
        };
        Ok(Self {
            selector,
            two_alarms,
            ttl,
        })
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let selector = SELECTORS
            .iter()
            .find(|(_, selector)| *selector == self.selector)
            .ok_or(fmt::Error)?
            .0;
        write!(
            f,
            "{selector}{}",
            if self.two_alarms { "-alarm2" } else { "" }
        )?;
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
