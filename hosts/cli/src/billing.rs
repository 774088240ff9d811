//! `donar billing`.

use crate::customer::{Access, Session};
use crate::output::{self, percent};
use anyhow::{Context, Result, ensure};
use donar_core::billing::{self, Allowance, Contract, Usage};
use donar_core::name::SiteName;
use donar_core::policy::Replica;
use donar_core::update::{Change, Request};
use donar_files::table::{self, Row};
use donar_files::{FileError, text};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

/// In the year 2286. A larger number is milliseconds, or a date without separators.
const LATEST_SECOND: u64 = 10_000_000_000;

#[derive(clap::Args)]
pub struct Options {
    service: String,
    /// Header `time,<replica>,...`: a row for each interval, in one unit of rate
    #[arg(long, value_name = "FILE")]
    usage: PathBuf,
    /// Header `replica,commit,price`, and optionally `capacity`
    #[arg(long, value_name = "FILE")]
    contracts: PathBuf,
    /// Show the weights without setting them
    #[arg(long)]
    dry_run: bool,
}

pub fn run(options: &Options, access: &Access) -> Result<()> {
    let (names, contracts): (Vec<SiteName>, Vec<Contract>) =
        text::load(&options.contracts, read_contracts)?.into_iter().unzip();
    let (times, intervals): (Vec<u64>, Vec<Vec<f64>>) =
        text::load(&options.usage, |text| read_usage(text, &names))?.into_iter().unzip();
    let mut gaps: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_unstable();
    let (step, last) = (gaps[gaps.len() / 2], times[times.len() - 1]);
    let (start, end) = month_around(last + step).context("the usage is dated too far ahead")?;
    let billed = times.len() - times.partition_point(|time| *time < start);
    let plan = billing::plan(
        &contracts,
        Usage { intervals: &intervals, billed, remaining: (end - last - 1).div_euclid(step) as usize },
    );
    if !options.dry_run {
        set_weights(&access.session()?, &options.service, &names, &plan)?;
        if (donar_client::now().0 / 1000).abs_diff(last) > 4 * step {
            output::warn("the usage does not end at the present time, so the weights may not suit it");
        }
    }
    if plan.forecast > contracts.iter().map(|contract| contract.capacity).sum() {
        output::warn("the forecast is above all capacities together");
    }
    let bill = plan.expected_bill;
    let rows = names.iter().zip(&plan.replicas);
    if access.json {
        let row = |(name, Allowance { level, free_intervals, is_bursting, limit }): (&SiteName, &Allowance)| {
            let (weight, tolerance) = limit.numbers();
            serde_json::json!({ "name": name, "level": level, "free_intervals": free_intervals, "bursting": is_bursting, "weight": weight, "tolerance": tolerance })
        };
        return output::json(
            &serde_json::json!({ "forecast": plan.forecast, "expected_bill": bill, "replicas": rows.map(row).collect::<Vec<_>>() }),
        );
    }
    let row = |(name, Allowance { level, free_intervals, is_bursting, limit }): (&SiteName, &Allowance)| {
        let (weight, tolerance) = limit.numbers();
        let note = if *is_bursting { "takes the peak" } else { "" };
        vec![
            name.to_string(),
            format!("{level:.1}"),
            free_intervals.to_string(),
            percent(weight),
            percent(tolerance),
            note.into(),
        ]
    };
    output::say(output::table(
        &["replica", "level", "free intervals", "weight", "tolerance", "note"],
        &rows.map(row).collect::<Vec<_>>(),
    ));
    output::say(format!(
        "The next interval is planned for a rate of {:.1}. The month's bill is expected to be {bill:.2}.",
        plan.forecast
    ));
    Ok(())
}

fn set_weights(session: &Session, service: &str, names: &[SiteName], plan: &billing::Plan) -> Result<()> {
    let service = session.export(service)?;
    let first_tier = service.replicas.iter().map(|replica| replica.site.tier.unwrap_or(0)).min();
    for (Replica { site, limit }, is_matched) in service.replicas.iter().zip(donar_core::plan::reserved(&service)) {
        let is_in_split = !is_matched && !limit.is_zero() && Some(site.tier.unwrap_or(0)) == first_tier;
        ensure!(!is_in_split || names.contains(&site.name), "replica {} takes traffic, but has no contract", site.name);
        if limit.cap().is_some() && names.contains(&site.name) {
            output::warn(format_args!("replica {} gets a weight in place of its cap", site.name));
        }
    }
    let limits = names.iter().cloned().zip(plan.replicas.iter().map(|allowance| allowance.limit)).collect();
    session.client.send(&Request::Change(Change::SetAll { service: service.name, limits }))?;
    Ok(())
}

/// The start and end of a calendar month in UTC, in Unix seconds.
fn month_around(time: u64) -> Option<(u64, u64)> {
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
    let (local, offset) =
        text.split_at(text.rfind(['+', '-']).filter(|at| *at > "2026-01-".len()).unwrap_or(text.len()));
    let ahead: i64 = match offset.replace(':', "") {
        digits if digits.is_empty() => 0,
        digits if digits.len() == 5 => digits.parse().map(|hhmm: i64| hhmm / 100 * 3600 + hhmm % 100 * 60).ok()?,
        _ => return None,
    };
    // Spreadsheets drop the seconds.
    let date =
        humantime::parse_rfc3339_weak(local).or_else(|_| humantime::parse_rfc3339_weak(&format!("{local}:00"))).ok()?;
    date.duration_since(UNIX_EPOCH).ok()?.as_secs().checked_add_signed(-ahead)
}

fn read_contracts(text: &str) -> Result<Vec<(SiteName, Contract)>, FileError> {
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
        let capacity =
            header.column("capacity").filter(|at| !row.cell(*at).is_empty()).map(|at| row.amount(at, "capacity"));
        let capacity = capacity.transpose()?.unwrap_or(f64::INFINITY);
        contracts.push((
            name,
            Contract { commit: row.amount(commit, "commit")?, price: row.amount(price, "price")?, capacity },
        ));
    }
    if contracts.is_empty() { Err(FileError::at(header.line, "the file has no replica")) } else { Ok(contracts) }
}

fn read_usage(text: &str, names: &[SiteName]) -> Result<Vec<(u64, Vec<f64>)>, FileError> {
    let (header, [time], rows) = table::open(text, ["time"])?;
    header.refuse_others(&names.iter().map(SiteName::as_str).chain(["time"]).collect::<Vec<&str>>())?;
    let columns: Vec<usize> =
        names.iter().map(|name| header.required_column(name.as_str())).collect::<Result<_, _>>()?;
    let mut usage = std::collections::BTreeMap::new();
    for row in rows {
        let row = row?;
        let unreadable = || {
            row.fault(
                "time",
                format!("{:?} is not Unix seconds or a time such as 2026-01-31T23:55:00Z", row.cell(time)),
            )
        };
        let rates: Vec<f64> = columns.iter().map(|at| row.amount(*at, header.cell(*at))).collect::<Result<_, _>>()?;
        if usage.insert(read_time(row.cell(time)).ok_or_else(unreadable)?, rates).is_some() {
            return Err(row.fault("time", "an earlier row has the same time"));
        }
    }
    if usage.len() < 2 {
        Err(FileError::at(header.line, "it takes two rows to tell the interval"))
    } else {
        Ok(usage.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn times_keep_their_offsets() {
        for text in ["1796080800", "2026-11-30 23:20", "2026-12-01T00:20:00.000+01:00", "2026-11-30T17:50:00-0530"] {
            assert_eq!(super::read_time(text), Some(1_796_080_800), "{text}");
        }
        assert_eq!(super::read_time("202612200220"), None);
    }
}
