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

pub fn compile(
    text: &str,
    regions: &mut Regions,
    detail: Detail,
) -> Result<PrefixTable, FileError> {
    let cities = LazyCell::new(Cities::new);
    let first = table::rows(text)
        .next()
        .transpose()?
        .filter(|row| find(row, &PREFIX_HEADINGS).is_some());
    let header = first.as_ref().and_then(read_header);
    if let Some(row) = first
        .as_ref()
        .filter(|row| header.is_none() && !is_geofeed_header(row))
    {
        let cause =
            "the header must name latitude and longitude, or start with prefix,country,region,city";
        return Err(FileError::at(row.line, cause));
    }
    let bare = header.is_none().then(|| without_comments(text));
    let mut entries = Vec::new();
    for row in table::rows(bare.as_deref().unwrap_or(text)).skip(first.iter().len()) {
        let row = row?;
        let columns = header.as_ref().unwrap_or(&PLAIN);
        let prefix: Prefix = row.parse(columns.prefix, "prefix")?;
        let has_coordinates = row.cell(1).contains(|c: char| c.is_ascii_digit())
            || row.cell(2).contains('.') && row.degrees(2, "").is_ok();
        let place = if header.is_some() || has_coordinates {
            Some(with_coordinates(&row, columns)?)
        } else {
            // A row with no country says that the network is not to be located. Nor can one be whose
            // code has no towns, such as ZZ, EU or AQ.
            let place = |country: Country| {
                Some((
                    cities.find(country, row.cell(2), row.cell(3))?,
                    Some(country),
                ))
            };
            optional_country(&row, Some(1))?.and_then(place)
        };
        if !row.has_cell(1) {
            return Err(row.fault("prefix", "a location must follow the prefix"));
        }
        let region = place
            .map(|(position, country)| regions.add(position, country, detail))
            .transpose()?;
        entries.push((prefix, region.unwrap_or(0)));
    }
    Ok(PrefixTable::from_prefixes(entries))
}

/// RFC 8805 lets a comment start anywhere. `#N/A` is a spreadsheet's empty cell.
fn without_comments(text: &str) -> String {
    let separator = table::separator(text);
    let mut bare = String::with_capacity(text.len());
    for line in text.lines() {
        let is_comment = |at: &usize| {
            !line[*at..].starts_with("#N/A") && !table::leaves_a_quote_open(&line[..*at], separator)
        };
        bare.extend([
            &line[..line.find('#').filter(is_comment).unwrap_or(line.len())],
            "\n",
        ]);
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
    names
        .iter()
        .enumerate()
        .all(|(column, names)| find(row, names).is_none_or(|found| found == column))
        && find(row, &LATITUDE_HEADINGS)
            .or(find(row, &LONGITUDE_HEADINGS))
            .is_none()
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

/// A heading may be followed by a unit in brackets.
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

fn with_coordinates(
    row: &Row,
    columns: &Columns,
) -> Result<(Position, Option<Country>), FileError> {
    if row.len() > columns.width {
        return Err(FileError::at(
            row.line,
            "the row has too many cells; with decimal commas, separate cells by ';'",
        ));
    }
    let position = Position::new(
        row.degrees(columns.latitude, "latitude")?,
        row.degrees(columns.longitude, "longitude")?,
    );
    Ok((
        position.map_err(|cause| FileError::at(row.line, cause))?,
        optional_country(row, columns.country)?,
    ))
}

fn optional_country(row: &Row, column: Option<usize>) -> Result<Option<Country>, FileError> {
    column
        .filter(|column| !row.cell(*column).is_empty())
        .map(|column| row.parse(column, "country"))
        .transpose()
}
