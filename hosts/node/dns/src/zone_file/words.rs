//! The values that a zone file's words stand for.

use data_encoding::HEXUPPER_PERMISSIVE;
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::BinEncodable;
use std::str::FromStr;

pub fn parse_name(text: &str, origin: Option<&Name>) -> Result<Name, String> {
    let origin =
        || origin.ok_or_else(|| format!("{text:?} is relative, but no $ORIGIN comes before it"));
    match text {
        "@" => return origin().cloned(),
        "." => return Ok(Name::root()),
        _ if !text.is_ascii() => {
            return Err(format!("{text:?} is not ASCII; write it in its xn-- form"));
        }
        _ => {}
    }
    let mut labels = unescape(text.as_bytes(), Some(b'.'))?;
    if labels.pop_if(|last| last.is_empty()).is_none() {
        labels.extend(origin()?.iter().map(<[u8]>::to_vec));
    }
    Name::from_labels(labels.iter().map(Vec::as_slice)).map_err(|_| {
        format!("{text:?} is not a name: labels have 1 to 63 bytes, and names up to 255")
    })
}

pub fn name_bytes(text: &str, origin: Option<&Name>) -> Result<Vec<u8>, String> {
    parse_name(text, origin)?
        .to_bytes()
        .map_err(|cause| cause.to_string())
}

pub fn string(word: &str) -> Result<Vec<u8>, String> {
    Ok(unescape(unquoted(word).as_bytes(), None)?.concat())
}

/// With its length in front.
pub fn counted(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let length = u8::try_from(bytes.len()).map_err(|_| "a string may have at most 255 bytes")?;
    Ok([&[length], bytes].concat())
}

/// Resolves `\X` and `\DDD`, and splits at each separator that is not escaped.
pub fn unescape(text: &[u8], separator: Option<u8>) -> Result<Vec<Vec<u8>>, String> {
    let (mut parts, mut part, mut rest) = (Vec::new(), Vec::new(), text);
    while let Some(byte) = rest.split_off_first() {
        match (*byte, rest) {
            (b'\\', [b'0'..=b'9', ..]) => {
                let code = rest
                    .split_off(..3)
                    .and_then(|digits| std::str::from_utf8(digits).ok()?.parse::<u8>().ok());
                part.push(code.ok_or_else(|| {
                    format!(
                        "{:?} has an escape that is not \\000 to \\255",
                        String::from_utf8_lossy(text)
                    )
                })?);
            }
            (b'\\', _) => part.extend(rest.split_off_first()),
            _ if Some(*byte) == separator => parts.push(std::mem::take(&mut part)),
            _ => part.push(*byte),
        }
    }
    parts.push(part);
    Ok(parts)
}

fn unquoted(word: &str) -> &str {
    word.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(word)
}

pub fn number<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse()
        .map_err(|_| format!("{text:?} is not a number in range"))
}

pub fn hex(words: &[&str]) -> Result<Vec<u8>, String> {
    HEXUPPER_PERMISSIVE
        .decode(words.concat().as_bytes())
        .map_err(|_| "the data is not hexadecimal".into())
}
