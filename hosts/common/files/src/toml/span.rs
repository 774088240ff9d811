//! Spans of time, as files and flags write them.

use super::values::Scalar;
use crate::FileError;
use crate::text::line_of;
use ::toml::de::{DeTable, DeValue};
use serde::{Deserialize, Deserializer, de};
use std::{fmt, str::FromStr, time::Duration};

/// The month of 30.44 days that `1M` stands for.
const MONTH_SECONDS: u64 = 2_630_016;
/// How the keys of spans end, in every kind of file.
const KEY_ENDINGS: [&str; 5] = ["ttl", "lifetime", "interval", "timeout", "delay"];
/// The tables whose keys are the user's own.
const FREE_TABLES: [&str; 2] = ["tags", "headers"];

/// A span such as `"1m 30s"` or `"1H"`, or a number of seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span(pub Duration);

impl Span {
    /// What to tell someone who may have meant minutes.
    pub const MONTH_HINT: &str = "1M is a month, and 1m is a minute";

    /// A warning, if the text is a span that counts months with a bare `M`.
    pub fn month_warning(text: &str) -> Option<String> {
        let has_months = units(text).any(|unit| unit == "M") && !m_is_for_minutes(text);
        (has_months && text.parse::<Self>().is_ok())
            .then(|| format!("{text:?} counts months: {}", Self::MONTH_HINT))
    }

    pub(crate) fn is_whole_months(self) -> bool {
        self.0.as_secs().is_multiple_of(MONTH_SECONDS)
    }
}

fn units(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphabetic())
}

/// A span in capitals such as `1H30M` is written as in a zone file, where `M` is for minutes.
fn m_is_for_minutes(text: &str) -> bool {
    units(text).any(|unit| matches!(unit, "H" | "S"))
}

/// Puts every unit in lower case, but for an `M` that stands for months.
fn in_lower_case(text: &str) -> String {
    let keeps_m = !m_is_for_minutes(text);
    let mut lowered = String::new();
    for piece in text.split_inclusive(|letter: char| !letter.is_alphabetic()) {
        if keeps_m && units(piece).next() == Some("M") {
            lowered.push_str(piece);
        } else {
            lowered.push_str(&piece.to_ascii_lowercase());
        }
    }
    lowered
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = text
            .parse()
            .ok()
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let span = seconds.or_else(|| humantime::parse_duration(&in_lower_case(text)).ok());
        span.map(Self)
            .ok_or_else(|| format!("{text:?} is not a span of time such as 500ms, 30s or 2h"))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Scalar(text) = Scalar::deserialize(deserializer)?;
        text.parse().map_err(de::Error::custom)
    }
}

/// A [`Span::month_warning`] for each span in a TOML document that calls for one.
pub fn month_warnings(text: &str) -> Vec<FileError> {
    let mut warnings = Vec::new();
    if let Ok(document) = DeTable::parse(text) {
        find_months(text, document.get_ref(), "", &mut warnings);
    }
    warnings
}

/// `prefix` is the table's own key, with a final dot.
fn find_months(text: &str, table: &DeTable<'_>, prefix: &str, warnings: &mut Vec<FileError>) {
    for (name, value) in table.iter() {
        let name: &str = name.get_ref();
        if FREE_TABLES.contains(&name) {
            continue;
        }
        let key = format!("{prefix}{name}");
        let inner_tables: Vec<&DeTable<'_>> = match value.get_ref() {
            DeValue::Array(items) => {
                let tables = items.iter().filter_map(|item| item.get_ref().as_table());
                tables.collect()
            }
            other => other.as_table().into_iter().collect(),
        };
        for inner in inner_tables {
            find_months(text, inner, &format!("{key}."), warnings);
        }
        if KEY_ENDINGS.iter().any(|ending| name.ends_with(ending))
            && let Some(warning) = value.get_ref().as_str().and_then(Span::month_warning)
        {
            let line = line_of(text, value.span().start);
            warnings.push(FileError::at(line, warning).with_key(key));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_in_any_case_and_only_a_bare_m_is_a_month() {
        for (text, seconds, warns) in [
            ("1H", 3600, false),
            ("30S", 30, false),
            ("1W 2D", 9 * 86_400, false),
            ("5 MIN", 300, false),
            ("2000MS", 2, false),
            ("1H30M", 5400, false),
            ("1m", 60, false),
            ("1Month", MONTH_SECONDS, false),
            ("1M", MONTH_SECONDS, true),
            ("2M 1h", 2 * MONTH_SECONDS + 3600, true),
        ] {
            assert_eq!(text.parse(), Ok(Span(Duration::from_secs(seconds))));
            assert_eq!(Span::month_warning(text).is_some(), warns, "{text}");
        }
    }

    #[test]
    fn only_the_keys_of_spans_are_warned_of() {
        let text = "name = '1M'\n[[replica]]\ntags = { ttl = '1M' }\ncheck = { interval = '5M' }";
        let warnings: Vec<String> = month_warnings(text).iter().map(|w| w.to_string()).collect();
        let expected = "line 4: replica.check.interval: \"5M\" counts months: \
                        1M is a month, and 1m is a minute";
        assert_eq!(warnings, [expected]);
    }
}
