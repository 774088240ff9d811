//! The parameters of SVCB and HTTPS records (RFC 9460), from text to wire form.

use super::words::{length_prefixed, number, string, unescape};
use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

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

/// The values of a record's parameters in wire form, by their keys' numbers.
type Parameters = BTreeMap<u16, Vec<u8>>;

/// The wire form of parameters that are each written as `name` or `name=value`.
pub fn encode(words: &[&str]) -> Result<Vec<u8>, String> {
    let mut parameters = Parameters::new();
    let mut mandatory: BTreeSet<u16> = BTreeSet::new();
    for word in words {
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        let value = string(value)?;
        let wire = if name == "mandatory" {
            let names = as_text(&value);
            mandatory = names.split(',').map(key).collect::<Result<_, _>>()?;
            mandatory.iter().flat_map(|key| key.to_be_bytes()).collect()
        } else {
            encode_value(name, value)?
        };
        let earlier = parameters.insert(key(name)?, wire);
        if earlier.is_some() {
            return Err(format!("{name} is given twice"));
        }
    }
    check_consistency(&parameters, &mandatory)?;

    let mut wire = Vec::new();
    for (key, value) in parameters {
        let length = u16::try_from(value.len()).map_err(|_| "a parameter is too long")?;
        wire.extend(key.to_be_bytes());
        wire.extend(length.to_be_bytes());
        wire.extend(value);
    }
    Ok(wire)
}

fn encode_value(name: &str, value: Vec<u8>) -> Result<Vec<u8>, String> {
    let text = as_text(&value);
    match name {
        "alpn" | "ech" if value.is_empty() => Err(format!("{name} needs a value")),
        "ohttp" if !value.is_empty() => Err("ohttp takes no value".into()),
        "alpn" => encode_protocols(&value),
        "port" => Ok(number::<u16>(&text)?.to_be_bytes().into()),
        "ipv4hint" => {
            let hints = addresses(&text)?;
            Ok(hints.iter().flat_map(Ipv4Addr::octets).collect())
        }
        "ipv6hint" => {
            let hints = addresses(&text)?;
            Ok(hints.iter().flat_map(Ipv6Addr::octets).collect())
        }
        "ech" => data_encoding::BASE64
            .decode(&value)
            .map_err(|_| "the value of ech is not base64".into()),
        _ => Ok(value),
    }
}

/// The value of `alpn`: a list of protocols' ids, in which a comma can be escaped.
fn encode_protocols(list: &[u8]) -> Result<Vec<u8>, String> {
    let mut ids = unescape(list, Some(b','))?;
    let has_final_comma = ids.last().is_some_and(Vec::is_empty);
    if has_final_comma {
        ids.pop();
    }
    if ids.iter().any(Vec::is_empty) {
        return Err("alpn has an empty entry".into());
    }
    let mut wire = Vec::new();
    for id in ids {
        wire.extend(length_prefixed(&id)?);
    }
    Ok(wire)
}

/// Checks that each parameter has the others that it depends on.
fn check_consistency(parameters: &Parameters, mandatory: &BTreeSet<u16>) -> Result<(), String> {
    let lists_itself = mandatory.contains(&key("mandatory")?);
    if lists_itself || !mandatory.iter().all(|key| parameters.contains_key(key)) {
        return Err("every mandatory key must be another parameter of the record".into());
    }
    if parameters.contains_key(&key("no-default-alpn")?) && !parameters.contains_key(&key("alpn")?)
    {
        return Err("no-default-alpn needs alpn".into());
    }
    Ok(())
}

/// A value as text, without the comma that `donar list` ends a list with.
fn as_text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).trim_end_matches(',').into()
}

/// The number of a parameter such as `port` or `key667`.
fn key(name: &str) -> Result<u16, String> {
    if let Some(index) = KEYS.iter().position(|known| *known == name) {
        return Ok(index as u16);
    }
    name.strip_prefix("key")
        .and_then(|number| number.parse().ok())
        .ok_or_else(|| format!("{name:?} is not a parameter"))
}

fn addresses<T: FromStr>(list: &str) -> Result<Vec<T>, String> {
    list.split(',')
        .map(|text| {
            text.parse()
                .map_err(|_| format!("{text:?} is not an address of that family"))
        })
        .collect()
}
