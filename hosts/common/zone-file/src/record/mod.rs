//! One record's type and data, between a zone file's text and wire form.
//!
//! `kinds` has a table of the types, each as a list of fields. A field knows both directions, so a
//! new type is usually one more row.

mod codes;
mod field;
mod kinds;
pub(crate) mod name;
pub(crate) mod words;

pub use kinds::{kind_name, parse_kind};

use crate::lexer;
use data_encoding::HEXUPPER;
use donar_core::name::Key;
use donar_core::zone::kind;
use field::{Parser, Printer, Resolve};
use kinds::{MX, PTR, SPF, SRV, TXT};

/// The word that starts data in the generic form of RFC 3597, `\# LENGTH HEX`.
const GENERIC_FORM: &str = "\\#";
/// A record's length has 16 bits.
const MOST_DATA_BYTES: usize = u16::MAX as usize;

/// A full name as a user types it: in ASCII or Unicode, with or without its final dot.
pub fn parse_name(text: &str) -> Result<Key, String> {
    name::parse(text, Some(name::ROOT)).map(name::key)
}

/// The wire form of data as it is given to a command. Names count as full ones.
pub fn encode_data(kind: u16, text: &str) -> Result<Vec<u8>, String> {
    if matches!(kind, TXT | SPF) && !text.starts_with('"') {
        // The shell has taken the quotes off, so this is one string, spaces and all.
        let wire = field::split_string(text.as_bytes());
        return check_data(kind, &wire).map(|()| wire);
    }
    let has_target = matches!(
        kind,
        kind::CNAME | kind::DNAME | kind::NS | kind::ALIAS | MX | PTR | SRV
    );
    let resolve = |target: &str| {
        if has_target && !target.contains('.') {
            return Err(format!("{target:?} is not a full name"));
        }
        name::parse(target, Some(name::ROOT))
    };
    parse_data(kind, &lexer::words(text)?, &resolve)
}

/// The checked wire form that `words` stand for in a record of type `kind`.
pub(crate) fn parse_data(
    kind: u16,
    words: &[&str],
    resolve: Resolve<'_>,
) -> Result<Vec<u8>, String> {
    let wire = match words {
        [GENERIC_FORM, length, digits @ ..] if length.parse::<usize>().is_ok() => {
            let wire = words::hex(&digits.concat())?;
            if length.parse() != Ok(wire.len()) {
                return Err(format!("the data has {} bytes, not {length}", wire.len()));
            }
            wire
        }
        _ => parse_fields(kind, words, resolve)?,
    };
    check_data(kind, &wire)?;
    Ok(wire)
}

fn parse_fields(kind: u16, words: &[&str], resolve: Resolve<'_>) -> Result<Vec<u8>, String> {
    let miscount = || {
        format!(
            "{} values do not make a record of type {}; \\# LENGTH HEX takes any type",
            words.len(),
            kind_name(kind)
        )
    };
    let fields = kinds::fields(kind).ok_or_else(miscount)?;
    if words.len() < fields.iter().filter(|field| !field.is_optional()).count() {
        return Err(miscount());
    }
    let mut parser = Parser::new(words, resolve);
    for field in fields {
        field.parse(&mut parser)?;
    }
    if !parser.words.is_empty() {
        return Err(miscount());
    }
    Ok(parser.wire)
}

/// Checks data in wire form. Resolvers drop a whole reply over one malformed record.
pub fn check_data(kind: u16, wire: &[u8]) -> Result<(), String> {
    if wire.len() > MOST_DATA_BYTES {
        return Err(format!("the data has more than {MOST_DATA_BYTES} bytes"));
    }
    print_fields(kind, wire).map(drop)
}

/// The text of the fields, or `None` for a type that has only the generic form.
fn print_fields(kind: u16, wire: &[u8]) -> Result<Option<Printer<'_>>, String> {
    let Some(fields) = kinds::fields(kind) else {
        return Ok(None);
    };
    let malformed = |cause: &str| format!("the {} data is malformed: {cause}", kind_name(kind));
    let mut printer = Printer::new(wire);
    for field in fields {
        field
            .print(&mut printer)
            .map_err(|cause| malformed(&cause))?;
    }
    if !printer.rest.is_empty() {
        return Err(malformed("it is too long"));
    }
    Ok(Some(printer))
}

/// The type and data of a record, as a zone file has them. They read back as the same bytes.
pub fn describe_data(kind: u16, wire: &[u8]) -> String {
    if let Ok(Some(printer)) = print_fields(kind, wire)
        && reads_back(kind, &printer.text, wire)
    {
        return kind_name(kind) + &printer.text;
    }
    let text = format!("TYPE{kind} \\# {} {}", wire.len(), HEXUPPER.encode(wire));
    text.trim_end().into()
}

/// Some data has bits that its type's text cannot show.
fn reads_back(kind: u16, text: &str, wire: &[u8]) -> bool {
    let resolve = |name: &str| name::parse(name, None);
    let parsed = lexer::words(text).and_then(|words| parse_fields(kind, &words, &resolve));
    parsed.is_ok_and(|parsed| parsed == wire)
}

/// Whether two records' data are the same. The letter case of names in them does not count.
pub fn same_data(kind: u16, one: &[u8], other: &[u8]) -> bool {
    one.eq_ignore_ascii_case(other) && fold_case(kind, one) == fold_case(kind, other)
}

/// The data with the names in it in lower case.
pub(crate) fn fold_case(kind: u16, wire: &[u8]) -> Vec<u8> {
    let mut folded = wire.to_vec();
    if wire.iter().any(u8::is_ascii_uppercase)
        && let Ok(Some(printer)) = print_fields(kind, wire)
    {
        for span in printer.names {
            folded[span].make_ascii_lowercase();
        }
    }
    folded
}
