//! The parameters of SVCB and HTTPS records (RFC 9460), from text to wire form.

use super::words::{counted, number, string, unescape};
use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

/// In the order of their numbers.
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

pub fn encode(words: &[&str]) -> Result<Vec<u8>, String> {
    let (mut values, mut mandatory) = (BTreeMap::new(), BTreeSet::new());
    for word in words {
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        let value = string(value)?;
        let text = String::from_utf8_lossy(&value);
        // `donar list` ends a list with a comma.
        let text = text.trim_end_matches(',');
        let wire = match name {
            "mandatory" => {
                mandatory = text.split(',').map(key).collect::<Result<_, _>>()?;
                mandatory
                    .iter()
                    .copied()
                    .flat_map(u16::to_be_bytes)
                    .collect()
            }
            "alpn" | "ech" if value.is_empty() => return Err(format!("{name} needs a value")),
            "ohttp" if !value.is_empty() => return Err("ohttp takes no value".into()),
            "alpn" => {
                let mut ids = unescape(&value, Some(b','))?;
                ids.pop_if(|last| last.is_empty());
                if ids.iter().any(Vec::is_empty) {
                    return Err("alpn has an empty entry".into());
                }
                ids.iter()
                    .map(|id| counted(id))
                    .collect::<Result<Vec<_>, _>>()?
                    .concat()
            }
            "port" => number::<u16>(text)?.to_be_bytes().into(),
            "ipv4hint" => addresses::<Ipv4Addr>(text)?
                .iter()
                .flat_map(Ipv4Addr::octets)
                .collect(),
            "ipv6hint" => addresses::<Ipv6Addr>(text)?
                .iter()
                .flat_map(Ipv6Addr::octets)
                .collect(),
            "ech" => data_encoding::BASE64
                .decode(&value)
                .map_err(|_| "the value of ech is not base64")?,
            _ => value,
        };
        if values.insert(key(name)?, wire).is_some() {
            return Err(format!("{name} is given twice"));
        }
    }
    if mandatory
        .iter()
        .any(|key| *key == 0 || !values.contains_key(key))
    {
        return Err("every mandatory key must be another parameter of the record".into());
    }
    if values.contains_key(&key("no-default-alpn")?) && !values.contains_key(&key("alpn")?) {
        return Err("no-default-alpn needs alpn".into());
    }
    let mut wire = Vec::new();
    for (key, value) in values {
        let length = u16::try_from(value.len()).map_err(|_| "a parameter is too long")?;
        wire.extend(
            [key, length]
                .map(u16::to_be_bytes)
                .into_iter()
                .flatten()
                .chain(value),
        );
    }
    Ok(wire)
}

fn key(name: &str) -> Result<u16, String> {
    let named = KEYS
        .iter()
        .position(|known| *known == name)
        .map(|at| at as u16);
    named
        .or_else(|| name.strip_prefix("key")?.parse().ok())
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
