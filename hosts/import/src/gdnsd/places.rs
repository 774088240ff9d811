//! Reads the continents, countries and subdivisions of a geoip map.

use super::database::Database;
use super::map::Map;
use super::value::Value;
use crate::notes::Notes;
use donar_core::geo::Country;
use donar_core::place::{Continent, Subdivision, standard_country};
use donar_core::route::{Clients, Order};
use donar_files::FileError;

/// Reads the nested places of a map. A level without a `default` gets no choice of its own, so
/// that of the level above applies, in gdnsd as in DONAR.
pub struct Places<'a> {
    pub map: &'a mut Map,
    pub database: Option<&'a Database>,
    pub notes: &'a mut Notes,
}

impl Places<'_> {
    pub fn read_world(&mut self, world: Option<&Value>) -> Result<(), FileError> {
        let default = match world.and_then(|world| world.get("default")) {
            Some(list) => Some(self.map.choice(list)?),
            None => self.map.is_automatic().then(|| self.map.nearest()),
        };
        match default {
            // Clients that the database does not know keep the datacenters in their order.
            Some(choice) if choice.order == Order::Nearest => {
                let located = Continent::ALL.map(|each| (Clients::Continent(each), choice.clone()));
                self.map.choices.extend(located);
            }
            Some(choice) => {
                self.map.choices.insert(Clients::Everyone, choice);
            }
            None => {}
        }
        world.map_or(Ok(()), |world| self.read_within(Clients::Everyone, world))
    }

    fn read_within(&mut self, outer: Clients, places: &Value) -> Result<(), FileError> {
        // Before gdnsd 3, this key made a hash's keys those of the level below.
        let skips_level = places.get("skip_level").map_or(Ok(false), Value::boolean)?;
        for entry in places.entries()? {
            if matches!(entry.key(), "default" | "skip_level") {
                continue;
            }
            let outcome = match self.clients(outer, skips_level, entry.key()) {
                Ok(clients) => self.read_place(clients, entry),
                Err(cause) => Err(entry.fault(format!("left out: {cause}"))),
            };
            self.notes.keep(outcome);
        }
        Ok(())
    }

    fn read_place(&mut self, clients: Clients, place: &Value) -> Result<(), FileError> {
        let list = match place.is_hash() {
            true => place.get("default"),
            false => Some(place),
        };
        if let Some(list) = list {
            let choice = self.map.choice(list)?;
            self.note_two_continents(clients, place);
            let earlier = self.map.choices.insert(clients, choice);
            if earlier.is_some() && !matches!(clients, Clients::Continent(_)) {
                let cause = format!("it replaces an earlier entry for {clients}");
                self.notes.add(place.fault(cause));
            }
        }
        match place.is_hash() {
            true => self.read_within(clients, place),
            false => Ok(()),
        }
    }

    /// gdnsd has an entry for the part of a country that lies in one continent.
    fn note_two_continents(&mut self, clients: Clients, place: &Value) {
        if let (Clients::Country(country), Some(database)) = (clients, self.database)
            && let [one, other, ..] = database.continents_of(country)[..]
        {
            self.notes.add(place.fault(format!(
                "the database has {country} in both {one} and {other}, \
                 and its route is for all of it"
            )));
        }
    }

    /// The clients that a key names, within those of the hash that it is in.
    fn clients(&self, outer: Clients, skips_level: bool, key: &str) -> Result<Clients, String> {
        let too_small =
            || format!("a route cannot name a city or a district, so its clients count as {outer}");
        let text = |cause: donar_core::Invalid| cause.to_string();
        match (outer, skips_level) {
            (Clients::Everyone, false) => key.parse().map(Clients::Continent).map_err(text),
            (Clients::Everyone, true) => format!("country:{key}").parse().map_err(text),
            (Clients::Continent(continent), false) => {
                self.country_in(continent, key.parse().map_err(text)?)
            }
            (Clients::Country(country), false) => {
                let subdivision = self.subdivision(country, key);
                subdivision.map(Clients::Subdivision).ok_or_else(too_small)
            }
            _ => Err(too_small()),
        }
    }

    fn country_in(&self, continent: Continent, country: Country) -> Result<Clients, String> {
        let standard = standard_country(country);
        if standard != country {
            return Err(format!(
                "databases call it {standard}, so gdnsd never finds it"
            ));
        }
        let known = self
            .database
            .map(|database| database.continents_of(country));
        match known.unwrap_or_default().as_slice() {
            known @ [other, ..] if !known.contains(&continent) => Err(format!(
                "the database has {country} in {other}, so gdnsd never finds it under {continent}"
            )),
            _ => Ok(Clients::Country(country)),
        }
    }

    fn subdivision(&self, country: Country, key: &str) -> Option<Subdivision> {
        // A short name in mixed case, such as Ulm, is a city's.
        let is_code = key == key.to_ascii_uppercase() || key == key.to_ascii_lowercase();
        let subdivision = Subdivision::new(country, key).filter(|_| is_code)?;
        let is_district = |database: &Database| database.is_district(subdivision);
        (!self.database.is_some_and(is_district)).then_some(subdivision)
    }
}
