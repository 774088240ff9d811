//! Weights and tolerances, which may be written as percentages.

use serde::de::{self, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};
use std::{fmt, str::FromStr};

/// A plain number, or a percentage such as `"40%"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Portion {
    Number(f64),
    Percent(f64),
}

impl Portion {
    /// A percentage as a fraction of 1, and a number as it is.
    pub fn fraction(self) -> f64 {
        match self {
            Self::Number(number) => number,
            Self::Percent(percent) => percent / 100.0,
        }
    }

    /// The weight that this stands for beside other replicas' plain weights. So 40% is 40 beside a
    /// weight of 60, and 0.4 beside one of 0.6 or none.
    pub fn weight_beside(self, mut others: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::Percent(percent) if others.any(|weight| weight > 1.0) => percent,
            _ => self.fraction(),
        }
    }

    /// The number, unless it is a percentage.
    pub fn plain(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Percent(_) => None,
        }
    }
}

impl FromStr for Portion {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let portion = match text.trim().strip_suffix('%') {
            Some(percent) => percent.trim_end().parse().map(Self::Percent),
            None => text.trim().parse().map(Self::Number),
        };
        portion.map_err(|_| format!("{text:?} is not a number, or a percentage such as 40%"))
    }
}

impl<'de> Deserialize<'de> for Portion {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrText)
    }
}

struct NumberOrText;

impl Visitor<'_> for NumberOrText {
    type Value = Portion;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or a percentage such as \"40%\"")
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Portion, E> {
        Ok(Portion::Number(number))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Portion, E> {
        Ok(Portion::Number(number as f64))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Portion, E> {
        Ok(Portion::Number(number as f64))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Portion, E> {
        text.parse()
            .map_err(|_| E::invalid_type(Unexpected::Str(text), &self))
    }
}
