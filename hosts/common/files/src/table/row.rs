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
        if let Some(number) = self.marks.parse_grouped(cell) {
            return Ok(Some(number));
        }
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

    /// Refuses a header that has a known column twice, or misspelt. Any other column is a note.
    pub fn refuse_misspelt(&self, known: &[&str]) -> Read<()> {
        let is_in_use = |column: usize| known.iter().any(|name| self.column(name) == Some(column));
        for column in (0..self.len()).filter(|column| !is_in_use(*column)) {
            let heading = self.cell(column);
            let is_meant = |name: &&str| match self.column(name) {
                Some(_) => heading.eq_ignore_ascii_case(name),
                None => resembles(heading, name),
            };
            if known.iter().any(is_meant) {
                let cause = format!("the columns are {}, once each", known.join(", "));
                return Err(self.fault(heading, cause));
            }
        }
        Ok(())
    }

    /// Reads this row as a header, and finds a column in this letter case or else in any.
    pub fn column(&self, name: &str) -> Option<usize> {
        let is_alike = |cell: &str| cell.eq_ignore_ascii_case(name);
        let exact = self.cells.iter().position(|cell| cell == name);
        exact.or_else(|| self.cells.iter().position(is_alike))
    }
}

/// Whether a heading is most likely meant as that name: mistyped, cut short, or with a word added.
fn resembles(heading: &str, name: &str) -> bool {
    const SHORTEST_ABBREVIATION: usize = 3;
    const LETTERS_PER_TYPO: usize = 3;
    let heading = heading.to_lowercase();
    let name = name.to_lowercase();
    let most_typos = (name.len() / LETTERS_PER_TYPO).min(2);
    let mut words = heading.split(|letter: char| !letter.is_alphanumeric());
    let is_abbreviation =
        |short: &str, long: &str| short.len() >= SHORTEST_ABBREVIATION && long.starts_with(short);
    strsim::osa_distance(&heading, &name) <= most_typos
        || words.any(|word| is_abbreviation(word, &name) || is_abbreviation(&name, word))
}
