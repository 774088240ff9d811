//! Groups the places that sources name into some thousands of regions.
//!
//! Places merge only within one continent, country and subdivision, so routes hold exactly.

use crate::gazetteer::Gazetteer;
use crate::location::Location;
use donar_core::geo::{Area, EARTH_RADIUS_KM, Position, Region};
use donar_core::net::PrefixTable;
use donar_files::FileError;
use foldhash::HashMap;

/// How finely a source's places are told apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// Each place is a region, as someone who lists places by hand expects.
    Exact,
    /// Places near each other share a region at their mean position.
    Merged,
}

/// A place joins a region whose first place is this near. It is under 2 ms, and finer than a
/// worldwide database is accurate. A grid would cut small subdivisions apart, and so make more
/// regions for the same error.
const MERGE_KM: f64 = 90.0;
/// A larger source is taken for a worldwide database.
const LARGEST_EXACT_SOURCE_BYTES: usize = 4 << 20;
/// Beyond this many regions the places of even small sources are merged.
const MOST_EXACT_REGIONS: usize = 20_000;

impl Detail {
    pub fn for_source(bytes: usize) -> Self {
        if bytes <= LARGEST_EXACT_SOURCE_BYTES {
            Self::Exact
        } else {
            Self::Merged
        }
    }
}

/// A unit vector from the Earth's centre.
type Direction = [f64; 3];
/// The axis of a [`Direction`] that points north.
const NORTH: usize = 2;

/// The regions found so far. Ids start at 1, since 0 stands for no region.
#[derive(Default)]
pub struct Regions {
    gazetteer: Gazetteer,
    /// The regions of one place each, by the bits of their latitude and longitude.
    exact: HashMap<(Area, [u64; 2]), u16>,
    /// The first place of each region that others may join, from south to north.
    seeds: HashMap<Area, Vec<(Direction, u16)>>,
    groups: Vec<Group>,
}

/// The places of one region.
struct Group {
    first: Region,
    /// The sum of their directions, once a second place has joined.
    sum: Option<Direction>,
}

impl Regions {
    /// Adds a place, and gives the id of its region. `None` if it is nowhere on the map.
    pub fn add(&mut self, location: &Location, detail: Detail) -> Result<Option<u16>, FileError> {
        let Some(place) = location.region(&mut self.gazetteer) else {
            return Ok(None);
        };
        let Some(position) = place.position else {
            return Ok(None);
        };
        let id = if detail == Detail::Exact && self.groups.len() < MOST_EXACT_REGIONS {
            self.add_exactly(place, position)?
        } else {
            self.merge(place, position.direction())?
        };
        Ok(Some(id))
    }

    fn add_exactly(&mut self, place: Region, position: Position) -> Result<u16, FileError> {
        let bits = [position.latitude(), position.longitude()].map(f64::to_bits);
        let key = (place.area(), bits);
        if let Some(id) = self.exact.get(&key) {
            return Ok(*id);
        }
        let id = start_group(&mut self.groups, place)?;
        self.exact.insert(key, id);
        Ok(id)
    }

    fn merge(&mut self, place: Region, direction: Direction) -> Result<u16, FileError> {
        let seeds = self.seeds.entry(place.area()).or_default();
        if let Some((seed, id)) = nearest_in_reach(seeds, direction) {
            let sum = self.groups[usize::from(id) - 1].sum.get_or_insert(seed);
            *sum = std::array::from_fn(|axis| sum[axis] + direction[axis]);
            return Ok(id);
        }
        let id = start_group(&mut self.groups, place)?;
        let at = seeds.partition_point(|(seed, _)| seed[NORTH] < direction[NORTH]);
        seeds.insert(at, (direction, id));
        Ok(id)
    }

    /// The first place of a region that [`Self::add`] gave.
    pub fn first_place(&self, id: u16) -> Region {
        self.groups[usize::from(id) - 1].first
    }

    /// The regions in the order of their ids.
    pub fn finish(self) -> Vec<Region> {
        let region = |group: Group| Region {
            position: group.sum.and_then(position_at).or(group.first.position),
            ..group.first
        };
        self.groups.into_iter().map(region).collect()
    }
}

/// Adds a region of one place, and gives its id.
fn start_group(groups: &mut Vec<Group>, first: Region) -> Result<u16, FileError> {
    if groups.len() + 1 >= PrefixTable::VALUES {
        let cause = format!("the sources make more than {} regions", groups.len());
        return Err(FileError::new(cause));
    }
    groups.push(Group { first, sum: None });
    Ok(groups.len() as u16)
}

/// The nearest seed within [`MERGE_KM`].
fn nearest_in_reach(seeds: &[(Direction, u16)], from: Direction) -> Option<(Direction, u16)> {
    const REACH: f64 = MERGE_KM / EARTH_RADIUS_KM;
    let chord_squared = |to: &Direction| -> f64 {
        let gaps = from.iter().zip(to).map(|(from, to)| from - to);
        gaps.map(|gap| gap * gap).sum()
    };
    let southernmost = seeds.partition_point(|(seed, _)| seed[NORTH] < from[NORTH] - REACH);
    seeds[southernmost..]
        .iter()
        .take_while(|(seed, _)| seed[NORTH] <= from[NORTH] + REACH)
        .filter(|(seed, _)| chord_squared(seed) <= REACH * REACH)
        .min_by(|(a, _), (b, _)| chord_squared(a).total_cmp(&chord_squared(b)))
        .copied()
}

/// The position that a vector of any length points at.
fn position_at([x, y, z]: Direction) -> Option<Position> {
    let latitude = z.atan2(x.hypot(y));
    let longitude = y.atan2(x);
    Position::new(latitude.to_degrees(), longitude.to_degrees()).ok()
}
