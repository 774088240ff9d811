//! Groups the places that sources name into some thousands of regions.

use donar_core::geo::{Country, Position, Region};
use donar_core::net::PrefixTable;
use donar_files::FileError;
use foldhash::HashMap;

/// Where a source says that a network is.
#[derive(Clone, Copy)]
pub struct Location {
    pub position: Position,
    pub country: Option<Country>,
}

/// How finely a source's places are told apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// Each place is a region, as someone who lists places by hand expects.
    Exact,
    /// Places in one country and one cell of the grid share a region at their mean position.
    Grid,
}

/// About 110 km, or 2 ms, across: finer than a worldwide database is accurate.
const CELL_DEGREES: f64 = 1.0;
/// A larger source is taken for a worldwide database.
const LARGEST_EXACT_SOURCE_BYTES: usize = 4 << 20;
/// Beyond this many regions even small sources go on the grid.
const MOST_EXACT_REGIONS: usize = 20_000;

impl Detail {
    pub fn for_source(bytes: usize) -> Self {
        if bytes <= LARGEST_EXACT_SOURCE_BYTES {
            Self::Exact
        } else {
            Self::Grid
        }
    }
}

/// What the places of one region have in common, besides their country.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    /// The bits of an exact position.
    Point {
        latitude: u64,
        longitude: u64,
    },
    Cell {
        row: i32,
        column: i32,
    },
}

impl Key {
    fn point(position: Position) -> Self {
        Self::Point {
            latitude: position.latitude().to_bits(),
            longitude: position.longitude().to_bits(),
        }
    }

    fn cell(position: Position) -> Self {
        let row = (position.latitude() / CELL_DEGREES).floor();
        // Cells span more longitude towards the poles, to stay about square.
        let squeeze = ((row + 0.5) * CELL_DEGREES).to_radians().cos();
        let column = (position.longitude() * squeeze / CELL_DEGREES).floor();
        Self::Cell {
            row: row as i32,
            column: column as i32,
        }
    }
}

/// The regions found so far. Ids start at 1, since 0 stands for no region.
#[derive(Default)]
pub struct Regions {
    ids: HashMap<(Key, Option<Country>), u16>,
    sums: Vec<Sum>,
}

/// The sum of a region's positions, from which its mean comes.
struct Sum {
    country: Option<Country>,
    latitude: f64,
    longitude: f64,
    places: f64,
}

impl Regions {
    /// Adds a place, and gives the id of its region.
    pub fn add(&mut self, location: Location, detail: Detail) -> Result<u16, FileError> {
        let Location { position, country } = location;
        let exact = detail == Detail::Exact && self.sums.len() < MOST_EXACT_REGIONS;
        let key = if exact {
            Key::point(position)
        } else {
            Key::cell(position)
        };
        if self.sums.len() + 1 >= PrefixTable::VALUES {
            return Err(FileError::new(format!(
                "the sources make more than {} regions",
                self.sums.len()
            )));
        }
        let next_id = self.sums.len() as u16 + 1;
        let id = *self.ids.entry((key, country)).or_insert(next_id);
        let latitude = position.latitude();
        let longitude = position.longitude();
        match self.sums.get_mut(usize::from(id) - 1) {
            None => self.sums.push(Sum {
                country,
                latitude,
                longitude,
                places: 1.0,
            }),
            Some(_) if exact => {}
            Some(sum) => {
                sum.latitude += latitude;
                sum.longitude += longitude;
                sum.places += 1.0;
            }
        }
        Ok(id)
    }

    /// The regions in the order of their ids.
    pub fn finish(self) -> Vec<Region> {
        let region = |sum: Sum| Region {
            position: Position::new(sum.latitude / sum.places, sum.longitude / sum.places).ok(),
            country: sum.country,
            ..Region::default()
        };
        self.sums.into_iter().map(region).collect()
    }
}
