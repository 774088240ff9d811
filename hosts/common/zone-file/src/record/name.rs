//! Names, between text and uncompressed wire form. They keep their letter case.

use super::words::{unescaped, unquoted};
use donar_core::name::Key;

/// The root's name in wire form.
pub const ROOT: &[u8] = &[0];
const LONGEST_LABEL: u8 = 63;
const LONGEST_NAME: usize = 255;

/// A name in wire form. One without a final dot is relative to `origin`, which `@` stands for.
pub fn parse(text: &str, origin: Option<&[u8]>) -> Result<Vec<u8>, String> {
    let origin =
        || origin.ok_or_else(|| format!("{text:?} is relative, but no $ORIGIN comes before it"));
    let malformed =
        || format!("{text:?} is not a name: labels have 1 to 63 bytes, and names up to 255");
    let text = match unquoted(text) {
        "@" => return Ok(origin()?.into()),
        "." => return Ok(ROOT.into()),
        "" => return Err(malformed()),
        text => donar_files::idn::to_ascii(text)?,
    };

    let mut wire = Vec::with_capacity(text.len() + 2);
    // Where the length of the current label is.
    let mut length_at = 0;
    wire.push(0);
    for item in unescaped(text.as_bytes()) {
        let (byte, is_escaped) = item?;
        let is_dot = byte == b'.' && !is_escaped;
        match wire[length_at] {
            0 if is_dot => return Err(malformed()),
            _ if is_dot => {
                length_at = wire.len();
                wire.push(0);
            }
            LONGEST_LABEL => return Err(malformed()),
            _ => {
                wire[length_at] += 1;
                wire.push(byte);
            }
        }
    }
    let has_final_dot = wire[length_at] == 0;
    if !has_final_dot {
        wire.extend(origin()?);
    }
    if wire.len() > LONGEST_NAME {
        return Err(malformed());
    }
    Ok(wire)
}

/// The key of a name in wire form. No label's length is a capital letter's code.
pub fn key(mut wire: Vec<u8>) -> Key {
    wire.make_ascii_lowercase();
    Key::from(wire.as_slice())
}

/// The text of the name that `wire` starts with, and the name's length in wire form.
pub fn print(wire: &[u8]) -> Option<(String, usize)> {
    let mut text = String::new();
    let mut rest = wire;
    loop {
        let length = *rest.split_off_first()?;
        if length == 0 {
            break;
        }
        if length > LONGEST_LABEL {
            return None;
        }
        for &byte in rest.split_off(..usize::from(length))? {
            match byte {
                b'.' | b'\\' | b'"' | b'(' | b')' | b';' | b'@' | b'$' => {
                    text.extend(['\\', byte.into()]);
                }
                b'!'..=b'~' => text.push(byte.into()),
                _ => text.push_str(&format!("\\{byte:03}")),
            }
        }
        text.push('.');
    }
    if text.is_empty() {
        text.push('.');
    }
    let length = wire.len() - rest.len();
    (length <= LONGEST_NAME).then_some((text, length))
}
