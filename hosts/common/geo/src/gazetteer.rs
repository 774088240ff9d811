//! The countries, subdivisions and cities of the world, by name. `data/README.md` has the format.

use donar_core::geo::{Country, Position};
use donar_core::place::{Continent, Subdivision};
use foldhash::HashMap;
use std::cell::OnceCell;
use std::sync::LazyLock;

const PLACES: &str = include_str!("../data/places.tsv");
const SUBDIVISION_LINE: &str = "s\t";
const CITY_LINE: &str = "c\t";

/// Each country's lines of [`PLACES`].
static BLOCKS: LazyLock<HashMap<Country, &str>> = LazyLock::new(|| {
    let with_country = |block: &'static str| Some((block.get(..2)?.parse().ok()?, block));
    PLACES.split("\n\n").filter_map(with_country).collect()
});

/// A subdivision of any level, or a city.
#[derive(Clone, Copy)]
pub struct Place {
    /// The top-level subdivision that it is, or lies in.
    pub subdivision: Option<Subdivision>,
    pub position: Position,
}

/// Looks up places. A country is indexed when it is first asked about, and the indexes are dropped
/// with the gazetteer, since together they take some megabytes.
#[derive(Default)]
pub struct Gazetteer(HashMap<Country, Index>);

impl Gazetteer {
    /// The places of one country.
    pub fn of(&mut self, country: Country) -> &Index {
        self.0.entry(country).or_insert_with(|| Index::new(country))
    }
}

/// The places of one country.
pub struct Index {
    country: Country,
    block: &'static str,
    /// By code, which is in upper case, and by simplified name, which is in lower case.
    subdivisions: HashMap<&'static str, Place>,
    /// By simplified name. Cities whose own name it is come first, and then the larger.
    cities: OnceCell<HashMap<&'static str, Vec<Place>>>,
}

impl Index {
    fn new(country: Country) -> Self {
        let block = BLOCKS.get(&country).copied().unwrap_or_default();
        let mut subdivisions = HashMap::default();
        for (place, names) in places(country, block, SUBDIVISION_LINE) {
            subdivisions.extend(names.split(' ').map(|name| (name, place)));
        }
        Self {
            country,
            block,
            subdivisions,
            cities: OnceCell::new(),
        }
    }

    /// Where the country's people live, on average.
    pub fn centre(&self) -> Option<Position> {
        let mut cells = self.block.lines().next()?.split('\t').skip(1);
        read_position(&mut cells)
    }

    /// The subdivision with a code such as `NY`.
    pub fn subdivision_by_code(&self, code: &str) -> Option<Place> {
        let code = code.to_ascii_uppercase();
        self.subdivisions.get(code.as_str()).copied()
    }

    /// The subdivision with a name such as `New York`.
    pub fn subdivision_by_name(&self, name: &str) -> Option<Place> {
        self.subdivisions.get(simplified(name).as_str()).copied()
    }

    /// The likeliest city of that name, among those that may lie in the subdivision.
    pub fn city(&self, name: &str, within: Option<Subdivision>) -> Option<Position> {
        if name.is_empty() {
            return None;
        }
        let cities = self.cities.get_or_init(|| self.index_cities());
        // Databases add a district in brackets, as in "Berkeley (Downtown Berkeley)".
        let (town, _) = name.split_once('(').unwrap_or((name, ""));
        let may_lie_within = |city: &&Place| {
            within.is_none() || city.subdivision.is_none() || city.subdivision == within
        };
        let city = [name, town].into_iter().find_map(|name| {
            let namesakes = cities.get(simplified(name).as_str())?;
            namesakes.iter().find(may_lie_within)
        })?;
        Some(city.position)
    }

    fn index_cities(&self) -> HashMap<&'static str, Vec<Place>> {
        let mut by_own_name = Vec::new();
        let mut by_other_name = Vec::new();
        for (place, names) in places(self.country, self.block, CITY_LINE) {
            let mut entries = names.split(' ').map(|name| (name, place));
            by_own_name.extend(entries.next());
            by_other_name.extend(entries);
        }
        let mut cities: HashMap<&str, Vec<Place>> = HashMap::default();
        for (name, place) in by_own_name.into_iter().chain(by_other_name) {
            cities.entry(name).or_default().push(place);
        }
        cities
    }
}

/// The places on one kind of line, each with its names.
fn places(
    country: Country,
    block: &'static str,
    kind: &'static str,
) -> impl Iterator<Item = (Place, &'static str)> {
    block.lines().filter_map(move |line| {
        let mut cells = line.strip_prefix(kind)?.split('\t');
        let subdivision = Subdivision::new(country, cells.next()?);
        let position = read_position(&mut cells)?;
        let place = Place {
            subdivision,
            position,
        };
        Some((place, cells.next()?))
    })
}

fn read_position<'a>(cells: &mut impl Iterator<Item = &'a str>) -> Option<Position> {
    let latitude = cells.next()?.parse().ok()?;
    let longitude = cells.next()?.parse().ok()?;
    Position::new(latitude, longitude).ok()
}

/// Where a continent's people live, on average.
pub fn centre_of(continent: Continent) -> Option<Position> {
    let (latitude, longitude) = match continent {
        Continent::Africa => (5.0, 16.0),
        Continent::Antarctica => (-52.0, 67.0),
        Continent::Asia => (29.0, 98.0),
        Continent::Europe => (51.0, 16.0),
        Continent::NorthAmerica => (33.0, -93.0),
        Continent::Oceania => (-34.0, 149.0),
        Continent::SouthAmerica => (-15.0, -56.0),
    };
    Position::new(latitude, longitude).ok()
}

/// The continent with a code such as `NA`, or a name such as `North America`.
pub fn continent(text: &str) -> Option<Continent> {
    if text.len() <= "NA".len() {
        return text.parse().ok();
    }
    let continent = match simplified(text).as_str() {
        "africa" => Continent::Africa,
        "antarctica" => Continent::Antarctica,
        "asia" => Continent::Asia,
        "europe" => Continent::Europe,
        "northamerica" => Continent::NorthAmerica,
        "oceania" | "australia" => Continent::Oceania,
        "southamerica" => Continent::SouthAmerica,
        _ => return None,
    };
    Some(continent)
}

/// Drops accents, case and punctuation, in which spellings differ.
fn simplified(name: &str) -> String {
    let name = deunicode::deunicode(name)
        .to_ascii_lowercase()
        .replace("saint", "st");
    name.chars().filter(char::is_ascii_alphanumeric).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_is_read_and_every_country_has_a_continent() {
        let mut lines = 0;
        for (country, block) in BLOCKS.iter() {
            assert!(Continent::of(*country).is_some(), "{country}");
            lines += Index::new(*country).centre().iter().count();
            lines += places(*country, block, SUBDIVISION_LINE).count();
            lines += places(*country, block, CITY_LINE).count();
        }
        let written = PLACES.lines().filter(|line| !line.is_empty());
        assert_eq!(lines, written.count());
    }
}
