//! Reads TOML, with errors that name the line and the key.

mod portion;
mod span;
mod values;

pub use ::toml::Spanned;
pub use portion::Portion;
pub use span::{Span, month_warnings};
pub use values::{List, Location, Parsed, Scalar};

use crate::FileError;
use crate::text::line_of;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use std::fmt;

/// Parsing can take a hundred times a text's size in memory.
const LARGEST_BYTES: usize = 8 << 20;

/// Reads a whole TOML document.
pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T, FileError> {
    if text.len() > LARGEST_BYTES {
        return Err(FileError::new(format!(
            "it is larger than the limit of {} MiB for TOML",
            LARGEST_BYTES >> 20
        )));
    }
    let deserializer =
        ::toml::Deserializer::parse(text).map_err(|error| syntax_error(text, &error))?;
    serde_path_to_error::deserialize(deserializer).map_err(|error| content_error(text, &error))
}

/// The parser's error with its line, and with serde's "field" put as TOML's "key".
fn located(text: &str, error: &::toml::de::Error) -> FileError {
    FileError {
        line: error.span().map(|span| line_of(text, span.start)),
        ..FileError::new(error.message().replace(" field `", " key `"))
    }
}

fn faulty_line<'a>(text: &'a str, error: &FileError) -> Option<&'a str> {
    text.lines().nth(error.line? - 1)
}

/// The error for text that is not TOML. The key is taken from the faulty line.
fn syntax_error(text: &str, error: &::toml::de::Error) -> FileError {
    let mut error = located(text, error);
    let Some(line) = faulty_line(text, &error) else {
        return error;
    };
    if let Some(hint) = likely_cause(line) {
        error.cause = format!("{}; {hint}", error.cause);
    }
    error.key = line.split_once('=').map(|(key, _)| key.trim().into());
    error
}

/// The error for TOML that has the wrong keys or values.
fn content_error(text: &str, error: &serde_path_to_error::Error<::toml::de::Error>) -> FileError {
    let names = error.path().iter().filter_map(|segment| match segment {
        // `Spanned` adds keys of its own, which start with a dollar sign.
        Segment::Map { key } if !key.starts_with('$') => Some(key.as_str()),
        _ => None,
    });
    let key = names.collect::<Vec<_>>().join(".");
    let mut error = located(text, error.inner());
    let has_single_brackets =
        faulty_line(text, &error).is_some_and(|line| line.trim() == format!("[{key}]"));
    if has_single_brackets && error.cause.contains("expected a sequence") {
        error.cause = format!("there can be several, so write [[{key}]]");
    }
    error.key = (!key.is_empty()).then_some(key);
    error
}

/// A hint for slips that the parser's own words do not point to.
fn likely_cause(line: &str) -> Option<&'static str> {
    if line.contains('\u{a0}') {
        return Some("the line has a no-break space");
    }
    if line.trim_end().ends_with('%') && !line.contains(['"', '\'']) {
        return Some("a percentage needs quotes, as in \"40%\"");
    }
    let is_comma = |three: &[u8]| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']);
    line.as_bytes()
        .windows(3)
        .any(is_comma)
        .then_some("TOML takes a decimal point, not a comma")
}

/// A value as a TOML document, which is empty if TOML cannot hold the value.
pub fn to_text(value: &impl Serialize) -> String {
    ::toml::to_string(value).unwrap_or_default()
}

/// An error about a value that was read well but cannot be used.
pub fn fault<T>(text: &str, value: &Spanned<T>, key: &str, cause: impl fmt::Display) -> FileError {
    FileError::at(line_of(text, value.span().start), cause).with_key(key)
}
