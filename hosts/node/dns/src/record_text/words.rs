//! The values that a zone file's words stand for.

use data_encoding::HEXUPPER_PERMISSIVE;
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::BinEncodable;
use hickory_proto::serialize::txt::parse_ttl;
use std::str::FromStr;

/// The digits in an escape such as `\032`.
const ESCAPE_DIGITS: usize = 3;

/// A name. One without a final dot is relative to `origin`, and `@` is the origin itself.
pub fn parse_name(text: &str, origin: Option<&Name>) -> Result<Name, String> {
    let origin =
        || origin.ok_or_else(|| format!("{text:?} is relative, but no $ORIGIN comes before it"));
    if text == "@" {
        return origin().cloned();
    }
    if text == "." {
        return Ok(Name::root());
    }
    if !text.is_ascii() {
        return Err(format!("{text:?} is not ASCII; write it in its xn-- form"));
    }
    let mut labels = unescape(text.as_bytes(), Some(b'.'))?;
    let has_final_dot = labels.last().is_some_and(Vec::is_empty);
    if has_final_dot {
        labels.pop();
    } else {
        labels.extend(origin()?.iter().map(<[u8]>::to_vec));
    }
    Name::from_labels(labels.iter().map(Vec::as_slice)).map_err(|_| {
        format!("{text:?} is not a name: labels have 1 to 63 bytes, and names up to 255")
    })
}

/// As [`parse_name`], in wire form.
pub fn name_bytes(text: &str, origin: Option<&Name>) -> Result<Vec<u8>, String> {
    parse_name(text, origin)?
        .to_bytes()
        .map_err(|cause| cause.to_string())
}

/// The bytes of a string, without its quotation marks and with its escapes resolved.
pub fn string(word: &str) -> Result<Vec<u8>, String> {
    Ok(unescape(unquoted(word).as_bytes(), None)?.concat())
}

/// A string in wire form, with one byte for its length in front.
pub fn length_prefixed(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let length = u8::try_from(bytes.len()).map_err(|_| "a string may have at most 255 bytes")?;
    Ok([&[length], bytes].concat())
}

/// Resolves `\X` and `\DDD`, and splits at each separator that is not escaped.
pub fn unescape(text: &[u8], separator: Option<u8>) -> Result<Vec<Vec<u8>>, String> {
    let mut parts = Vec::new();
    let mut part = Vec::new();
    let mut rest = text;
    while let Some(&byte) = rest.split_off_first() {
        match (byte, rest) {
            (b'\\', [b'0'..=b'9', ..]) => {
                let digits = rest.split_off(..ESCAPE_DIGITS);
                let Some(code) = digits.and_then(decimal_byte) else {
                    return Err(format!(
                        "{:?} has an escape that is not \\000 to \\255",
                        String::from_utf8_lossy(text)
                    ));
                };
                part.push(code);
            }
            (b'\\', [escaped, after @ ..]) => {
                part.push(*escaped);
                rest = after;
            }
            // A backslash at the very end escapes nothing.
            (b'\\', []) => {}
            _ if Some(byte) == separator => {
                parts.push(part);
                part = Vec::new();
            }
            _ => part.push(byte),
        }
    }
    parts.push(part);
    Ok(parts)
}

fn decimal_byte(digits: &[u8]) -> Option<u8> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

fn unquoted(word: &str) -> &str {
    word.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(word)
}

/// A decimal number that fits in `T`.
pub fn number<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse()
        .map_err(|_| format!("{text:?} is not a number in range"))
}

/// A TTL or another span of time, in seconds. It must fit in 31 bits (RFC 2181).
pub fn seconds(text: &str) -> Result<u32, String> {
    parse_ttl(text)
        .ok()
        .filter(|seconds| i32::try_from(*seconds).is_ok())
        .ok_or_else(|| format!("{text:?} is not a time such as 300, 5m or 1d"))
}

/// The bytes of hexadecimal digits, which may be spread over several words.
pub fn hex(words: &[&str]) -> Result<Vec<u8>, String> {
    HEXUPPER_PERMISSIVE
        .decode(words.concat().as_bytes())
        .map_err(|_| "the data is not hexadecimal".into())
}
