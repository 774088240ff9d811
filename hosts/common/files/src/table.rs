//! CSV as people and spreadsheets write it.

use crate::FileError;
use std::{fmt::Display, str::FromStr};

/// One row that is neither blank nor a comment. Cells are trimmed.
pub struct Row {
    pub line: usize,
    cells: csv::StringRecord,
    /// Where commas separate cells, a comma inside a number may well mark thousands.
    decimal_commas: bool,
    /// Whether the rest of the file leaves open that a point, or a comma, marks thousands.
    doubtful_points: bool,
    doubtful_commas: bool,
}

/// The first one decides, since no table here starts with a number that has a fraction.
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
    let (mut is_quoted, mut may_open) = (false, true);
    for byte in line.bytes() {
        (is_quoted, may_open) = match (is_quoted, byte) {
            // A second quote at once opens it again, which is how a quote is written inside.
            (true, b'"') => (false, true),
            (true, _) => (true, false),
            (false, _) => (may_open && byte == b'"', byte == separator),
        };
    }
    is_quoted && !line.starts_with('#')
}

/// The rows of a table whose cells are separated by commas, semicolons or tabs.
pub fn rows(text: &str) -> impl Iterator<Item = Result<Row, FileError>> {
    let separator = separator(text);
    let marks_fractions = |mark: char| {
        let numbers = text.split(|c: char| !c.is_ascii_digit() && c != mark);
        numbers
            .filter(|number| number.starts_with(|c: char| c.is_ascii_digit()))
            .any(|number| {
                number.trim_end_matches(mark).matches(mark).count() == 1
                    && !may_be_thousands(number, mark)
            })
    };
    let doubtful_commas = separator != b',' && !marks_fractions(',');
    let doubtful_points =
        separator != b',' && !doubtful_commas || separator == b';' && !marks_fractions('.');
    let mut builder = csv::ReaderBuilder::new();
    builder
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .comment(Some(b'#'))
        .trim(csv::Trim::All);
    let (mut counted, mut line) = (0, 1);
    builder
        .from_reader(text.as_bytes())
        .into_records()
        .filter_map(move |record| {
            let cells = match record {
                Ok(cells) => cells,
                Err(cause) => return Some(Err(FileError::at(line, cause))),
            };
            // A record's position is before the blank lines and comments that precede it.
            let start = cells
                .position()
                .map_or(0, |position| position.byte() as usize);
            let skipped = text
                .get(start..)?
                .split_inclusive('\n')
                .take_while(|line| line.starts_with(['\n', '#']));
            let start = start + skipped.map(str::len).sum::<usize>();
            line += text.get(counted..start)?.matches('\n').count();
            counted = start;
            // A note may span lines, but one that holds the start of a row has swallowed it.
            let holds_a_row = |(column, cell): (usize, &str)| {
                cell.lines()
                    .skip(1)
                    .any(|line| line.matches(char::from(separator)).count() >= column.max(1))
            };
            if cells.as_slice().contains('\n') && cells.iter().enumerate().any(holds_a_row) {
                return Some(Err(FileError::at(line, "a quote is not closed")));
            }
            let row = Row {
                line,
                cells,
                decimal_commas: separator != b',',
                doubtful_points,
                doubtful_commas,
            };
            // Spreadsheets write an empty row as separators alone, and Excel may name its separator.
            let is_filler = row.is_empty()
                || row.cell(0).starts_with('#')
                || line == 1 && row.cell(0).starts_with("sep=");
            (!is_filler).then_some(Ok(row))
        })
}

fn may_be_thousands(number: &str, mark: char) -> bool {
    number
        .split_once(mark)
        .is_some_and(|(whole, rest)| whole.len() <= 3 && !whole.starts_with('0') && rest.len() == 3)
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
    let checked = move |row: Row| match row.len() > width {
        true => Err(FileError::at(
            row.line,
            "the row has more cells than the header; with decimal commas, separate cells by ';'",
        )),
        false => Ok(row),
    };
    Ok((header, columns, rows.map(move |row| row.and_then(checked))))
}

impl Row {
    /// Empty where the row ends early.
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

    pub fn fault(&self, key: &str, cause: impl Display) -> FileError {
        FileError::at(self.line, cause).with_key(key)
    }

    pub fn parse<T: FromStr<Err: Display>>(
        &self,
        column: usize,
        key: &str,
    ) -> Result<T, FileError> {
        self.cell(column)
            .parse()
            .map_err(|cause| self.fault(key, cause))
    }

    /// `None` for an empty cell.
    pub fn optional_number(&self, column: usize, key: &str) -> Read<Option<f64>> {
        let cell = self.cell(column);
        if self.doubtful_points && may_be_thousands(cell, '.')
            || self.doubtful_commas && may_be_thousands(cell, ',')
        {
            return Err(self.fault(
                key,
                format!("{cell:?} may be thousands or a fraction; leave the mark out, or add a 0"),
            ));
        }
        self.plain_number(column, key)
    }

    /// A latitude or a longitude, which is never in the thousands.
    pub fn degrees(&self, column: usize, key: &str) -> Read<f64> {
        self.plain_number(column, key)?
            .ok_or_else(|| self.fault(key, "the value is missing"))
    }

    fn plain_number(&self, column: usize, key: &str) -> Read<Option<f64>> {
        let cell = self.cell(column);
        if cell.is_empty() {
            return Ok(None);
        }
        if cell.contains(',') && (!self.decimal_commas || cell.contains('.')) {
            return Err(self.fault(
                key,
                format!("{cell:?} is ambiguous; write it with a decimal point and no comma"),
            ));
        }
        let number = cell
            .replace(',', ".")
            .replace('\u{2212}', "-")
            .parse::<f64>()
            .ok()
            .filter(|n| !n.is_nan());
        number
            .map(Some)
            .ok_or_else(|| self.fault(key, format!("{cell:?} is not a number")))
    }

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
