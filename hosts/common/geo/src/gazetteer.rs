//! Positions for records that only name a country, a subdivision or a city.

use donar_core::geo::{Country, Position};
use foldhash::HashMap;
use std::sync::LazyLock;

const PLACES: &str = include_str!("../data/places.tsv");

struct Place {
    country: Country,
    subdivision: &'static str,
    city: &'static str,
    position: Position,
}

fn places() -> impl Iterator<Item = Place> {
    PLACES.lines().filter_map(|line| {
        let mut cells = line.split('\t');
        let (country, subdivision, city) =
            (cells.next()?.parse().ok()?, cells.next()?, cells.next()?);
        let position =
            Position::new(cells.next()?.parse().ok()?, cells.next()?.parse().ok()?).ok()?;
        Some(Place {
            country,
            subdivision,
            city,
            position,
        })
    })
}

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
                    .push(Place { ..place });
            }
        }
        Self(cities)
    }

    /// The largest city of that name, or else the centre of the subdivision or of the country.
    pub fn find(&self, country: Country, subdivision: &str, city: &str) -> Option<Position> {
        let code = subdivision
            .rsplit('-')
            .next()
            .unwrap_or("")
            .to_ascii_uppercase();
        let centres: &HashMap<(Country, &str), Position> = &CENTRES;
        let area = centres
            .get(&(country, code.as_str()))
            .copied()
            .filter(|_| !code.is_empty());
        let mut namesakes = self
            .0
            .get(&(country, simplified(city)))
            .into_iter()
            .flatten();
        let city = namesakes.find(|place| area.is_none() || place.subdivision == code);
        city.map(|place| place.position)
            .or(area)
            .or_else(|| centre(country))
    }
}

/// Drops accents, case and punctuation, in which spellings differ.
fn simplified(name: &str) -> String {
    let name = deunicode::deunicode(name)
        .to_ascii_lowercase()
        .replace("saint", "st");
    name.chars().filter(char::is_ascii_alphanumeric).collect()
}
