//! MaxMind DB files, with the record layouts of MaxMind, DB-IP and IPinfo.

use crate::gazetteer;
use crate::regions::{Detail, Location, Regions};
use donar_core::geo::{Country, Position};
use donar_core::net::{Prefix, PrefixTable};
use donar_files::FileError;
use foldhash::HashMap;
use maxminddb::{LookupResult, MaxMindDbError, Reader};
use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use std::collections::hash_map::Entry;
use std::fmt;

/// The format puts this marker before the metadata, within [`METADATA_BYTES`] of the file's end.
const METADATA_MARKER: &[u8] = b"\xab\xcd\xefMaxMind.com";
const METADATA_BYTES: usize = 128 * 1024;

/// Whether the bytes end as an mmdb file does.
pub fn is_mmdb(bytes: &[u8]) -> bool {
    bytes[bytes.len().saturating_sub(METADATA_BYTES)..]
        .windows(METADATA_MARKER.len())
        .any(|window| window == METADATA_MARKER)
}

/// Makes a table of the database's networks, and adds their places to `regions`.
pub fn compile(
    bytes: &[u8],
    regions: &mut Regions,
    detail: Detail,
) -> Result<PrefixTable, FileError> {
    let reader = Reader::from_source(bytes).map_err(damaged)?;
    // A tree has one leaf more than it has nodes; a damaged one can loop and have endless leaves.
    let most_networks = 4 * (reader.metadata().node_count as usize + 1);
    // Many networks share a record, which is decoded only once.
    let mut region_by_offset: HashMap<u32, Option<u16>> = HashMap::default();
    let mut table = PrefixTable::default();
    let options = maxminddb::WithinOptions::default().include_networks_without_data();
    for (count, found) in reader.networks(options).map_err(damaged)?.enumerate() {
        let found = found.map_err(damaged)?;
        if count > most_networks {
            return Err(FileError::new(
                "it is not a whole mmdb file: its search tree loops",
            ));
        }
        let Some(offset) = found.offset() else {
            continue;
        };
        let region = match region_by_offset.entry(offset as u32) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let region = match location(&found)? {
                    Some(location) => Some(regions.add(location, detail)?),
                    None => None,
                };
                entry.insert(region);
                region
            }
        };
        if let Some(region) = region {
            let network = found.network().map_err(damaged)?;
            table.insert_in_order(Prefix::around(network.ip(), network.prefix()), region);
        }
    }
    Ok(table)
}

/// The error for a database that cannot be read.
pub fn damaged(cause: MaxMindDbError) -> FileError {
    FileError::new(format!("it is not a whole mmdb file: {cause}"))
}

/// A record's coordinates, or else the centre of its country.
fn location(found: &LookupResult<'_, &[u8]>) -> Result<Option<Location>, FileError> {
    let facts: Facts = found.decode().map_err(damaged)?.unwrap_or_default();
    let country = facts.country.or(facts.registered_country);
    // Some databases write 0, 0 where they do not know.
    let coordinates = facts
        .latitude
        .zip(facts.longitude)
        .filter(|pair| *pair != (0.0, 0.0));
    let position = coordinates
        .and_then(|pair| Position::try_from(pair).ok())
        .or_else(|| gazetteer::centre(country?));
    Ok(position.map(|position| Location { position, country }))
}

/// What any value says about a place. Reading every layout with one type takes nested and flat
/// records, and numbers of any width or written as text, in one pass.
#[derive(Default)]
struct Facts {
    /// The value itself, if it is a number.
    number: Option<f64>,
    country: Option<Country>,
    registered_country: Option<Country>,
    latitude: Option<f64>,
    longitude: Option<f64>,
}

impl<'de> Deserialize<'de> for Facts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Facts {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a geo record")
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self {
            number: Some(number),
            ..self
        })
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self, E> {
        Ok(Self {
            number: Some(number as f64),
            ..self
        })
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self {
            number: Some(number as f64),
            ..self
        })
    }

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        let is_code = text.len() == 2;
        let country = if is_code { text.parse().ok() } else { None };
        Ok(Self {
            number: text.trim().parse().ok(),
            country,
            ..self
        })
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_seq(items)?;
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<&str>()? {
            match key {
                "latitude" | "lat" => self.latitude = map.next_value::<Self>()?.number,
                "longitude" | "lng" | "lon" => self.longitude = map.next_value::<Self>()?.number,
                "registered_country" => self.registered_country = map.next_value::<Self>()?.country,
                "country" | "country_code" | "iso_code" | "location" | "geo" => {
                    let inner: Self = map.next_value()?;
                    self.country = inner.country.or(self.country);
                    self.latitude = inner.latitude.or(self.latitude);
                    self.longitude = inner.longitude.or(self.longitude);
                }
                _ => {
                    map.next_value::<IgnoredAny>()?;
                }
            }
        }
        Ok(self)
    }
}
