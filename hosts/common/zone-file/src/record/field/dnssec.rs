//! The fields of keys, digests and signatures.

use super::basic::{Hex, Number, Optional};
use super::{Field, Outcome, Parser, Printer, bits_in, ensure, set_bit};
use crate::record::codes::{Codes, KEY_FLAGS, look_up};
use crate::record::words::{base64, hex, length_prefixed, number};
use data_encoding::{BASE32_DNSSEC, BASE64, HEXLOWER};
use jiff::{Timestamp, civil::DateTime, tz::Offset};
use std::collections::BTreeMap;

/// The number of a digest's algorithm, and then the digest.
pub struct Digest(
    /// The algorithms' names.
    pub Codes,
    /// The lengths of the known algorithms' digests.
    pub &'static [(u8, usize)],
    /// The least length of any other's.
    pub usize,
);

impl Field for Digest {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        Number::named(1, self.0).parse(parser)?;
        Hex.parse(parser)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let Self(_, lengths, least) = self;
        let algorithm = printer.byte()?;
        let length = printer.rest.len();
        if let Some((_, expected)) = lengths.iter().find(|(known, _)| *known == algorithm)
            && length != *expected
        {
            return Err(format!(
                "the digest must have {expected} bytes, not {length}"
            ));
        }
        ensure(length >= *least, "the digest is too short")?;
        printer.put(algorithm)?;
        Optional(Hex).print(printer)
    }
}

/// A key's flags: a decimal or hexadecimal number, or names such as `ZONE|KSK`.
pub struct KeyFlags;

impl KeyFlags {
    const STRONGEST_SIGNATORY: u16 = 15;

    fn value_of(part: &str) -> Option<u16> {
        let part = part.to_ascii_uppercase();
        if let Some(digits) = part.strip_prefix("0X") {
            return u16::from_str_radix(digits, 16).ok();
        }
        if let Some(strength) = part.strip_prefix("SIG") {
            let strength = strength.parse().ok();
            return strength.filter(|strength| *strength <= Self::STRONGEST_SIGNATORY);
        }
        let named = look_up(KEY_FLAGS, &part).map(|flag| flag as u16);
        named.or_else(|| part.parse().ok())
    }
}

impl Field for KeyFlags {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let mut flags = 0;
        for part in word.split('|') {
            flags |=
                Self::value_of(part).ok_or_else(|| format!("{word:?} is not a key's flags"))?;
        }
        parser.put(flags.to_be_bytes())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        Number::plain(2).print(printer)
    }
}

/// A moment, as `YYYYMMDDHHMMSS` in UTC or as seconds since 1970. It wraps around after 32 bits.
pub struct Time;

impl Time {
    const DATE_DIGITS: usize = 14;

    fn seconds_of_date(word: &str) -> Option<u32> {
        let pair = |at: usize| word.get(at..at + 2)?.parse::<i8>().ok();
        let year = word.get(..4)?.parse().ok()?;
        let date = DateTime::new(year, pair(4)?, pair(6)?, pair(8)?, pair(10)?, pair(12)?, 0);
        let moment = Offset::UTC.to_timestamp(date.ok()?).ok()?;
        Some(moment.as_second() as u32)
    }
}

impl Field for Time {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let seconds = match word.len() {
            Self::DATE_DIGITS => Self::seconds_of_date(word),
            _ => word.parse().ok(),
        };
        let seconds = seconds.ok_or_else(|| format!("{word:?} is not a date as YYYYMMDDHHMMSS"))?;
        parser.put(seconds.to_be_bytes())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let moment = Timestamp::from_second(printer.u32()?.into());
        let date = Offset::UTC.to_datetime(moment.map_err(|cause| cause.to_string())?);
        printer.put(format_args!(
            "{}{:02}{:02}{:02}{:02}{:02}",
            date.year(),
            date.month(),
            date.day(),
            date.hour(),
            date.minute(),
            date.second()
        ))
    }
}

/// A record's type. The table of types supplies the functions between names and numbers.
pub struct Kind(pub fn(&str) -> Option<u16>, pub fn(u16) -> String);

impl Kind {
    pub(super) fn number_of(&self, word: &str) -> Result<u16, String> {
        let kind = self.0(word).or_else(|| word.parse().ok());
        kind.ok_or_else(|| format!("{word:?} is not a record type"))
    }
}

impl Field for Kind {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let kind = self.number_of(parser.word()?)?;
        parser.put(kind.to_be_bytes())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let kind = printer.u16()?;
        printer.put(self.1(kind))
    }
}

/// A set of types, as a bitmap for each window of 256 that has any (RFC 4034).
pub struct KindBitmap(pub Kind);

impl KindBitmap {
    const WINDOW_BYTES: usize = 32;
}

impl Field for KindBitmap {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let mut windows: BTreeMap<u8, Vec<u8>> = BTreeMap::new();
        for word in parser.rest() {
            let [window, bit] = self.0.number_of(word)?.to_be_bytes();
            set_bit(windows.entry(window).or_default(), bit.into());
        }
        for (window, bitmap) in windows {
            parser.put([window])?;
            parser.put(length_prefixed(&bitmap)?)?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let Self(Kind(_, name_of)) = self;
        let mut previous = None;
        while !printer.rest.is_empty() {
            let window = printer.byte()?;
            let bitmap = printer.string()?;
            let is_trimmed = bitmap.last().is_some_and(|last| *last != 0);
            let is_sound = is_trimmed && bitmap.len() <= Self::WINDOW_BYTES;
            ensure(is_sound && previous < Some(window), "its bitmap is unsound")?;
            previous = Some(window);
            for bit in bits_in(bitmap) {
                printer.put(name_of(u16::from_be_bytes([window, bit as u8])))?;
            }
        }
        Ok(())
    }

    fn is_optional(&self) -> bool {
        true
    }
}

/// The salt of NSEC3 in hexadecimal digits, or `-` for none.
pub struct Salt;

impl Field for Salt {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let salt = match parser.word()? {
            "-" => Vec::new(),
            digits => hex(digits)?,
        };
        parser.put(length_prefixed(&salt)?)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        match printer.string()? {
            [] => printer.put("-"),
            salt => printer.put(HEXLOWER.encode(salt)),
        }
    }
}

/// The hash of the next name in an NSEC3 record, in base32.
pub struct HashedName;

impl Field for HashedName {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let hash = BASE32_DNSSEC.decode(parser.word()?.as_bytes());
        parser.put(length_prefixed(
            &hash.map_err(|_| "the hash is not base32")?,
        )?)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let hash = printer.string()?;
        ensure(!hash.is_empty(), "the hash is empty")?;
        printer.put(BASE32_DNSSEC.encode(hash))
    }
}

/// In a HIP record: the key's algorithm, the host's tag, and its key (RFC 8005).
pub struct HostIdentity;

impl Field for HostIdentity {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let algorithm: u8 = number(parser.word()?)?;
        let tag = hex(parser.word()?)?;
        let key = base64(parser.word()?)?;
        let tag_length = u8::try_from(tag.len()).map_err(|_| "the tag is too long")?;
        let key_length = u16::try_from(key.len()).map_err(|_| "the key is too long")?;
        parser.put([tag_length, algorithm])?;
        parser.put(key_length.to_be_bytes())?;
        parser.put([tag, key].concat())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let [tag_length, algorithm] = printer.array()?;
        let key_length = printer.u16()?;
        ensure(tag_length > 0 && key_length > 0, "the tag or key is empty")?;
        let tag = HEXLOWER.encode(printer.take(tag_length.into())?);
        let key = BASE64.encode(printer.take(key_length.into())?);
        printer.put(format_args!("{algorithm} {tag} {key}"))
    }
}
