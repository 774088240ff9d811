//! The values that a zone file's words stand for.

use data_encoding::{BASE64, HEXUPPER_PERMISSIVE};
use std::str::FromStr;

/// The digits in an escape such as `\032`.
const ESCAPE_DIGITS: usize = 3;
/// The units of time, in seconds.
const UNITS: [(char, u32); 5] = [
    ('s', 1),
    ('m', 60),
    ('h', 3600),
    ('d', 86_400),
    ('w', 604_800),
];

/// The bytes that text with `\X` and `\DDD` stands for, each with whether it was escaped.
pub fn unescaped(text: &[u8]) -> impl Iterator<Item = Result<(u8, bool), String>> {
    let mut rest = text;
    std::iter::from_fn(move || {
        let byte = *rest.split_off_first()?;
        if byte != b'\\' {
            return Some(Ok((byte, false)));
        }
        // A backslash at the very end escapes nothing.
        let escaped = if rest.first()?.is_ascii_digit() {
            rest.split_off(..ESCAPE_DIGITS).and_then(decimal_byte)
        } else {
            rest.split_off_first().copied()
        };
        Some(escaped.map(|byte| (byte, true)).ok_or_else(|| {
            let text = String::from_utf8_lossy(text);
            format!("{text:?} has an escape that is not \\000 to \\255")
        }))
    })
}

fn decimal_byte(digits: &[u8]) -> Option<u8> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

/// The bytes of a string, without its quotation marks and with its escapes resolved.
pub fn string(word: &str) -> Result<Vec<u8>, String> {
    unescaped(unquoted(word).as_bytes())
        .map(|item| item.map(|(byte, _)| byte))
        .collect()
}

/// A word without its quotation marks.
pub fn unquoted(word: &str) -> &str {
    word.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(word)
}

/// A string in quotation marks, with escapes for all but printable ASCII.
pub fn quoted(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match byte {
            b'"' | b'\\' => text.extend(['\\', byte.into()]),
            b' '..=b'~' => text.push(byte.into()),
            _ => text.push_str(&format!("\\{byte:03}")),
        }
    }
    text.push('"');
    text
}

/// A string in wire form, with one byte for its length in front.
pub fn length_prefixed(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let length = u8::try_from(bytes.len()).map_err(|_| "a string may have at most 255 bytes")?;
    Ok([&[length], bytes].concat())
}

/// A decimal number that fits in `T`.
pub fn number<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse()
        .map_err(|_| format!("{text:?} is not a number in range"))
}

/// A TTL in seconds. It must fit in 31 bits (RFC 2181).
pub fn seconds(text: &str) -> Result<u32, String> {
    let seconds = period(text)?;
    match i32::try_from(seconds) {
        Ok(_) => Ok(seconds),
        Err(_) => Err(not_a_time(text)),
    }
}

/// A span of time such as `300` or `1h30m`, in seconds.
pub fn period(text: &str) -> Result<u32, String> {
    let sum = text
        .split_inclusive(|character: char| !character.is_ascii_digit())
        .try_fold(0_u32, |sum, term| sum.checked_add(term_seconds(term)?));
    sum.filter(|_| !text.is_empty())
        .ok_or_else(|| not_a_time(text))
}

/// A number with one unit, or with none.
fn term_seconds(term: &str) -> Option<u32> {
    for (letter, unit) in UNITS {
        if let Some(count) = term.strip_suffix([letter, letter.to_ascii_uppercase()]) {
            return count.parse::<u32>().ok()?.checked_mul(unit);
        }
    }
    term.parse().ok()
}

fn not_a_time(text: &str) -> String {
    format!("{text:?} is not a time such as 300, 5m or 1d")
}

/// The bytes of hexadecimal digits.
pub fn hex(digits: &str) -> Result<Vec<u8>, String> {
    HEXUPPER_PERMISSIVE
        .decode(digits.as_bytes())
        .map_err(|_| "the data is not hexadecimal".into())
}

/// The bytes of text in base64.
pub fn base64(text: &str) -> Result<Vec<u8>, String> {
    BASE64
        .decode(text.as_bytes())
        .map_err(|_| "the data is not base64".into())
}
