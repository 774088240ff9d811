//! Keeps count of the lines that a reader skips.

use crate::{FileError, table};
use std::fmt;

/// How many lines could not be read, and what was wrong with the first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Broken {
    pub lines: u64,
    pub first: Option<FileError>,
}

impl Broken {
    /// Counts one more broken line.
    pub fn count(&mut self, error: FileError) {
        self.lines += 1;
        if self.first.is_none() {
            self.first = Some(error);
        }
    }

    /// Blanks and counts each line with a stray quote, which would swallow the rows after it.
    pub fn without_stray_quotes(&mut self, csv: &str) -> String {
        let separator = table::separator(csv);
        let mut kept = String::new();
        for (line, number) in csv.lines().zip(1..) {
            if table::leaves_a_quote_open(line, separator) {
                self.count(FileError::at(number, "a quote is not closed"));
            } else {
                kept.push_str(line);
            }
            kept.push('\n');
        }
        kept
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let noun = if self.lines == 1 { "line" } else { "lines" };
        write!(f, "skipped {} broken {noun}", self.lines)?;
        if let Some(first) = &self.first {
            write!(f, ", the first being {first}")?;
        }
        Ok(())
    }
}
