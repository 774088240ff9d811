//! Places on the globe, and the regions that clients are grouped into.

use crate::net::PrefixTable;
use crate::{Invalid, invalid, require};
use alloc::{string::String, vec, vec::Vec};
use core::{fmt, net::IpAddr, str::FromStr};
use serde::{Deserialize, Serialize};

pub const EARTH_RADIUS_KM: f64 = 6371.0;

/// Latitude and longitude in degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, f64)")]
pub struct Position(f64, f64);

impl Position {
    pub fn new(latitude: f64, longitude: f64) -> Result<Self, Invalid> {
        require!((-90.0..=90.0).contains(&latitude), "latitude {latitude} is not between -90 and 90");
        require!((-180.0..=180.0).contains(&longitude), "longitude {longitude} is not between -180 and 180");
        Ok(Self(latitude, longitude))
    }

    pub fn latitude(self) -> f64 {
        self.0
    }

    pub fn longitude(self) -> f64 {
        self.1
    }

    /// The great-circle distance.
    pub fn distance_km(self, other: Self) -> f64 {
        let (a, b) = (self.direction(), other.direction());
        let chord_squared: f64 = (0..3).map(|axis| (a[axis] - b[axis]) * (a[axis] - b[axis])).sum();
        2.0 * EARTH_RADIUS_KM * libm::asin((libm::sqrt(chord_squared) / 2.0).min(1.0))
    }

    /// The unit vector from the centre of the Earth.
    pub fn direction(self) -> [f64; 3] {
        let (sin_lat, cos_lat) = libm::sincos(self.0.to_radians());
        let (sin_lon, cos_lon) = libm::sincos(self.1.to_radians());
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    }
}

impl TryFrom<(f64, f64)> for Position {
    type Error = Invalid;

    fn try_from((latitude, longitude): (f64, f64)) -> Result<Self, Invalid> {
        Self::new(latitude, longitude)
    }
}

/// Reads `latitude,longitude`.
impl FromStr for Position {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let numbers = text.split_once(',').and_then(|(a, b)| a.trim().parse().ok().zip(b.trim().parse().ok()));
        numbers.ok_or_else(|| invalid!("{text:?} is not a position such as 50.11,8.68"))?.try_into()
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2},{:.2}", self.0, self.1)
    }
}

/// A two-letter country code, in upper case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Country([u8; 2]);

impl Country {
    pub fn as_str(&self) -> &str {
        core::str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl FromStr for Country {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match *text.as_bytes() {
            [a, b] if a.is_ascii_alphabetic() && b.is_ascii_alphabetic() => {
                Ok(Self([a.to_ascii_uppercase(), b.to_ascii_uppercase()]))
            }
            _ => Err(invalid!("{text:?} is not a two-letter country code")),
        }
    }
}

impl TryFrom<String> for Country {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<Country> for String {
    fn from(country: Country) -> Self {
        country.as_str().into()
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// An index into one [`Atlas`]. It means nothing on another node or after a reload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RegionId(pub u32);

impl RegionId {
    /// The clients that no geo source knows. Every replica costs them the same.
    pub const UNLOCATED: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Region {
    pub position: Option<Position>,
    pub country: Option<Country>,
}

/// The regions, and which addresses lie in each.
#[derive(Clone, Debug, PartialEq)]
pub struct Atlas {
    regions: Vec<Region>,
    directions: Vec<Option<[f32; 3]>>,
    table: PrefixTable,
}

impl Default for Atlas {
    fn default() -> Self {
        Self::new(Vec::new(), PrefixTable::default())
    }
}

impl Atlas {
    /// `located[i]` becomes region `i + 1`, and the table's values are region ids.
    pub fn new(located: Vec<Region>, mut table: PrefixTable) -> Self {
        let mut regions = vec![Region::default()];
        regions.extend(located);
        let direction = |position: Position| position.direction().map(|axis| axis as f32);
        let directions = regions.iter().map(|region| region.position.map(direction)).collect();
        table.finish();
        Self { regions, directions, table }
    }

    /// Every region, the unlocated one first.
    pub fn regions(&self) -> &[Region] {
        &self.regions
    }

    pub fn region(&self, id: RegionId) -> Region {
        self.regions.get(id.index()).copied().unwrap_or_default()
    }

    pub fn is_empty(&self) -> bool {
        self.regions.len() == 1
    }

    /// An address's region, and how many of its leading bits decide that.
    #[inline]
    pub fn locate(&self, address: IpAddr) -> (RegionId, u8) {
        let found = self.table.find(address);
        (found.value.map_or(RegionId::UNLOCATED, |id| RegionId(id.into())), found.scope)
    }

    pub fn position_of(&self, address: IpAddr) -> Option<Position> {
        self.region(self.locate(address.to_canonical()).0).position
    }

    /// For each region of `old`, the region here that takes over its demand.
    pub fn successors(&self, old: &Self) -> Vec<RegionId> {
        let nearest = |(id, from): (usize, &Option<[f32; 3]>)| {
            if self.regions.get(id) == old.regions.get(id) {
                return RegionId(id as u32);
            }
            let gap = |(id, to): (usize, &Option<[f32; 3]>)| Some((chord_squared((*from)?, (*to)?), id));
            let best = self.directions.iter().enumerate().filter_map(gap).min_by(|a, b| a.0.total_cmp(&b.0));
            best.map_or(RegionId::UNLOCATED, |(_, id)| RegionId(id as u32))
        };
        old.directions.iter().enumerate().map(nearest).collect()
    }

    #[inline]
    pub(crate) fn direction(&self, id: RegionId) -> Option<[f32; 3]> {
        self.directions.get(id.index()).copied().flatten()
    }
}

#[inline]
pub(crate) fn chord_squared(a: [f32; 3], b: [f32; 3]) -> f32 {
    let (x, y, z) = (a[0] - b[0], a[1] - b[1], a[2] - b[2]);
    x * x + y * y + z * z
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_follow_great_circles() {
        let km = |a: &str, b: &str| a.parse::<Position>().unwrap().distance_km(b.parse().unwrap()).round();
        assert_eq!(km("0,0", "90,0"), 10_008.0);
        assert_eq!(km("0,179.5", "0,-179.5"), 111.0);
        assert_eq!(km("10,20", "-10,-160"), 20_015.0);
    }

    #[test]
    fn positions_off_the_globe_are_refused() {
        for bad in ["91,0", "0,181", "NaN,0", "1", "a,b"] {
            assert!(bad.parse::<Position>().is_err(), "{bad}");
        }
    }

    #[test]
    fn demand_moves_to_the_nearest_new_region() {
        let atlas = |places: &[&str]| {
            let regions = places.iter().map(|at| Region { position: at.parse().ok(), country: None });
            Atlas::new(regions.collect(), PrefixTable::default())
        };
        let successors = atlas(&["40,-74", "50,8"]).successors(&atlas(&["51,9", "41,-73"]));
        assert_eq!(successors, [RegionId(0), RegionId(2), RegionId(1)]);
    }
}
