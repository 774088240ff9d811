//! Text sources: `prefix,latitude,longitude[,country]`, and RFC 8805's `prefix,country,region,city,postal code`.

use crate::gazetteer::Cities;
use crate::regions::{Detail, Regions};
use donar_core::geo::{Country, Position};
use donar_core::net::{Prefix, PrefixTable};
use donar_files::FileError;
use donar_files::table::{self, Row};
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

const PLAIN: Columns = Columns { prefix: 0, latitude: 1, longitude: 2, country: Some(3), width: 4 };
const PREFIX_HEADINGS: [&str; 4] = ["prefix", "network", "cidr", "ip_prefix"];

pub fn compile(text: &str, regions: &mut Regions, detail: Detail) -> Result<PrefixTable, FileError> {
    let cities = LazyCell::new(Cities::new);
    let mut header = None;
    let mut entries = Vec::new();
    for (index, row) in table::rows(&without_comments(text)).enumerate() {
        let row = row?;
        if index == 0 && PREFIX_HEADINGS.iter().any(|name| row.column(name).is_some()) {
            header = read_header(&row);
            if header.is_none() && !is_geofeed_header(&row) {
                let cause = "the header must name latitude and longitude, or start with prefix,country,region,city";
                return Err(FileError::at(row.line, cause));
            }
            continue;
        }
        let columns = header.as_ref().unwrap_or(&PLAIN);
        let prefix: Prefix = row.parse(columns.prefix, "prefix")?;
        let has_coordinates = row.cell(1).contains(|c: char| c.is_ascii_digit())
            || row.cell(2).contains('.') && row.degrees(2, "").is_ok();
        let place = if header.is_some() || has_coordinates {
            Some(with_coordinates(&row, columns)?)
        } else {
            // A row with no country says that the network is not to be located. Nor can one be whose
            // code has no towns, such as ZZ, EU or AQ.
            let place = |country: Country| Some((cities.find(country, row.cell(2), row.cell(3))?, Some(country)));
            optional_country(&row, Some(1))?.and_then(place)
        };
        if !row.has_cell(1) {
            return Err(row.fault("prefix", "a location must follow the prefix"));
        }
        let region = place.map(|(position, country)| regions.add(position, country, detail)).transpose()?;
        entries.push((prefix, region.unwrap_or(0)));
    }
    Ok(PrefixTable::from_prefixes(entries))
}

/// RFC 8805 lets a comment start anywhere.
fn without_comments(text: &str) -> String {
    let separator = table::separator(text);
    let kept = |line| {
        let start = str::find(line, '#').filter(|at| !table::leaves_a_quote_open(&line[..*at], separator));
        [&line[..start.unwrap_or(line.len())], "\n"]
    };
    text.lines().flat_map(kept).collect()
}

/// A geofeed's columns are fixed, whatever they are called.
fn is_geofeed_header(row: &Row) -> bool {
    let is_named = |(column, words): (usize, &[&str])| {
        column >= row.len() || words.iter().any(|word| row.cell(column).to_lowercase().contains(word))
    };
    let names: [&[&str]; 4] =
        [&PREFIX_HEADINGS, &["country", "alpha2"], &["region", "subdivision", "state"], &["city"]];
    names.into_iter().enumerate().all(is_named)
}

fn read_header(row: &Row) -> Option<Columns> {
    let find = |names: &[&str]| names.iter().find_map(|name| row.column(name));
    Some(Columns {
        prefix: find(&PREFIX_HEADINGS)?,
        latitude: find(&["latitude", "lat"])?,
        longitude: find(&["longitude", "lon", "lng", "long"])?,
        country: find(&["country_code", "country"]),
        width: row.len(),
    })
}

fn with_coordinates(row: &Row, columns: &Columns) -> Result<(Position, Option<Country>), FileError> {
    if row.len() > columns.width {
        return Err(FileError::at(row.line, "the row has too many cells; with decimal commas, separate cells by ';'"));
    }
    let position =
        Position::new(row.degrees(columns.latitude, "latitude")?, row.degrees(columns.longitude, "longitude")?);
    Ok((position.map_err(|cause| FileError::at(row.line, cause))?, optional_country(row, columns.country)?))
}

fn optional_country(row: &Row, column: Option<usize>) -> Result<Option<Country>, FileError> {
    column.filter(|column| !row.cell(*column).is_empty()).map(|column| row.parse(column, "country")).transpose()
}
