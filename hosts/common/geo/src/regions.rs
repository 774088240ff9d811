//! Groups the places that sources name into some thousands of regions.

use donar_core::geo::{Country, Position, Region};
use donar_core::net::PrefixTable;
use donar_files::FileError;
use foldhash::HashMap;

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// Each place is a region, as someone who lists places by hand expects.
    Exact,
    /// Places in one country and one cell of the grid share a region at their mean position.
    Grid,
}

/// About 110 km, or 2 ms, across: finer than a worldwide database is accurate.
const CELL_DEGREES: f64 = 1.0;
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

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Point(u64, u64),
    Cell(i32, i32),
}

#[derive(Default)]
pub struct Regions {
    ids: HashMap<(Key, Option<Country>), u16>,
    sums: Vec<Sum>,
}

struct Sum {
    country: Option<Country>,
    latitude: f64,
    longitude: f64,
    places: f64,
}

impl Regions {
    /// The id of the place's region.
    pub fn add(
        &mut self,
        position: Position,
        country: Option<Country>,
        detail: Detail,
    ) -> Result<u16, FileError> {
        let (latitude, longitude) = (position.latitude(), position.longitude());
        let exact = detail == Detail::Exact && self.sums.len() < MOST_EXACT_REGIONS;
        let key = if exact {
            Key::Point(latitude.to_bits(), longitude.to_bits())
        } else {
            // Cells span more longitude towards the poles, to stay about square.
            let row = (latitude / CELL_DEGREES).floor();
            let squeeze = ((row + 0.5) * CELL_DEGREES).to_radians().cos();
            Key::Cell(
                row as i32,
                (longitude * squeeze / CELL_DEGREES).floor() as i32,
            )
        };
        if self.sums.len() + 1 >= PrefixTable::VALUES {
            return Err(FileError::new(format!(
                "the sources make more than {} regions",
                self.sums.len()
            )));
        }
        let id = *self
            .ids
            .entry((key, country))
            .or_insert(self.sums.len() as u16 + 1);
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

    pub fn finish(self) -> Vec<Region> {
        let region = |sum: Sum| Region {
            position: Position::new(sum.latitude / sum.places, sum.longitude / sum.places).ok(),
            country: sum.country,
        };
        self.sums.into_iter().map(region).collect()
    }
}
