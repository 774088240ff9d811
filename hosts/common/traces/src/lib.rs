//! Reads what other programs have written: access logs, measurements, bills, routing tables, and the
//! output of traceroute and ping. Except in a bill, a broken line is counted and skipped.

pub mod access_log;
pub mod billing;
mod dates;
pub mod latency;
pub mod probes;
pub mod proximity;
pub mod routes;
pub mod tail;

use donar_files::{FileError, table};
use std::fmt;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Broken {
    pub lines: u64,
    pub first: Option<FileError>,
}

impl Broken {
    pub fn keep<T>(&mut self, read: Result<T, FileError>) -> Option<T> {
        read.map_err(|error| {
            self.lines += 1;
            self.first.get_or_insert(error);
        })
        .ok()
    }

    /// Blanks each line with a stray quote, which would swallow the rows after it.
    fn without_stray_quotes(&mut self, csv: &str) -> String {
        let separator = table::separator(csv);
        let keep = |(line, number): (&str, usize)| {
            let is_whole = !table::leaves_a_quote_open(line, separator);
            self.keep(
                is_whole
                    .then_some(line)
                    .ok_or_else(|| FileError::at(number, "a quote is not closed")),
            )
            .unwrap_or("")
            .to_owned()
                + "\n"
        };
        csv.lines().zip(1..).map(keep).collect()
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "skipped {} broken {}",
            self.lines,
            if self.lines == 1 { "line" } else { "lines" }
        )?;
        self.first
            .iter()
            .try_for_each(|first| write!(f, ", the first being {first}"))
    }
}
