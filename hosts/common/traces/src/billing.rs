//! Transit contracts, and each replica's usage by interval.

pub use crate::dates::month_around;

use crate::dates::read_time;
use donar_core::billing::Contract;
use donar_core::name::SiteName;
use donar_files::FileError;
use donar_files::table::{self, Row};

pub fn read_contracts(text: &str) -> Result<Vec<(SiteName, Contract)>, FileError> {
    const NAMES: [&str; 4] = ["replica", "commit", "price", "capacity"];
    let (header, [name, commit, price], rows) = table::open(text, ["replica", "commit", "price"])?;
    header.refuse_others(&NAMES)?;
    let mut contracts: Vec<(SiteName, Contract)> = Vec::new();
    for row in rows {
        let row: Row = row?;
        let name: SiteName = row.parse(name, "replica")?;
        if contracts.iter().any(|(other, _)| *other == name) {
            return Err(row.fault("replica", format!("{name} is listed twice")));
        }
        let capacity = header
            .column("capacity")
            .filter(|at| !row.cell(*at).is_empty())
            .map(|at| row.amount(at, "capacity"));
        let capacity = capacity.transpose()?.unwrap_or(f64::INFINITY);
        contracts.push((
            name,
            Contract {
                commit: row.amount(commit, "commit")?,
                price: row.amount(price, "price")?,
                capacity,
            },
        ));
    }
    if contracts.is_empty() {
        Err(FileError::at(header.line, "the file has no replica"))
    } else {
        Ok(contracts)
    }
}

pub fn read_usage(text: &str, names: &[SiteName]) -> Result<Vec<(u64, Vec<f64>)>, FileError> {
    let (header, [time], rows) = table::open(text, ["time"])?;
    header.refuse_others(
        &names
            .iter()
            .map(SiteName::as_str)
            .chain(["time"])
            .collect::<Vec<&str>>(),
    )?;
    let columns: Vec<usize> = names
        .iter()
        .map(|name| header.required_column(name.as_str()))
        .collect::<Result<_, _>>()?;
    let mut usage = std::collections::BTreeMap::new();
    for row in rows {
        let row = row?;
        let unreadable = || {
            row.fault(
                "time",
                format!(
                    "{:?} is not Unix seconds or a time such as 2026-01-31T23:55:00Z",
                    row.cell(time)
                ),
            )
        };
        let rates: Vec<f64> = columns
            .iter()
            .map(|at| row.amount(*at, header.cell(*at)))
            .collect::<Result<_, _>>()?;
        if usage
            .insert(read_time(row.cell(time)).ok_or_else(unreadable)?, rates)
            .is_some()
        {
            return Err(row.fault("time", "an earlier row has the same time"));
        }
    }
    if usage.len() < 2 {
        Err(FileError::at(
            header.line,
            "it takes two rows to tell the interval",
        ))
    } else {
        Ok(usage.into_iter().collect())
    }
}
