//! One row of a table, whose cells are read as text, as numbers or as a header.

use super::Read;
use super::numbers::NumberMarks;
use crate::FileError;
use std::fmt::Display;
use std::str::FromStr;

/// One row that is neither blank nor a comment. Cells are trimmed.
pub struct Row {
    pub line: usize,
    cells: csv::StringRecord,
    marks: NumberMarks,
}

impl Row {
    pub(super) fn new(line: usize, cells: csv::StringRecord, marks: NumberMarks) -> Self {
        Self { line, cells, marks }
    }

    /// Spreadsheets write an empty row as separators alone, and Excel may name its separator.
    pub(super) fn is_filler(&self) -> bool {
        let first = self.cell(0);
        self.is_empty() || first.starts_with('#') || (self.line == 1 && first.starts_with("sep="))
    }

    /// The text in a column, which is empty where the row ends early.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or("")
    }

    /// The number of cells up to the last that holds something.
    pub fn len(&self) -> usize {
        (0..self.cells.len())
            .rfind(|column| !self.cell(*column).is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the row reaches that column, even with an empty cell.
    pub fn has_cell(&self, column: usize) -> bool {
        column < self.cells.len()
    }

    /// An error about the column named `key` in this row.
    pub fn fault(&self, key: &str, cause: impl Display) -> FileError {
        FileError::at(self.line, cause).with_key(key)
    }

    /// Parses a cell. Here and below, `key` names the column in an error.
    pub fn parse<T: FromStr<Err: Display>>(&self, column: usize, key: &str) -> Read<T> {
        self.cell(column)
            .parse()
            .map_err(|cause| self.fault(key, cause))
    }

    /// A number, or `None` for an empty cell.
    pub fn optional_number(&self, column: usize, key: &str) -> Read<Option<f64>> {
        let cell = self.cell(column);
        if self.marks.is_doubtful(cell) {
            let cause =
                format!("{cell:?} may be thousands or a fraction; leave the mark out, or add a 0");
            return Err(self.fault(key, cause));
        }
        self.plain_number(column, key)
    }

    /// A latitude or a longitude, which is never in the thousands.
    pub fn degrees(&self, column: usize, key: &str) -> Read<f64> {
        self.plain_number(column, key)?
            .ok_or_else(|| self.fault(key, "the value is missing"))
    }

    /// A number in which any mark starts the fraction.
    fn plain_number(&self, column: usize, key: &str) -> Read<Option<f64>> {
        let cell = self.cell(column);
        if cell.is_empty() {
            return Ok(None);
        }
        match self.marks.parse(cell) {
            Ok(number) => Ok(Some(number)),
            Err(cause) => Err(self.fault(key, cause)),
        }
    }

    /// A number that must be there.
    pub fn number(&self, column: usize, key: &str) -> Read<f64> {
        self.optional_number(column, key)?
            .ok_or_else(|| self.fault(key, "the value is missing"))
    }

    /// A number that is neither negative nor absurd.
    pub fn amount(&self, column: usize, key: &str) -> Read<f64> {
        const LARGEST: f64 = 1e15;
        match self.number(column, key)? {
            value @ 0.0..=LARGEST => Ok(value),
            value => Err(self.fault(
                key,
                format!("{value} is not a number from 0 to {LARGEST:e}"),
            )),
        }
    }

    /// Like [`column`](Self::column), for one that the header must have.
    pub fn required_column(&self, name: &str) -> Read<usize> {
        self.column(name)
            .ok_or_else(|| self.fault(name, "the header lacks this column"))
    }

    /// Refuses a header with columns that would be ignored, since they are most likely misspelt.
    pub fn refuse_others(&self, known: &[&str]) -> Read<()> {
        let is_known = |column: &usize| known.iter().any(|name| self.column(name) == Some(*column));
        match (0..self.len()).find(|column| !is_known(column) && !self.cell(*column).is_empty()) {
            Some(column) => Err(self.fault(
                self.cell(column),
                format!("the columns are {}, once each", known.join(", ")),
            )),
            None => Ok(()),
        }
    }

    /// Reads this row as a header, and finds a column in any letter case.
    pub fn column(&self, name: &str) -> Option<usize> {
        self.cells
            .iter()
            .position(|cell| cell.eq_ignore_ascii_case(name))
    }
}
