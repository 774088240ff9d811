//! Text sources: `prefix,latitude,longitude[,country,subdivision,continent]`, and RFC 8805's
//! geofeeds of `prefix,country,region,city,postal code`.
//!
//! The first kind is the operator's own, so a mistake in it is refused. A geofeed is someone
//! else's, so its broken lines are skipped, as the RFC asks.

use crate::columns::{self, Columns, has_coordinates};
use crate::gazetteer;
use crate::location::Location;
use crate::regions::{Detail, Regions};
use donar_core::geo::{Country, Position, Region};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::place::Subdivision;
use donar_files::table::{self, Row};
use donar_files::{Broken, FileError, text};

/// The region of a network that is not to be located.
const NO_REGION: u16 = 0;

/// Makes a table of the file's networks, and adds their places to `regions`.
pub fn compile(
    bytes: &[u8],
    regions: &mut Regions,
    detail: Detail,
    warnings: &mut Vec<FileError>,
) -> Result<PrefixTable, FileError> {
    let text = text::decode_damaged(bytes)?;
    let first_row = table::rows(&text).next().and_then(Result::ok);
    let header = match &first_row {
        Some(first_row) => Columns::from_header(first_row)?,
        None => None,
    };
    let mut tally = Tally::default();
    let text = if header.is_some_and(|columns| columns.coordinates.is_some()) {
        warnings.extend(first_row.as_ref().and_then(columns::misspelt_heading));
        text::decode(bytes)?
    } else {
        tally.keep_whole_lines(&text)
    };

    let mut entries = Vec::new();
    for row in table::rows(&text).skip(usize::from(header.is_some())) {
        let row = row?;
        let columns = columns_of(&row, header);
        match read_row(&row, columns) {
            Ok((prefix, location)) => {
                let region = regions.add(&location, detail)?;
                let place = region.map(|id| regions.first_place(id));
                tally.count_good(&row, columns, place.unwrap_or_default());
                entries.push((prefix, region.unwrap_or(NO_REGION)));
            }
            Err(error) => tally.count_broken(error),
        }
    }
    warnings.extend(tally.judge()?);
    Ok(PrefixTable::from_prefixes(entries))
}

/// How a file's lines turned out.
#[derive(Default)]
struct Tally {
    with_coordinates: u64,
    of_a_geofeed: u64,
    broken: Broken,
    /// The first continent or subdivision that is none. That is only a warning, since a column with
    /// such a heading may be a note about something else.
    unknown_area: Option<FileError>,
}

impl Tally {
    /// Cuts comments off, and blanks and counts each line that would spoil the lines after it.
    fn keep_whole_lines(&mut self, text: &str) -> String {
        let separator = table::separator(text);
        let mut kept = String::with_capacity(text.len());
        for (line, number) in text.lines().zip(1..) {
            let line = without_comment(line, separator);
            if let Err(error) = text::check_line(line, number) {
                self.count_broken(error);
            } else if table::leaves_a_quote_open(line, separator) {
                self.count_broken(FileError::at(number, "a quote is not closed"));
            } else {
                kept.push_str(line);
            }
            kept.push('\n');
        }
        kept
    }

    fn count_broken(&mut self, error: FileError) {
        // The text is gone through twice, so the first found may not be the first in the file.
        self.broken.first.take_if(|first| first.line > error.line);
        self.broken.count(error);
    }

    fn count_good(&mut self, row: &Row, columns: Columns, place: Region) {
        match columns.coordinates {
            Some(_) => self.with_coordinates += 1,
            None => self.of_a_geofeed += 1,
        }
        if self.unknown_area.is_none() {
            self.unknown_area = unknown_area(row, columns, place);
        }
    }

    /// Refuses the file, or gives the warnings about it.
    fn judge(self) -> Result<Vec<FileError>, FileError> {
        let mut warnings = Vec::from_iter(self.unknown_area);
        let Some(first) = self.broken.first.clone() else {
            return Ok(warnings);
        };
        if self.with_coordinates >= self.of_a_geofeed {
            return Err(first);
        }
        let lines = self.with_coordinates + self.of_a_geofeed + self.broken.lines;
        if 2 * self.broken.lines > lines {
            let broken = self.broken.lines;
            let cause = format!("{}; {broken} of the {lines} lines are broken", first.cause);
            return Err(FileError { cause, ..first });
        }
        warnings.push(FileError::new(self.broken));
        Ok(warnings)
    }
}

/// Tells of a cell that added nothing to the row's place.
fn unknown_area(row: &Row, columns: Columns, place: Region) -> Option<FileError> {
    let continent = cell(row, columns.continent);
    if !continent.is_empty() && gazetteer::continent(continent).is_none() {
        let cause = format!("{continent:?} is ignored: use AF, AN, AS, EU, NA, OC or SA");
        return Some(row.fault("continent", cause));
    }
    let subdivision = cell(row, columns.subdivision);
    if columns.coordinates.is_some() && !subdivision.is_empty() && place.subdivision.is_none() {
        let cause = format!("{subdivision:?} is ignored: use a code in the country, such as US-NY");
        return Some(row.fault("subdivision", cause));
    }
    None
}

/// RFC 8805 lets a comment start anywhere. `#N/A` is a spreadsheet's empty cell.
fn without_comment(line: &str, separator: u8) -> &str {
    let is_comment = |at: &usize| {
        !line[*at..].starts_with("#N/A") && !table::leaves_a_quote_open(&line[..*at], separator)
    };
    let end = line.find('#').filter(is_comment).unwrap_or(line.len());
    &line[..end]
}

/// Unless a header names coordinates, each row shows by itself whether it has them.
fn columns_of(row: &Row, header: Option<Columns>) -> Columns {
    match header {
        Some(columns) if columns.coordinates.is_some() => columns,
        _ if has_coordinates(row) => columns::PLAIN,
        _ => header.unwrap_or(columns::GEOFEED),
    }
}

/// A geofeed's row with no country says that the network is not to be located.
fn read_row(row: &Row, columns: Columns) -> Result<(Prefix, Location<'_>), FileError> {
    let prefix: Prefix = row.parse(columns.prefix, "prefix")?;
    if !row.has_cell(1) {
        return Err(row.fault("prefix", "a location must follow the prefix"));
    }
    let position = read_position(row, columns)?;
    let subdivision = cell(row, columns.subdivision);
    let country = match read_country(row, columns.country)? {
        Some(country) => Some(country),
        None => subdivision.parse().ok().map(Subdivision::country),
    };
    let location = Location {
        position,
        continent: gazetteer::continent(cell(row, columns.continent)),
        country,
        subdivision_code: "",
        subdivision_names: [subdivision, ""],
        city: cell(row, columns.city),
    };
    Ok((prefix, location))
}

fn read_position(row: &Row, columns: Columns) -> Result<Option<Position>, FileError> {
    let Some([latitude, longitude]) = columns.coordinates else {
        return Ok(None);
    };
    // Decimal commas split a position into four cells, and put a number in the country's place.
    let is_split = cell(row, columns.country).parse::<i64>().is_ok() && row.len() > longitude + 2;
    if row.len() > columns.width || is_split {
        let cause = "the row has too many cells; with decimal commas, separate cells by ';'";
        return Err(FileError::at(row.line, cause));
    }
    let latitude = row.degrees(latitude, "latitude")?;
    let longitude = row.degrees(longitude, "longitude")?;
    match Position::new(latitude, longitude) {
        Ok(position) => Ok(Some(position)),
        Err(cause) => Err(FileError::at(row.line, cause)),
    }
}

fn read_country(row: &Row, column: Option<usize>) -> Result<Option<Country>, FileError> {
    match column {
        Some(column) if !row.cell(column).is_empty() => row.parse(column, "country").map(Some),
        _ => Ok(None),
    }
}

/// The text in a column that the file may lack.
fn cell(row: &Row, column: Option<usize>) -> &str {
    column.map_or("", |column| row.cell(column))
}
