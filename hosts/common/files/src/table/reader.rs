//! Splits a table's text into rows, and passes over blank ones and comments.

use super::Read;
use super::dialect::separator;
use super::numbers::NumberMarks;
use super::row::Row;
use crate::FileError;

/// The rows of a table whose cells are separated by commas, semicolons or tabs.
pub fn rows(text: &str) -> impl Iterator<Item = Result<Row, FileError>> {
    let separator = separator(text);
    let records = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .comment(Some(b'#'))
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
        .into_records();
    Rows {
        text,
        records,
        separator,
        marks: NumberMarks::of(text, separator),
        offset: 0,
        line: 1,
    }
}

/// Turns the `csv` crate's records into rows that know their line.
struct Rows<'a> {
    text: &'a str,
    records: csv::StringRecordsIntoIter<&'a [u8]>,
    separator: u8,
    marks: NumberMarks,
    /// Where the latest record starts, in bytes and as a line.
    offset: usize,
    line: usize,
}

impl Rows<'_> {
    /// Moves on to where a record starts, and gives its line.
    fn advance_to(&mut self, cells: &csv::StringRecord) -> Option<usize> {
        // A record's position is before the blank lines and comments that precede it.
        let position = cells
            .position()
            .map_or(0, |position| position.byte() as usize);
        let skipped = self
            .text
            .get(position..)?
            .split_inclusive('\n')
            .take_while(|line| line.starts_with(['\n', '#']));
        let start = position + skipped.map(str::len).sum::<usize>();
        self.line += self.text.get(self.offset..start)?.matches('\n').count();
        self.offset = start;
        Some(self.line)
    }
}

impl Iterator for Rows<'_> {
    type Item = Read<Row>;

    fn next(&mut self) -> Option<Read<Row>> {
        loop {
            let cells = match self.records.next()? {
                Ok(cells) => cells,
                Err(cause) => return Some(Err(FileError::at(self.line, cause))),
            };
            let Some(line) = self.advance_to(&cells) else {
                continue;
            };
            if swallows_a_row(&cells, self.separator) {
                return Some(Err(FileError::at(line, "a quote is not closed")));
            }
            let row = Row::new(line, cells, self.marks);
            if !row.is_filler() {
                return Some(Ok(row));
            }
        }
    }
}

/// A note may span lines, but one that holds the start of a row has swallowed it.
fn swallows_a_row(cells: &csv::StringRecord, separator: u8) -> bool {
    let holds_a_row = |(column, cell): (usize, &str)| {
        cell.lines()
            .skip(1)
            .any(|line| line.matches(char::from(separator)).count() >= column.max(1))
    };
    cells.as_slice().contains('\n') && cells.iter().enumerate().any(holds_a_row)
}
