//! Reads CSV as people and spreadsheets write it.

mod dialect;
mod numbers;
mod reader;
mod row;

pub use dialect::{leaves_a_quote_open, separator};
pub use reader::rows;
pub use row::Row;

use crate::FileError;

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
    fn thousands_are_read_where_the_table_leaves_no_doubt() {
        for (text, expected) in [
            ("a,\"1,240.5\"\nb,\"1,300\"", [1240.5, 1300.0]),
            ("a,\"1,240,500\"\nb,1.300", [1_240_500.0, 1.3]),
            ("a;1.300\nb;1.240,5", [1300.0, 1240.5]),
            ("a\t12,40,500.25\nb\t1,300", [1_240_500.25, 1300.0]),
            ("a;1\u{202f}240,5\nb;1'300", [1240.5, 1300.0]),
        ] {
            let [first, second] = expected;
            assert_eq!(numbers(text), Ok(vec![(1, first), (2, second)]), "{text}");
        }
    }

    #[test]
    fn a_column_is_a_note_unless_it_looks_like_a_known_one() {
        let check = |heading: &str| {
            let text = format!("replica,price,{heading}");
            let header = rows(&text).next().unwrap().unwrap();
            header.refuse_misspelt(&["replica", "price", "capacity"])
        };
        for note in ["Remarks", "price last year", "City", "Capacity", ",x"] {
            assert_eq!(check(note), Ok(()), "{note}");
        }
        for mistake in ["capcity", "cap", "Capacity (Mbps)", "max_capacity", "PRICE"] {
            assert_eq!(check(mistake).unwrap_err().key.unwrap(), mistake);
        }
    }

    #[test]
    fn doubtful_numbers_are_refused() {
        for text in [
            "a,\"1,234\"",
            "a;1.23,5",
            "a,\"1,24.5\"",
            "a,\"1,240.5.1\"",
            "a,\"1,234\"\n1,240.5",
            "a;1.300\nb;1.240,5\nc;2.5",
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
