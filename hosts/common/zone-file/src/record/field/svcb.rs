//! The parameters of SVCB and HTTPS records, such as `alpn=h2,h3 port=8443` (RFC 9460).

use super::addresses::{Ipv4, Ipv6};
use super::basic::{Base64, Number, Optional, Repeated};
use super::{Field, Outcome, Parser, Printer, ensure};
use crate::record::words::{length_prefixed, quoted, string, unescaped};
use std::collections::{BTreeMap, BTreeSet};

/// The names of parameters, in the order of their numbers.
const KEYS: [&str; 9] = [
    "mandatory",
    "alpn",
    "no-default-alpn",
    "port",
    "ipv4hint",
    "ech",
    "ipv6hint",
    "dohpath",
    "ohttp",
];
const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;
const DOH_PATH: u16 = 7;
const OHTTP: u16 = 8;

/// A record's parameters, each written as `name` or `name=value`.
pub struct ServiceParameters;

impl Field for ServiceParameters {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let mut parameters = BTreeMap::new();
        while let Some(word) = parser.words.split_off_first() {
            let (name, mut value) = word.split_once('=').unwrap_or((word, ""));
            // A quotation mark starts a word of its own.
            let is_quoted = parser
                .words
                .first()
                .is_some_and(|next| next.starts_with('"'));
            if value.is_empty() && word.ends_with('=') && is_quoted {
                value = parser.word()?;
            }
            let key = key_of(name)?;
            let mut wire = string(value)?;
            // The value of a numbered key is in wire form already.
            if KEYS.contains(&name) {
                wire = parse_value(key, wire, parser)?;
            }
            let earlier = parameters.insert(key, wire);
            if earlier.is_some() {
                return Err(format!("{name} is given twice"));
            }
        }
        for (key, value) in parameters {
            let length = u16::try_from(value.len()).map_err(|_| "a parameter is too long")?;
            parser.put(key.to_be_bytes())?;
            parser.put(length.to_be_bytes())?;
            parser.put(value)?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let mut keys = BTreeSet::new();
        let mut mandatory = Vec::new();
        while !printer.rest.is_empty() {
            let key = printer.u16()?;
            let length = printer.u16()?;
            let value = printer.take(length.into())?;
            ensure(keys.last() < Some(&key), "its parameters are out of order")?;
            keys.insert(key);
            if key == MANDATORY {
                mandatory = mandatory_keys(value)?;
            }
            let name = name_of(key);
            match print_value(key, value).map_err(|cause| format!("{name}: {cause}"))? {
                text if text.is_empty() => printer.put(name)?,
                text => printer.put(format_args!("{name}={text}"))?,
            }
        }
        let is_other = |key: &u16| *key != MANDATORY && keys.contains(key);
        ensure(
            mandatory.iter().all(is_other),
            "every mandatory key must be another parameter of the record",
        )?;
        ensure(
            keys.contains(&ALPN) || !keys.contains(&NO_DEFAULT_ALPN),
            "no-default-alpn needs alpn",
        )
    }

    fn is_optional(&self) -> bool {
        true
    }
}

/// The number of a parameter such as `port` or `key667`.
fn key_of(name: &str) -> Result<u16, String> {
    if let Some(index) = KEYS.iter().position(|known| *known == name) {
        return Ok(index as u16);
    }
    name.strip_prefix("key")
        .and_then(|number| number.parse().ok())
        .ok_or_else(|| format!("{name:?} is not a parameter"))
}

/// Parameters that are newer than the RFC go by their numbers, which every server reads.
fn name_of(key: u16) -> String {
    match key {
        ..=IPV6_HINT => KEYS[usize::from(key)].into(),
        _ => format!("key{key}"),
    }
}

/// The field for a value that is like other records' data, with commas for spaces.
fn field_of(key: u16) -> Option<&'static dyn Field> {
    const PORT_NUMBER: Number = Number::plain(2);
    match key {
        PORT => Some(&PORT_NUMBER),
        IPV4_HINT => Some(&Repeated(Ipv4)),
        ECH => Some(&Optional(Base64)),
        IPV6_HINT => Some(&Repeated(Ipv6)),
        _ => None,
    }
}

fn parse_value(key: u16, value: Vec<u8>, outer: &Parser<'_>) -> Result<Vec<u8>, String> {
    let text = String::from_utf8_lossy(&value);
    // Release 1 printed a comma at the end of each list.
    let items: Vec<&str> = text.split_terminator(',').collect();
    if let Some(field) = field_of(key) {
        let mut parser = Parser::new(&items, outer.resolve);
        field.parse(&mut parser)?;
        ensure(parser.words.is_empty(), "port takes one number")?;
        return Ok(parser.wire);
    }
    match key {
        MANDATORY => {
            let keys: Result<BTreeSet<u16>, _> = items.into_iter().map(key_of).collect();
            Ok(keys?.into_iter().flat_map(u16::to_be_bytes).collect())
        }
        ALPN => parse_protocols(&value),
        _ => Ok(value),
    }
}

fn print_value(key: u16, value: &[u8]) -> Result<String, String> {
    match key {
        MANDATORY | ALPN | IPV4_HINT | IPV6_HINT => ensure(!value.is_empty(), "it needs a value")?,
        NO_DEFAULT_ALPN | OHTTP => ensure(value.is_empty(), "it takes no value")?,
        DOH_PATH => ensure(is_doh_path(value), "it is a path such as /query{?dns}")?,
        _ => {}
    }
    if let Some(field) = field_of(key) {
        let mut printer = Printer::new(value);
        field.print(&mut printer)?;
        ensure(printer.rest.is_empty(), "it is too long")?;
        return Ok(printer.text.trim_start().replace(' ', ","));
    }
    match key {
        MANDATORY => {
            let names: Vec<String> = mandatory_keys(value)?.into_iter().map(name_of).collect();
            Ok(names.join(","))
        }
        ALPN => Ok(quoted_if_needed(&print_protocols(value)?)),
        _ => Ok(quoted_if_needed(value)),
    }
}

/// Whether a value is a relative template of a URI with the variable `dns` (RFC 9461).
fn is_doh_path(value: &[u8]) -> bool {
    let path = std::str::from_utf8(value).unwrap_or_default();
    let expressions = path.split_once('{').map_or("", |(_, rest)| rest);
    path.starts_with('/') && expressions.contains("dns") && expressions.contains('}')
}

fn mandatory_keys(value: &[u8]) -> Result<Vec<u16>, String> {
    let (pairs, odd) = value.as_chunks();
    let keys: Vec<u16> = pairs.iter().copied().map(u16::from_be_bytes).collect();
    let is_sound = odd.is_empty() && keys.is_sorted_by(|a, b| a < b);
    ensure(is_sound, "the mandatory keys are out of order")?;
    Ok(keys)
}

/// The value of `alpn` is a list of protocols' ids, in which a comma can be escaped.
fn parse_protocols(list: &[u8]) -> Result<Vec<u8>, String> {
    let mut wire = Vec::new();
    let mut id = Vec::new();
    for item in unescaped(list) {
        match item? {
            (b',', false) => wire.extend(length_prefixed(&std::mem::take(&mut id))?),
            (byte, _) => id.push(byte),
        }
    }
    if !id.is_empty() {
        wire.extend(length_prefixed(&id)?);
    }
    Ok(wire)
}

fn print_protocols(value: &[u8]) -> Result<Vec<u8>, String> {
    let mut ids = Printer::new(value);
    let mut list = Vec::new();
    while !ids.rest.is_empty() {
        let id = ids.string()?;
        ensure(!id.is_empty(), "it has an empty entry")?;
        for &byte in id {
            if matches!(byte, b',' | b'\\') {
                list.push(b'\\');
            }
            list.push(byte);
        }
        list.push(b',');
    }
    list.pop();
    Ok(list)
}

fn quoted_if_needed(value: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b",.-/".contains(byte);
    if value.iter().all(is_plain) {
        String::from_utf8_lossy(value).into()
    } else {
        quoted(value)
    }
}
