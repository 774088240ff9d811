//! The value of `zone_files`: a path, a table with a path and an origin, or a list of either.

use donar_core::name::Key;
use donar_zone_file::{Source, record::parse_name};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use std::fmt;
use std::path::{Path, PathBuf};

/// The files and folders as they are written.
#[derive(Default)]
pub struct ZoneSources(Vec<Source>);

impl ZoneSources {
    /// The sources, with relative paths counted from `folder`.
    pub fn within(mut self, folder: &Path) -> Vec<Source> {
        for source in &mut self.0 {
            source.path = folder.join(&source.path);
        }
        self.0
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SourceTable {
    path: PathBuf,
    #[serde(default, deserialize_with = "origin")]
    origin: Option<Key>,
}

fn origin<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Key>, D::Error> {
    let text = String::deserialize(deserializer)?;
    parse_name(text.trim()).map(Some).map_err(de::Error::custom)
}

impl<'de> Deserialize<'de> for ZoneSources {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyForm).map(Self)
    }
}

struct AnyForm;

impl<'de> Visitor<'de> for AnyForm {
    type Value = Vec<Source>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a path, a table with path and origin, or a list of them")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        let path = text.trim().into();
        Ok(vec![Source { path, origin: None }])
    }

    fn visit_map<A: MapAccess<'de>>(self, keys: A) -> Result<Self::Value, A::Error> {
        let SourceTable { path, origin } =
            Deserialize::deserialize(MapAccessDeserializer::new(keys))?;
        Ok(vec![Source { path, origin }])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let mut sources = Vec::new();
        while let Some(ZoneSources(item)) = items.next_element()? {
            sources.extend(item);
        }
        Ok(sources)
    }
}
