//! `donar billing`.

use crate::customer::{Access, Session};
use crate::output::{self, percent};
use anyhow::{Context, Result, ensure};
use donar_core::billing::{self, Allowance, Contract, Usage};
use donar_core::name::SiteName;
use donar_core::plan::{Family, Membership, ReplicaState, reserved};
use donar_core::policy::Replica;
use donar_core::update::{Change, Request};
use donar_files::text;
use donar_traces::billing::{month_around, read_contracts, read_usage};
use std::path::PathBuf;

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
    ensure!(step > 1, "{}: its rows are a second apart; write a date as 2026-01-31T23:55:00Z", options.usage.display());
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
    let (states, reserved) = (vec![ReplicaState::Up; service.replicas.len()], reserved(&service));
    let members = Family::BOTH.map(|family| Membership::new(&service, &states, &reserved, family).members).concat();
    for (index, Replica { site, limit }) in service.replicas.iter().enumerate() {
        let is_in_split = members.iter().any(|member| member.replica == index);
        ensure!(!is_in_split || names.contains(&site.name), "replica {} takes traffic, but has no contract", site.name);
        if limit.cap().is_some() && names.contains(&site.name) {
            output::warn(format_args!("replica {} gets a weight in place of its cap", site.name));
        }
    }
    let limits = names.iter().cloned().zip(plan.replicas.iter().map(|allowance| allowance.limit)).collect();
    session.client.send(&Request::Change(Change::SetAll { service: service.name, limits }))?;
    Ok(())
}
