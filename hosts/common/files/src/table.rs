//! CSV as people and spreadsheets write it.

use crate::FileError;
use std::{fmt::Display, str::FromStr};

/// One row that is neither blank nor a comment. Cells are trimmed.
pub struct Row {
    pub line: usize,
    cells: csv::StringRecord,
    marks: NumberMarks,
}

/// What a table as a whole shows about the points and commas in its numbers.
#[derive(Clone, Copy)]
struct NumberMarks {
    /// Whether a comma may mark a fraction. Where commas separate cells, it may well mark thousands.
    decimal_commas: bool,
    /// Whether the rest of the file leaves open that a point marks thousands.
    doubtful_points: bool,
    /// The same for a comma.
    doubtful_commas: bool,
}

impl NumberMarks {
    fn of(text: &str, separator: u8) -> Self {
        let decimal_commas = separator != b',';
        let commas_mark_fractions = decimal_commas && marks_a_fraction(text, ',');
        // Semicolons come from locales that write thousands with a point.
        let doubtful_points =
            commas_mark_fractions || (separator == b';' && !marks_a_fraction(text, '.'));
        Self {
            decimal_commas,
            doubtful_points,
            doubtful_commas: decimal_commas && !commas_mark_fractions,
        }
    }

    /// Whether a number could be read both as thousands and as a fraction.
    fn is_doubtful(self, number: &str) -> bool {
        (self.doubtful_points && may_be_thousands(number, '.'))
            || (self.doubtful_commas && may_be_thousands(number, ','))
    }
}

/// Whether the text has a number in which `mark` can only start a fraction.
fn marks_a_fraction(text: &str, mark: char) -> bool {
    text.split(|c: char| !c.is_ascii_digit() && c != mark)
        .filter(|number| number.starts_with(|c: char| c.is_ascii_digit()))
        .any(|number| {
            let marks = number.trim_end_matches(mark).matches(mark).count();
            marks == 1 && !may_be_thousands(number, mark)
        })
}

fn may_be_thousands(number: &str, mark: char) -> bool {
    number
        .split_once(mark)
        .is_some_and(|(whole, rest)| whole.len() <= 3 && !whole.starts_with('0') && rest.len() == 3)
}

/// The comma, semicolon or tab between cells. The first in the text decides, since no table here
/// starts with a number that has a fraction.
pub fn separator(text: &str) -> u8 {
    let lines = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with('#'));
    lines
        .flat_map(str::bytes)
        .find(|byte| b",;\t".contains(byte))
        .unwrap_or(b',')
}

/// Whether the line ends inside a quoted cell. A quote opens one only at a cell's start.
pub fn leaves_a_quote_open(line: &str, separator: u8) -> bool {
    let mut is_quoted = false;
    let mut may_open = true;
    for byte in line.bytes() {
        let is_quote = byte == b'"';
        if is_quoted {
            is_quoted = !is_quote;
            // A second quote at once opens it again, which is how a quote is written inside.
            may_open = is_quote;
        } else {
            is_quoted = may_open && is_quote;
            may_open = byte == separator;
        }
    }
    is_quoted && !line.starts_with('#')
}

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
            let row = Row {
                line,
                cells,
                marks: self.marks,
            };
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

type Read<T> = Result<T, FileError>;

/// For a table with a header: the header, its columns of these names, and the other rows.
pub fn open<'a, const N: usize>(
    text: &'a str,
    names: [&str; N],
) -> Read<(
    Row,
    [usize; N],
    impl Iterator<Item = Read<Row>> + use<'a, N>,
)> {
    let mut rows = rows(text);
    let header = rows
        .next()
        .ok_or_else(|| FileError::at(1, "the file is empty"))??;
    let mut columns = [0; N];
    for (column, name) in columns.iter_mut().zip(names) {
        *column = header.required_column(name)?;
    }
    let width = header.len();
    let checked = move |row: Row| {
        if row.len() > width {
            let cause = "the row has more cells than the header; with decimal commas, separate cells by ';'";
            return Err(FileError::at(row.line, cause));
        }
        Ok(row)
    };
    Ok((header, columns, rows.map(move |row| row.and_then(checked))))
}

impl Row {
    /// Spreadsheets write an empty row as separators alone, and Excel may name its separator.
    fn is_filler(&self) -> bool {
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
    pub fn parse<T: FromStr<Err: Display>>(
        &self,
        column: usize,
        key: &str,
    ) -> Result<T, FileError> {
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
        const MINUS_SIGN: char = '\u{2212}';
        let cell = self.cell(column);
        if cell.is_empty() {
            return Ok(None);
        }
        if cell.contains(',') && (!self.marks.decimal_commas || cell.contains('.')) {
            return Err(self.fault(
                key,
                format!("{cell:?} is ambiguous; write it with a decimal point and no comma"),
            ));
        }
        let plain = cell.replace(',', ".").replace(MINUS_SIGN, "-");
        match plain.parse::<f64>() {
            Ok(number) if !number.is_nan() => Ok(Some(number)),
            _ => Err(self.fault(key, format!("{cell:?} is not a number"))),
        }
    }

    /// A number that must be there.
    pub fn number(&self, column: usize, key: &str) -> Result<f64, FileError> {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(text: &str) -> Result<Vec<(usize, f64)>, FileError> {
        rows(text)
            .map(|row| row.and_then(|row| Ok((row.line, row.number(1, "n")?))))
            .collect()
    }

    #[test]
    fn separators_blank_rows_and_comments_change_nothing() {
        for text in [
            "# a \"quote\n\na, 1.5\n,\n\n# b\nb,\"2\",\n",
            "sep=;\n;;\na;1,5\n\n \n  # b\nb;2",
            "\n\na\t1.5\n\n\n\nb\t2\n\n",
        ] {
            assert_eq!(numbers(text), Ok(vec![(3, 1.5), (7, 2.0)]), "{text:?}");
        }
    }

    #[test]
    fn an_open_quote_is_what_swallows_the_next_row() {
        for line in [
            "a,\"b",
            "a,5\" x,\"y",
            "a,5\" x",
            "\"a\"\"",
            "\"a\"\"\",b",
            "\"a\"b\"",
            "a;\"b",
            "a, \"b",
            "#,\"a",
        ] {
            let swallows = !rows(&format!("x,y\n{line}\nz\n"))
                .any(|row| row.is_ok_and(|row| row.cell(0) == "z"));
            assert_eq!(leaves_a_quote_open(line, b','), swallows, "{line}");
        }
    }

    #[test]
    fn doubtful_numbers_are_refused() {
        for text in [
            "a,\"1,234\"",
            "a;1.234,5",
            "a;1.500\nb;2,5",
            "a;1.200\nb;900",
            "11.1.0.1;1.200",
            "a\t1,200\nb\t900",
            "a,NaN",
            "a,x",
            "a,",
        ] {
            assert_eq!(numbers(text).unwrap_err().line, Some(1), "{text}");
        }
    }
}
