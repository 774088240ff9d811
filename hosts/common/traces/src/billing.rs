//! Transit contracts, and each replica's usage by interval.

use donar_core::billing::Contract;
use donar_core::name::SiteName;
use donar_files::FileError;
use donar_files::table::{self, Row};
use std::time::{Duration, UNIX_EPOCH};

/// In the year 2286. A larger number is milliseconds, or a date without separators.
const LATEST_SECOND: u64 = 10_000_000_000;

/// The start and end of a calendar month in UTC, in Unix seconds.
pub fn month_around(time: u64) -> Option<(u64, u64)> {
    let first_of_month = |time: u64| {
        let date = humantime::format_rfc3339(
            UNIX_EPOCH + Duration::from_secs(Some(time).filter(|time| *time < LATEST_SECOND)?),
        )
        .to_string();
        read_time(&format!("{}-01T00:00:00Z", &date[..7]))
    };
    let start = first_of_month(time)?;
    Some((start, first_of_month(start + 32 * 86_400)?))
}

fn read_time(text: &str) -> Option<u64> {
    if let Ok(seconds) = text.parse() {
        return (seconds < LATEST_SECOND).then_some(seconds);
    }
    let (local, offset) = text.split_at(
        text.rfind(['+', '-'])
            .filter(|at| *at > "2026-01-".len())
            .unwrap_or(text.len()),
    );
    let ahead: i64 = match offset.replace(':', "") {
        digits if digits.is_empty() => 0,
        digits if digits.len() == 5 => {
            let hhmm: i64 = digits
                .parse()
                .ok()
                .filter(|hhmm: &i64| hhmm.abs() < 2400 && hhmm.abs() % 100 < 60)?;
            hhmm / 100 * 3600 + hhmm % 100 * 60
        }
        _ => return None,
    };
    // Spreadsheets drop the seconds.
    let date = humantime::parse_rfc3339_weak(local)
        .or_else(|_| humantime::parse_rfc3339_weak(&format!("{local}:00")))
        .ok()?;
    date.duration_since(UNIX_EPOCH)
        .ok()?
        .as_secs()
        .checked_add_signed(-ahead)
}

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

#[cfg(test)]
mod tests {
    #[test]
    fn times_keep_their_offsets() {
        for text in [
            "1796080800",
            "2026-11-30 23:20",
            "2026-12-01T00:20:00.000+01:00",
            "2026-11-30T17:50:00-0530",
        ] {
            assert_eq!(super::read_time(text), Some(1_796_080_800), "{text}");
        }
        assert_eq!(
            ["202612200220", "2026-12-20T02:20:00+99:99"].map(super::read_time),
            [None; 2]
        );
    }
}
