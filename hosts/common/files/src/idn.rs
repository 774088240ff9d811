//! Names as users type them, such as `bücher.example`, in the ASCII form that DNS has (IDNA).

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::str::FromStr;

/// The full stop, and those that East Asian keyboards type in its place.
const DOTS: [char; 4] = ['.', '\u{3002}', '\u{ff0e}', '\u{ff61}'];

/// Far longer than any name. Converting a label takes quadratic time.
const LONGEST_TEXT: usize = 2048;

/// The name with each label that is not ASCII in its `xn--` form. Other labels, such as `*` and
/// `_sip`, stay as they are, and so does a final dot.
pub fn to_ascii(name: &str) -> Result<Cow<'_, str>, String> {
    if name.is_ascii() {
        return Ok(name.into());
    }
    if name.len() > LONGEST_TEXT {
        return Err("the name is too long".into());
    }
    let labels: Option<Vec<String>> = name.split(DOTS).map(label_to_ascii).collect();
    match labels {
        Some(labels) => Ok(labels.join(".").into()),
        None => Err(format!("{name:?} has characters that a name cannot have")),
    }
}

fn label_to_ascii(label: &str) -> Option<String> {
    if label.is_ascii() {
        return Some(label.into());
    }
    let ascii = idna::domain_to_ascii(label).ok()?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    (!ascii.is_empty() && ascii.bytes().all(is_plain)).then_some(ascii)
}

/// Parses a name, a host with its port, or a URL, as a user typed it. It serves as a `value_parser`.
pub fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    let scheme_length = text.find("://").map_or(0, |at| at + "://".len());
    let (scheme, rest) = text.split_at(scheme_length);
    let (host, tail) = rest.split_at(rest.find([':', '/', '?', '#']).unwrap_or(rest.len()));
    let ascii = [scheme, &to_ascii(host)?, tail].concat();
    ascii.parse().map_err(|cause: T::Err| cause.to_string())
}

/// A name or URL whose host may be written in Unicode.
#[derive(Clone, Debug, PartialEq)]
pub struct Idn<T>(pub T);

impl<T: FromStr<Err: Display>> FromStr for Idn<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(text).map(Self)
    }
}

impl<T: Display> Display for Idn<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_unicode_labels_change() {
        for (typed, ascii) in [
            ("bücher.example", "xn--bcher-kva.example"),
            ("*.BU\u{308}CHER.Example.", "*.xn--bcher-kva.Example."),
            ("_sip.例え。テスト", "_sip.xn--r8jz45g.xn--zckzah"),
            ("faß.example", "xn--fa-hia.example"),
            ("*.مثال.example", "*.xn--mgbh0fb.example"),
        ] {
            assert_eq!(to_ascii(typed).unwrap(), ascii);
        }
        let url: String = parse("https://bücher.example:8443/ü").unwrap();
        assert_eq!(url, "https://xn--bcher-kva.example:8443/ü");
        for bad in ["a\u{a0}b.example", "\u{ad}.example", "ü/x", "\u{fffd}"] {
            assert!(to_ascii(bad).is_err(), "{bad}");
        }
    }
}
