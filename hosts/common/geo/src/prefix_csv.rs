//! Text sources: `prefix,latitude,longitude[,country]`, and RFC 8805's `prefix,country,region,city,postal code`.

use crate::gazetteer::Cities;
use crate::regions::{Detail, Location, Regions};
use donar_core::geo::{Country, Position};
use donar_core::net::{Prefix, PrefixTable};
use donar_files::FileError;
use donar_files::table::{self, Row};
use std::borrow::Cow;
use std::cell::LazyCell;

/// Where each value stands in a row with coordinates.
struct Columns {
    prefix: usize,
    latitude: usize,
    longitude: usize,
    country: Option<usize>,
    /// The width of the header, or of the format.
    width: usize,
}

/// The columns of a file that has coordinates and no header.
const PLAIN: Columns = Columns {
    prefix: 0,
    latitude: 1,
    longitude: 2,
    country: Some(3),
    width: 4,
};
const PREFIX_HEADINGS: [&str; 4] = ["prefix", "network", "cidr", "ip_prefix"];
const LATITUDE_HEADINGS: [&str; 2] = ["latitude", "lat"];
const LONGITUDE_HEADINGS: [&str; 4] = ["longitude", "lon", "lng", "long"];
const COUNTRY_HEADINGS: [&str; 2] = ["country_code", "country"];

const GEOFEED_COUNTRY: usize = 1;
const GEOFEED_SUBDIVISION: usize = 2;
const GEOFEED_CITY: usize = 3;

/// The region of a network that is not to be located.
const NO_REGION: u16 = 0;

/// Makes a table of the file's networks, and adds their places to `regions`.
pub fn compile(
    text: &str,
    regions: &mut Regions,
    detail: Detail,
) -> Result<PrefixTable, FileError> {
    let cities: LazyCell<Cities> = LazyCell::new(Cities::new);
    let first_row = table::rows(text).next().transpose()?;
    let header = first_row.filter(|row| find(row, &PREFIX_HEADINGS).is_some());
    let named_columns = header.as_ref().and_then(read_header);
    if let Some(header) = &header
        && named_columns.is_none()
        && !is_geofeed_header(header)
    {
        let cause =
            "the header must name latitude and longitude, or start with prefix,country,region,city";
        return Err(FileError::at(header.line, cause));
    }
    // Only a file that may be a geofeed has comments within its lines.
    let text = match named_columns {
        Some(_) => Cow::Borrowed(text),
        None => Cow::Owned(without_comments(text)),
    };
    let columns = named_columns.as_ref().unwrap_or(&PLAIN);
    let mut entries = Vec::new();
    for row in table::rows(&text).skip(usize::from(header.is_some())) {
        let row = row?;
        let prefix: Prefix = row.parse(columns.prefix, "prefix")?;
        let location = if named_columns.is_some() || has_coordinates(&row) {
            Some(with_coordinates(&row, columns)?)
        } else {
            from_geofeed(&row, &cities)?
        };
        if !row.has_cell(1) {
            return Err(row.fault("prefix", "a location must follow the prefix"));
        }
        let region = match location {
            Some(location) => regions.add(location, detail)?,
            None => NO_REGION,
        };
        entries.push((prefix, region));
    }
    Ok(PrefixTable::from_prefixes(entries))
}

/// Tells a row with coordinates from a geofeed's, where no header does.
fn has_coordinates(row: &Row) -> bool {
    let has_latitude = row
        .cell(PLAIN.latitude)
        .contains(|c: char| c.is_ascii_digit());
    // A subdivision's code may be a number too, but never a fraction.
    has_latitude
        || (row.cell(PLAIN.longitude).contains('.') && row.degrees(PLAIN.longitude, "").is_ok())
}

/// Locates a geofeed's row. A row with no country says that the network is not to be located. Nor
/// can one be whose code has no towns, such as ZZ, EU or AQ.
fn from_geofeed(row: &Row, cities: &LazyCell<Cities>) -> Result<Option<Location>, FileError> {
    let Some(country) = optional_country(row, Some(GEOFEED_COUNTRY))? else {
        return Ok(None);
    };
    let position = cities.find(
        country,
        row.cell(GEOFEED_SUBDIVISION),
        row.cell(GEOFEED_CITY),
    );
    Ok(position.map(|position| Location {
        position,
        country: Some(country),
    }))
}

/// Cuts comments off. RFC 8805 lets a comment start anywhere. `#N/A` is a spreadsheet's empty cell.
fn without_comments(text: &str) -> String {
    let separator = table::separator(text);
    let mut bare = String::with_capacity(text.len());
    for line in text.lines() {
        let is_comment = |at: &usize| {
            !line[*at..].starts_with("#N/A") && !table::leaves_a_quote_open(&line[..*at], separator)
        };
        let end = line.find('#').filter(is_comment).unwrap_or(line.len());
        bare.push_str(&line[..end]);
        bare.push('\n');
    }
    bare
}

/// A geofeed's columns are fixed, so no known name may stand elsewhere.
fn is_geofeed_header(row: &Row) -> bool {
    let names: [&[&str]; 4] = [
        &PREFIX_HEADINGS,
        &COUNTRY_HEADINGS,
        &["region", "state", "province"],
        &["city"],
    ];
    let are_in_place = names
        .iter()
        .enumerate()
        .all(|(column, names)| find(row, names).is_none_or(|found| found == column));
    let names_a_coordinate =
        find(row, &LATITUDE_HEADINGS).is_some() || find(row, &LONGITUDE_HEADINGS).is_some();
    are_in_place && !names_a_coordinate
}

fn read_header(row: &Row) -> Option<Columns> {
    Some(Columns {
        prefix: find(row, &PREFIX_HEADINGS)?,
        latitude: find(row, &LATITUDE_HEADINGS)?,
        longitude: find(row, &LONGITUDE_HEADINGS)?,
        country: find(row, &COUNTRY_HEADINGS),
        width: row.len(),
    })
}

/// The column with one of these headings, which may be followed by a unit in brackets.
fn find(row: &Row, names: &[&str]) -> Option<usize> {
    let heading = |column: usize| {
        row.cell(column)
            .split(['(', '['])
            .next()
            .unwrap_or("")
            .trim()
    };
    names
        .iter()
        .find_map(|name| (0..row.len()).find(|column| heading(*column).eq_ignore_ascii_case(name)))
}

fn with_coordinates(row: &Row, columns: &Columns) -> Result<Location, FileError> {
    if row.len() > columns.width {
        return Err(FileError::at(
            row.line,
            "the row has too many cells; with decimal commas, separate cells by ';'",
        ));
    }
    let latitude = row.degrees(columns.latitude, "latitude")?;
    let longitude = row.degrees(columns.longitude, "longitude")?;
    let position =
        Position::new(latitude, longitude).map_err(|cause| FileError::at(row.line, cause))?;
    let country = optional_country(row, columns.country)?;
    Ok(Location { position, country })
}

fn optional_country(row: &Row, column: Option<usize>) -> Result<Option<Country>, FileError> {
    match column {
        Some(column) if !row.cell(column).is_empty() => row.parse(column, "country").map(Some),
        _ => Ok(None),
    }
}
