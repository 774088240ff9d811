//! Finds where each value stands in the rows of a text source.

use donar_files::FileError;
use donar_files::table::Row;

/// The column of each value that a row has.
#[derive(Clone, Copy)]
pub struct Columns {
    pub prefix: usize,
    /// Latitude and longitude. A geofeed has none.
    pub coordinates: Option<[usize; 2]>,
    pub country: Option<usize>,
    pub subdivision: Option<usize>,
    pub city: Option<usize>,
    pub continent: Option<usize>,
    /// The width of the header, or of the format.
    pub width: usize,
}

/// The columns of a file that has coordinates and no header.
pub const PLAIN: Columns = Columns {
    prefix: 0,
    coordinates: Some([1, 2]),
    country: Some(3),
    subdivision: Some(4),
    city: None,
    continent: Some(5),
    width: 6,
};

/// RFC 8805 fixes these, and allows more after them.
pub const GEOFEED: Columns = Columns {
    prefix: 0,
    coordinates: None,
    country: Some(1),
    subdivision: Some(2),
    city: Some(3),
    continent: None,
    width: usize::MAX,
};

const PREFIX: &[&str] = &["prefix", "network", "cidr", "ip_prefix"];
const LATITUDE: &[&str] = &["latitude", "lat"];
const LONGITUDE: &[&str] = &["longitude", "lon", "lng", "long"];
const COUNTRY: &[&str] = &["country_code", "country"];
const SUBDIVISION: &[&str] = &["subdivision", "region_code", "region", "state", "province"];
const CITY: &[&str] = &["city"];
const CONTINENT: &[&str] = &["continent_code", "continent"];

impl Columns {
    /// The columns that a file's first row names. `None` if that row is no header.
    pub fn from_header(row: &Row) -> Result<Option<Self>, FileError> {
        let Some(prefix) = find(row, PREFIX) else {
            return Ok(None);
        };
        let continent = find(row, CONTINENT);
        match (find(row, LATITUDE), find(row, LONGITUDE)) {
            (Some(latitude), Some(longitude)) => Ok(Some(Self {
                prefix,
                coordinates: Some([latitude, longitude]),
                country: find(row, COUNTRY),
                subdivision: find(row, SUBDIVISION),
                city: None,
                continent,
                width: row.len(),
            })),
            (None, None) if is_in_geofeed_order(row) => Ok(Some(Self {
                subdivision: GEOFEED.subdivision.filter(|at| Some(*at) != continent),
                city: GEOFEED.city.filter(|at| Some(*at) != continent),
                continent,
                ..GEOFEED
            })),
            _ => Err(FileError::at(
                row.line,
                "the header must name latitude and longitude, or start with \
                 prefix,country,region,city",
            )),
        }
    }
}

/// Tells of a heading that is most likely a misspelling of one that says where a row lies.
pub fn misspelt_heading(header: &Row) -> Option<FileError> {
    let wanted = [
        ("country", COUNTRY),
        ("subdivision", SUBDIVISION),
        ("continent", CONTINENT),
    ];
    let absent = wanted
        .into_iter()
        .filter(|(_, names)| find(header, names).is_none());
    let absent: Vec<&str> = absent.map(|(name, _)| name).collect();
    let mistake = header.refuse_misspelt(&absent).err()?;
    let cause = "the column is ignored; a place is given by country, subdivision and continent";
    Some(FileError {
        cause: cause.into(),
        ..mistake
    })
}

/// Tells a row with coordinates from a geofeed's, where no header does.
pub fn has_coordinates(row: &Row) -> bool {
    let has_latitude = row.cell(1).contains(|c: char| c.is_ascii_digit());
    // A subdivision's code may be a number too, but never a fraction.
    has_latitude || (row.cell(2).contains('.') && row.degrees(2, "").is_ok())
}

/// A geofeed's columns are fixed, so no known name may stand elsewhere.
fn is_in_geofeed_order(header: &Row) -> bool {
    let mut expected = [PREFIX, COUNTRY, SUBDIVISION, CITY].into_iter().enumerate();
    expected.all(|(column, names)| find(header, names).is_none_or(|found| found == column))
}

/// The column with one of these headings, which may be followed by a unit in brackets.
fn find(header: &Row, names: &[&str]) -> Option<usize> {
    let heading = |column: usize| {
        let cell = header.cell(column);
        cell.split(['(', '[']).next().unwrap_or("").trim()
    };
    names.iter().find_map(|name| {
        (0..header.len()).find(|column| heading(*column).eq_ignore_ascii_case(name))
    })
}
