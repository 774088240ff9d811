//! Completes what a source says of a network's place, with the help of the gazetteer.

use crate::gazetteer::{self, Gazetteer, Index, Place};
use donar_core::geo::{Country, Position, Region};
use donar_core::place::{self, Continent, Subdivision};

/// What a source says of a network's place. Any part may be missing.
#[derive(Clone, Copy, Default)]
pub struct Location<'a> {
    pub position: Option<Position>,
    pub continent: Option<Continent>,
    pub country: Option<Country>,
    /// The code of a top-level subdivision, which is taken as it stands.
    pub subdivision_code: &'a str,
    /// Otherwise up to two ways to name a subdivision of any level: `US-NY`, `NY` or `New York`.
    pub subdivision_names: [&'a str; 2],
    pub city: &'a str,
}

impl Location<'_> {
    /// The region that would hold this place alone. `None` if the place is nowhere on the map.
    ///
    /// Only a continent and a position are ever derived. A country or a subdivision that the source
    /// does not give stays unknown, since a guess could send a client down the wrong route.
    pub fn region(&self, gazetteer: &mut Gazetteer) -> Option<Region> {
        let country = self.country.map(place::standard_country);
        let continent = self.continent.or_else(|| Continent::of(country?));
        let mut position = self.position;
        let mut subdivision = None;
        if let Some(country) = country {
            let index = gazetteer.of(country);
            let known = self.known_subdivision(country, index);
            subdivision = Subdivision::new(country, self.subdivision_code)
                .or_else(|| known?.subdivision)
                .or_else(|| self.unlisted_subdivision(country));
            position = position
                .or_else(|| index.city(self.city, known.and_then(|known| known.subdivision)))
                .or(known.map(|known| known.position))
                .or_else(|| index.centre());
        }
        let position = position.or_else(|| gazetteer::centre_of(continent?))?;
        Some(Region {
            position: Some(position),
            country,
            subdivision,
            continent,
        })
    }

    fn known_subdivision(&self, country: Country, index: &Index) -> Option<Place> {
        let names = [self.subdivision_code].into_iter();
        let mut names = names.chain(self.subdivision_names);
        names.find_map(|name| match code_after(country, name) {
            Some(code) => index.subdivision_by_code(code),
            None if name.is_empty() => None,
            None => index
                .subdivision_by_code(name)
                .or_else(|| index.subdivision_by_name(name)),
        })
    }

    /// A full code that the gazetteer lacks may be newer or older than it is, and so counts too.
    fn unlisted_subdivision(&self, country: Country) -> Option<Subdivision> {
        let mut names = self.subdivision_names.into_iter();
        names.find_map(|name| Subdivision::new(country, code_after(country, name)?))
    }
}

/// The `NY` of `US-NY`, provided that the country is this one.
fn code_after(country: Country, name: &str) -> Option<&str> {
    let (start, code) = name.split_at_checked("US-".len())?;
    let named = start.strip_suffix('-')?.parse().ok()?;
    (place::standard_country(named) == country).then_some(code)
}
