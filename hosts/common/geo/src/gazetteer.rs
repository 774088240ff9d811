//! Positions for records that only name a country, a subdivision or a city.

use donar_core::geo::{Country, Position};
use foldhash::HashMap;
use std::sync::LazyLock;

/// The centres of countries and subdivisions come first, and then the cities, the largest first.
const PLACES: &str = include_str!("../data/places.tsv");

/// A line of [`PLACES`]. A centre has no city, and a country's centre has no subdivision either.
#[derive(Clone, Copy)]
struct Place {
    country: Country,
    subdivision: &'static str,
    city: &'static str,
    position: Position,
}

fn places() -> impl Iterator<Item = Place> {
    PLACES.lines().filter_map(|line| {
        let mut cells = line.split('\t');
        let country = cells.next()?.parse().ok()?;
        let subdivision = cells.next()?;
        let city = cells.next()?;
        let latitude = cells.next()?.parse().ok()?;
        let longitude = cells.next()?.parse().ok()?;
        let position = Position::new(latitude, longitude).ok()?;
        Some(Place {
            country,
            subdivision,
            city,
            position,
        })
    })
}

/// Centres by country and subdivision code.
static CENTRES: LazyLock<HashMap<(Country, &str), Position>> = LazyLock::new(|| {
    let centres = places().take_while(|place| place.city.is_empty());
    centres
        .map(|place| ((place.country, place.subdivision), place.position))
        .collect()
});

/// Where a country's people live, on average.
pub fn centre(country: Country) -> Option<Position> {
    CENTRES.get(&(country, "")).copied()
}

/// Cities by name. It is built for one file and then dropped, since it takes some megabytes.
pub struct Cities(HashMap<(Country, String), Vec<Place>>);

impl Cities {
    pub fn new() -> Self {
        let mut cities: HashMap<(Country, String), Vec<Place>> = HashMap::default();
        for place in places().filter(|place| !place.city.is_empty()) {
            // People leave off the end of "Frankfurt am Main" and "New York City".
            let short = [" am ", " City"]
                .iter()
                .find_map(|end| place.city.split_once(end))
                .map(|(short, _)| short);
            for name in short.into_iter().chain([place.city]) {
                cities
                    .entry((place.country, simplified(name)))
                    .or_default()
                    .push(place);
            }
        }
        Self(cities)
    }

    /// The largest city of that name, or else the centre of the subdivision or of the country.
    pub fn find(&self, country: Country, subdivision: &str, city: &str) -> Option<Position> {
        // A subdivision may be written with its country, as in "US-OR".
        let code = subdivision
            .rsplit('-')
            .next()
            .unwrap_or("")
            .to_ascii_uppercase();
        let area = subdivision_centre(country, &code);
        let namesakes = self.0.get(&(country, simplified(city)));
        let city = namesakes
            .into_iter()
            .flatten()
            .find(|place| area.is_none() || place.subdivision == code);
        city.map(|place| place.position)
            .or(area)
            .or_else(|| centre(country))
    }
}

fn subdivision_centre(country: Country, code: &str) -> Option<Position> {
    if code.is_empty() {
        return None;
    }
    // The type shortens the keys' lifetime to that of `code`.
    let centres: &HashMap<(Country, &str), Position> = &CENTRES;
    centres.get(&(country, code)).copied()
}

/// Drops accents, case and punctuation, in which spellings differ.
fn simplified(name: &str) -> String {
    let name = deunicode::deunicode(name)
        .to_ascii_lowercase()
        .replace("saint", "st");
    name.chars().filter(char::is_ascii_alphanumeric).collect()
}
