//! TOML with errors that name the line and key, and the value forms that files share.

use crate::FileError;
use crate::text::line_of;
use serde::de::{self, DeserializeOwned, IntoDeserializer, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, marker::PhantomData, str::FromStr, time::Duration};

pub use ::toml::Spanned;

/// Parsing can take a hundred times a text's size in memory.
const LARGEST_BYTES: usize = 8 << 20;

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T, FileError> {
    if text.len() > LARGEST_BYTES {
        return Err(FileError::new(format!(
            "it is larger than the limit of {} MiB for TOML",
            LARGEST_BYTES >> 20
        )));
    }
    let located = |error: &::toml::de::Error| FileError {
        line: error.span().map(|span| line_of(text, span.start)),
        ..FileError::new(error.message().replace(" field `", " key `"))
    };
    let deserializer = ::toml::Deserializer::parse(text).map_err(|error| {
        let error = located(&error);
        let line = error.line.and_then(|line| text.lines().nth(line - 1));
        let cause = line
            .and_then(likely_cause)
            .map_or(error.cause.clone(), |hint| {
                format!("{}; {hint}", error.cause)
            });
        FileError {
            cause,
            key: line
                .and_then(|line| line.split_once('='))
                .map(|(key, _)| key.trim().into()),
            ..error
        }
    })?;
    serde_path_to_error::deserialize(deserializer).map_err(|error| {
        let names = error.path().iter().filter_map(|segment| match segment {
            // `Spanned` adds keys of its own, which start with a dollar sign.
            serde_path_to_error::Segment::Map { key } if !key.starts_with('$') => {
                Some(key.as_str())
            }
            _ => None,
        });
        let key = names.collect::<Vec<_>>().join(".");
        let mut error = located(error.inner());
        if error
            .line
            .and_then(|line| text.lines().nth(line - 1))
            .is_some_and(|line| line.trim() == format!("[{key}]"))
            && error.cause.contains("expected a sequence")
        {
            error.cause = format!("there can be several, so write [[{key}]]");
        }
        FileError {
            key: (!key.is_empty()).then_some(key),
            ..error
        }
    })
}

/// For slips that the parser's own words do not point to.
fn likely_cause(line: &str) -> Option<&'static str> {
    if line.contains('\u{a0}') {
        return Some("the line has a no-break space");
    }
    let is_comma = |three: &[u8]| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']);
    line.as_bytes()
        .windows(3)
        .any(is_comma)
        .then_some("TOML takes a decimal point, not a comma")
}

pub fn to_text(value: &impl Serialize) -> String {
    ::toml::to_string(value).unwrap_or_default()
}

/// An error about a value that was read well but cannot be used.
pub fn fault<T>(text: &str, value: &Spanned<T>, key: &str, cause: impl fmt::Display) -> FileError {
    FileError::at(line_of(text, value.span().start), cause).with_key(key)
}

/// A value written as a string, whose own parser words the error.
#[derive(Clone, Debug, PartialEq)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.trim()
            .parse()
            .map(Self)
            .map_err(|cause: T::Err| match cause.to_string() {
                cause if cause.contains(text.trim()) => de::Error::custom(cause),
                cause => de::Error::custom(format_args!("{text:?}: {cause}")),
            })
    }
}

impl<T: fmt::Display> Serialize for Parsed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// One string or a list of them.
#[derive(Clone, Debug, PartialEq)]
pub struct List<T>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany<T>(PhantomData<T>);

        impl<'de, T: FromStr<Err: fmt::Display>> Visitor<'de> for OneOrMany<T> {
            type Value = List<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a list of strings")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<List<T>, E> {
                Parsed::deserialize(text.into_deserializer()).map(|Parsed(value)| List(vec![value]))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<List<T>, A::Error> {
                let next = || items.next_element::<Parsed<T>>().transpose();
                std::iter::from_fn(next)
                    .map(|item| item.map(|item| item.0))
                    .collect::<Result<_, _>>()
                    .map(List)
            }
        }

        deserializer.deserialize_any(OneOrMany(PhantomData))
    }
}

/// A span such as `"1m 30s"`, or a number of seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span(pub Duration);

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = text
            .parse()
            .ok()
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let span = seconds.or_else(|| humantime::parse_duration(text).ok());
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
        Scalar::deserialize(deserializer)?
            .0
            .parse()
            .map_err(de::Error::custom)
    }
}

/// A string, number or boolean, as text.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar(pub String);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match ::toml::Value::deserialize(deserializer)? {
            ::toml::Value::String(text) => Ok(Self(text)),
            ::toml::Value::Array(_) | ::toml::Value::Table(_) => {
                Err(de::Error::custom("expected a string or a number"))
            }
            other => Ok(Self(other.to_string())),
        }
    }
}

/// `[latitude, longitude]`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Location(pub donar_core::geo::Position);

impl TryFrom<Vec<f64>> for Location {
    type Error = String;

    fn try_from(numbers: Vec<f64>) -> Result<Self, String> {
        match numbers[..] {
            [latitude, longitude] => (latitude, longitude)
                .try_into()
                .map(Self)
                .map_err(|cause| format!("{cause}")),
            _ => Err("a location is two numbers: [latitude, longitude]".into()),
        }
    }
}
