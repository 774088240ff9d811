//! The kinds of field that records' data are made of.

mod addresses;
mod basic;
mod dnssec;
mod location;
mod obsolete;
mod svcb;

pub use addresses::*;
pub use basic::*;
pub use dnssec::*;
pub use location::Location;
pub use obsolete::*;
pub use svcb::ServiceParameters;

use std::fmt::{Display, Write};
use std::ops::Range;

/// Nothing, or what is wrong.
pub type Outcome = Result<(), String>;
/// Gives the wire form of a name as it is written.
pub type Resolve<'a> = &'a dyn Fn(&str) -> Result<Vec<u8>, String>;

/// A part of a record's data.
pub trait Field {
    /// Takes the field's words, and adds its bytes.
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome;

    /// Takes the field's bytes, and adds its words. This is also how data is checked.
    fn print(&self, printer: &mut Printer<'_>) -> Outcome;

    /// Whether it may have no words.
    fn is_optional(&self) -> bool {
        false
    }
}

/// A record's data on its way from text to wire form.
pub struct Parser<'a> {
    /// The words that are left.
    pub words: &'a [&'a str],
    pub wire: Vec<u8>,
    resolve: Resolve<'a>,
}

impl<'a> Parser<'a> {
    pub fn new(words: &'a [&'a str], resolve: Resolve<'a>) -> Self {
        Self {
            words,
            wire: Vec::new(),
            resolve,
        }
    }

    fn word(&mut self) -> Result<&'a str, String> {
        let word = self.words.split_off_first();
        Ok(word.ok_or("the record's data ends too early")?)
    }

    /// Takes all the words that are left.
    fn rest(&mut self) -> &'a [&'a str] {
        std::mem::take(&mut self.words)
    }

    fn put(&mut self, bytes: impl AsRef<[u8]>) -> Outcome {
        self.wire.extend_from_slice(bytes.as_ref());
        Ok(())
    }
}

/// A record's data on its way from wire form to text.
pub struct Printer<'a> {
    /// The bytes that are left.
    pub rest: &'a [u8],
    /// The words so far, each with a space before it.
    pub text: String,
    /// Where in the data its names are.
    pub names: Vec<Range<usize>>,
    length: usize,
}

impl<'a> Printer<'a> {
    pub fn new(wire: &'a [u8]) -> Self {
        Self {
            rest: wire,
            text: String::new(),
            names: Vec::new(),
            length: wire.len(),
        }
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8], String> {
        Ok(self.rest.split_off(..count).ok_or("it is too short")?)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], String> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N)?);
        Ok(array)
    }

    fn byte(&mut self) -> Result<u8, String> {
        self.array().map(u8::from_be_bytes)
    }

    fn u16(&mut self) -> Result<u16, String> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32, String> {
        self.array().map(u32::from_be_bytes)
    }

    /// Takes a string that has one byte for its length in front.
    fn string(&mut self) -> Result<&'a [u8], String> {
        let length = self.byte()?;
        self.take(length.into())
    }

    /// Takes all the bytes that are left, of which there must be `least`.
    fn all(&mut self, least: usize) -> Result<&'a [u8], String> {
        self.take(self.rest.len().max(least))
    }

    fn put(&mut self, word: impl Display) -> Outcome {
        write!(self.text, " {word}").map_err(|cause| cause.to_string())
    }
}

/// Fails with `cause` unless the condition holds.
fn ensure(condition: bool, cause: &str) -> Outcome {
    if condition { Ok(()) } else { Err(cause.into()) }
}

/// The numbers of the bits that are set. The first byte's highest bit has the number 0.
fn bits_in(bitmap: &[u8]) -> impl Iterator<Item = usize> {
    (0..8 * bitmap.len()).filter(|bit| bitmap[bit / 8] & (0x80 >> (bit % 8)) != 0)
}

/// Sets a bit, and lengthens the bitmap as far as it must.
fn set_bit(bitmap: &mut Vec<u8>, bit: usize) {
    bitmap.resize(bitmap.len().max(bit / 8 + 1), 0);
    bitmap[bit / 8] |= 0x80 >> (bit % 8);
}
