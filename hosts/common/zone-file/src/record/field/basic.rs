//! The fields that most types are made of: numbers, names, strings and bytes.

use super::{Field, Outcome, Parser, Printer, ensure};
use crate::record::codes::{Codes, look_up};
use crate::record::name;
use crate::record::words::{base64, hex, length_prefixed, number, period, quoted, string};
use data_encoding::{BASE64, HEXLOWER};

/// The most bytes in one string, whose length is a single byte.
const LONGEST_STRING: usize = 255;

/// An unsigned number of 1 to 4 bytes, for which there may be names.
pub struct Number {
    bytes: usize,
    names: Codes,
}

impl Number {
    pub const fn plain(bytes: usize) -> Self {
        Self::named(bytes, &[])
    }

    pub const fn named(bytes: usize, names: Codes) -> Self {
        Self { bytes, names }
    }
}

impl Field for Number {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let value: u32 = look_up(self.names, word).map_or_else(|| number(word), Ok)?;
        let bytes = value.to_be_bytes();
        let (excess, used) = bytes.split_at(bytes.len() - self.bytes);
        if excess.iter().any(|byte| *byte != 0) {
            return Err(format!("{word:?} is not a number in range"));
        }
        parser.put(used)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let bytes = printer.take(self.bytes)?.iter();
        printer.put(bytes.fold(0, |value, byte| (value << 8) | u32::from(*byte)))
    }
}

/// A span of time, which may be written with units.
pub struct Period;

impl Field for Period {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let seconds = period(parser.word()?)?;
        parser.put(seconds.to_be_bytes())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let seconds = printer.u32()?;
        printer.put(seconds)
    }
}

/// A domain name.
pub struct Name;

impl Field for Name {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let word = parser.word()?;
        let wire = (parser.resolve)(word)?;
        parser.put(wire)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let (text, length) =
            name::print(printer.rest).ok_or("a name is cut off, compressed or too long")?;
        let start = printer.length - printer.rest.len();
        printer.names.push(start..start + length);
        printer.take(length)?;
        printer.put(text)
    }
}

/// A string of up to 255 bytes.
pub struct Text;

impl Field for Text {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let bytes = string(parser.word()?)?;
        parser.put(length_prefixed(&bytes)?)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let bytes = printer.string()?;
        printer.put(quoted(bytes))
    }
}

/// One string or more, to the end of the data.
pub struct Texts;

impl Field for Texts {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        for word in parser.rest() {
            parser.put(split_string(&string(word)?))?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        Text.print(printer)?;
        Repeated(Text).print(printer)
    }
}

/// A string of any length, as several in wire form. Long keys are often pasted as one string, and
/// their readers join the pieces again.
pub fn split_string(bytes: &[u8]) -> Vec<u8> {
    if bytes.is_empty() {
        return vec![0];
    }
    let mut wire = Vec::new();
    for piece in bytes.chunks(LONGEST_STRING) {
        wire.push(piece.len() as u8);
        wire.extend(piece);
    }
    wire
}

/// A string that has no length of its own, and runs to the end of the data.
pub struct LongText;

impl Field for LongText {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let bytes = string(parser.word()?)?;
        parser.put(bytes)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let bytes = printer.all(0)?;
        printer.put(quoted(bytes))
    }
}

/// The tag of a CAA record, such as `issue`.
pub struct Tag;

impl Field for Tag {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        Text.parse(parser)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let tag = printer.string()?;
        let is_word = !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
        ensure(is_word, "a tag has only letters and digits")?;
        printer.put(String::from_utf8_lossy(tag))
    }
}

/// The rest of the data, in hexadecimal digits that may be spread over several words.
pub struct Hex;

impl Field for Hex {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let bytes = hex(&parser.rest().concat())?;
        parser.put(bytes)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let bytes = printer.all(1)?;
        printer.put(HEXLOWER.encode(bytes))
    }
}

/// The rest of the data, in base64 that may be spread over several words.
pub struct Base64;

impl Field for Base64 {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let bytes = base64(&parser.rest().concat())?;
        parser.put(bytes)
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let bytes = printer.all(1)?;
        printer.put(BASE64.encode(bytes))
    }
}

/// As [`Base64`], or `-` for no bytes.
pub struct Base64OrDash;

impl Field for Base64OrDash {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        match parser.words {
            ["-"] => parser.word().map(drop),
            _ => Base64.parse(parser),
        }
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        match printer.rest {
            [] => printer.put("-"),
            _ => Base64.print(printer),
        }
    }
}

/// A last field that may be left out.
pub struct Optional<F>(pub F);

impl<F: Field> Field for Optional<F> {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        match parser.words {
            [] => Ok(()),
            _ => self.0.parse(parser),
        }
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        match printer.rest {
            [] => Ok(()),
            _ => self.0.print(printer),
        }
    }

    fn is_optional(&self) -> bool {
        true
    }
}

/// A last field that comes any number of times.
pub struct Repeated<F>(pub F);

impl<F: Field> Field for Repeated<F> {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        while !parser.words.is_empty() {
            self.0.parse(parser)?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        while !printer.rest.is_empty() {
            self.0.print(printer)?;
        }
        Ok(())
    }

    fn is_optional(&self) -> bool {
        true
    }
}
