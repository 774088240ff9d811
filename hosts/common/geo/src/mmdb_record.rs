//! Reads one record of a MaxMind DB file, in the layouts of MaxMind, DB-IP and IPinfo.

use crate::gazetteer;
use crate::location::Location;
use donar_core::geo::{Country, Position};
use donar_core::place::Continent;
use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use std::fmt;

/// What any value says about a place. Reading every layout with one type takes nested and flat
/// records, and numbers of any width or written as text, in one pass.
#[derive(Default)]
pub struct Facts<'a> {
    /// The value itself, if it is a number.
    number: Option<f64>,
    /// The value itself if it is text, or else the code of the place that it describes.
    text: Option<&'a str>,
    /// The English name of the place that it describes.
    name: Option<&'a str>,
    continent: Option<Continent>,
    country: Option<Country>,
    registered_country: Option<Country>,
    /// The ISO code of the first of a list of subdivisions, which is the largest.
    subdivision_code: Option<&'a str>,
    /// A code in a flat record, which may be of any level or system.
    region_code: Option<&'a str>,
    subdivision_name: Option<&'a str>,
    city: Option<&'a str>,
    latitude: Option<f64>,
    longitude: Option<f64>,
}

impl<'a> Facts<'a> {
    /// What a whole record says.
    pub fn location(&self) -> Location<'a> {
        // Some databases write 0, 0 where they do not know.
        let coordinates = self
            .latitude
            .zip(self.longitude)
            .filter(|pair| *pair != (0.0, 0.0));
        // Where a network's owner is counts only if nothing is known of where its users are.
        let owner_country = self.registered_country.filter(|_| self.continent.is_none());
        Location {
            position: coordinates.and_then(|pair| Position::try_from(pair).ok()),
            continent: self.continent,
            country: self.country.or(owner_country),
            subdivision_code: self.subdivision_code.unwrap_or_default(),
            subdivision_names: [self.region_code, self.subdivision_name]
                .map(Option::unwrap_or_default),
            city: self.city.unwrap_or_default(),
        }
    }

    /// Takes in the value of one of a map's keys, or skips it.
    fn read_value<A: MapAccess<'a>>(&mut self, key: &str, map: &mut A) -> Result<(), A::Error> {
        let mut value = || map.next_value::<Self>();
        match key {
            "latitude" | "lat" => self.latitude = value()?.number,
            "longitude" | "lng" | "lon" => self.longitude = value()?.number,
            "iso_code" | "code" => self.text = value()?.text,
            "names" => self.name = value()?.name,
            "en" | "name" => self.name = value()?.text,
            "continent" | "continent_code" => {
                let continent = value()?.text.and_then(gazetteer::continent);
                self.continent = continent.or(self.continent);
            }
            "country" | "country_code" => {
                let country = value()?;
                self.country = country.as_country().or(self.country);
                self.fill_from(&country);
            }
            "registered_country" => self.registered_country = value()?.as_country(),
            "subdivisions" => {
                let largest = value()?;
                self.subdivision_code = largest.text;
                self.subdivision_name = largest.name;
            }
            "region_code" => self.region_code = value()?.text,
            "region" | "state" | "state1" => self.subdivision_name = value()?.as_name(),
            "city" => self.city = value()?.as_name(),
            "location" | "geo" => self.fill_from(&value()?),
            _ => {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn as_country(&self) -> Option<Country> {
        let [first, second] = *self.text?.as_bytes() else {
            return None;
        };
        Country::from_letters(first.into(), second.into())
    }

    fn as_name(&self) -> Option<&'a str> {
        self.name.or(self.text)
    }

    /// Takes over what a nested map says.
    fn fill_from(&mut self, inner: &Self) {
        self.continent = inner.continent.or(self.continent);
        self.country = inner.country.or(self.country);
        self.region_code = inner.region_code.or(self.region_code);
        self.subdivision_name = inner.subdivision_name.or(self.subdivision_name);
        self.city = inner.city.or(self.city);
        self.latitude = inner.latitude.or(self.latitude);
        self.longitude = inner.longitude.or(self.longitude);
    }
}

impl<'de> Deserialize<'de> for Facts<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Facts<'de> {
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

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self, E> {
        Ok(Self {
            number: text.trim().parse().ok(),
            text: Some(text),
            ..self
        })
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self, E> {
        Ok(self)
    }

    /// A list says what its first item does.
    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        let first = items.next_element()?;
        IgnoredAny.visit_seq(items)?;
        Ok(first.unwrap_or(self))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<&str>()? {
            self.read_value(key, &mut map)?;
        }
        Ok(self)
    }
}
