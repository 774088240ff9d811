//! Transit contracts, and each replica's usage by interval.

pub use crate::dates::month_around;

use crate::dates::read_time;
use donar_core::billing::Contract;
use donar_core::name::ReplicaName;
use donar_files::FileError;
use donar_files::table::{self, Row};
use std::collections::BTreeMap;

/// Reads `replica,commit,price`, and optionally `capacity`.
pub fn read_contracts(text: &str) -> Result<Vec<(ReplicaName, Contract)>, FileError> {
    let (header, [name, commit, price], rows) = table::open(text, ["replica", "commit", "price"])?;
    header.refuse_misspelt(&["replica", "commit", "price", "capacity"])?;
    let mut contracts: Vec<(ReplicaName, Contract)> = Vec::new();
    for row in rows {
        let row = row?;
        let name: ReplicaName = row.parse(name, "replica")?;
        if contracts.iter().any(|(other, _)| *other == name) {
            return Err(row.fault("replica", format!("{name} is listed twice")));
        }
        let capacity = match header.column("capacity") {
            Some(column) if !row.cell(column).is_empty() => row.amount(column, "capacity")?,
            _ => f64::INFINITY,
        };
        let contract = Contract {
            commit: row.amount(commit, "commit")?,
            price: row.amount(price, "price")?,
            capacity,
        };
        contracts.push((name, contract));
    }
    if contracts.is_empty() {
        return Err(FileError::at(header.line, "the file has no replica"));
    }
    Ok(contracts)
}

/// Reads `time` and a column for each replica. Gives the intervals oldest first, each as its time in
/// Unix seconds and its rates in the order of `names`.
pub fn read_usage(text: &str, names: &[ReplicaName]) -> Result<Vec<(u64, Vec<f64>)>, FileError> {
    let (header, [time], rows) = table::open(text, ["time"])?;
    let known: Vec<&str> = names
        .iter()
        .map(ReplicaName::as_str)
        .chain(["time"])
        .collect();
    header.refuse_misspelt(&known)?;
    let columns: Vec<usize> = names
        .iter()
        .map(|name| header.required_column(name.as_str()))
        .collect::<Result<_, _>>()?;
    let mut usage = BTreeMap::new();
    for row in rows {
        let row = row?;
        let rates: Vec<f64> = columns
            .iter()
            .map(|column| row.amount(*column, header.cell(*column)))
            .collect::<Result<_, _>>()?;
        let time = time_in(&row, time)?;
        if usage.contains_key(&time) {
            return Err(row.fault("time", "an earlier row has the same time"));
        }
        usage.insert(time, rates);
    }
    if usage.len() < 2 {
        return Err(FileError::at(
            header.line,
            "it takes two rows to tell the interval",
        ));
    }
    Ok(usage.into_iter().collect())
}

fn time_in(row: &Row, column: usize) -> Result<u64, FileError> {
    let cell = row.cell(column);
    read_time(cell).ok_or_else(|| {
        let cause = format!("{cell:?} is not Unix seconds or a time such as 2026-01-31T23:55:00Z");
        row.fault("time", cause)
    })
}
