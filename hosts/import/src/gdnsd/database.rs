//! What a map's geo database says of the places in the map.
//!
//! gdnsd looks for a country only under the continent that the database gives it, and matches
//! subdivisions of any level. A route names a country outright, and knows only the first level.

use donar_core::geo::Country;
use donar_core::place::{Continent, Subdivision};
use maxminddb::{Reader, WithinOptions};
use serde::Deserialize;
use std::collections::{BTreeSet, HashSet};
use std::path::Path;

/// Several times the size of the largest city databases.
const LARGEST_DATABASE_BYTES: u64 = 1 << 30;

/// The places that occur in a database.
#[derive(Default)]
pub struct Database {
    countries: BTreeSet<(Country, Continent)>,
    first_level: BTreeSet<Subdivision>,
    lower_levels: BTreeSet<Subdivision>,
}

/// The fields that gdnsd reads.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Record<'a> {
    #[serde(borrow)]
    continent: Place<'a>,
    #[serde(borrow)]
    country: Place<'a>,
    #[serde(borrow)]
    subdivisions: Vec<Place<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Place<'a> {
    #[serde(alias = "iso_code")]
    code: &'a str,
}

impl Database {
    /// `None` if the file is absent or is no such database.
    pub fn read(path: &Path) -> Option<Self> {
        if !path.is_file() {
            return None;
        }
        let bytes = donar_files::text::read_bytes(path, LARGEST_DATABASE_BYTES).ok()?;
        let reader = Reader::from_source(bytes.as_slice()).ok()?;
        // A tree has one leaf more than it has nodes; a damaged one can loop.
        let most_networks = 4 * (reader.metadata().node_count as usize + 1);
        let options = WithinOptions::default().include_networks_without_data();
        let mut database = Self::default();
        let mut seen = HashSet::new();
        for found in reader.networks(options).ok()?.take(most_networks) {
            let found = found.ok()?;
            let is_new = seen.insert(found.offset());
            if is_new && let Some(record) = found.decode().ok()? {
                database.add(&record);
            }
        }
        Some(database)
    }

    fn add(&mut self, record: &Record) {
        let Ok(country) = record.country.code.parse() else {
            return;
        };
        if let Ok(continent) = record.continent.code.parse() {
            self.countries.insert((country, continent));
        }
        for (level, place) in record.subdivisions.iter().enumerate() {
            let set = match level {
                0 => &mut self.first_level,
                _ => &mut self.lower_levels,
            };
            set.extend(Subdivision::new(country, place.code));
        }
    }

    /// The continents in which it has a country's addresses.
    pub fn continents_of(&self, country: Country) -> Vec<Continent> {
        let has_country = |continent: &Continent| self.countries.contains(&(country, *continent));
        Continent::ALL.into_iter().filter(has_country).collect()
    }

    /// Whether it has this subdivision only inside another.
    pub fn is_district(&self, subdivision: Subdivision) -> bool {
        self.lower_levels.contains(&subdivision) && !self.first_level.contains(&subdivision)
    }
}
