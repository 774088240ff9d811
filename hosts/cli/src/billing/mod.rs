//! `donar billing`: reads contracts and usage, has [`donar_core::billing`] plan the next interval,
//! and sets the planned weights.

mod history;
mod split;

use crate::customer::Access;
use crate::output::{self, percent};
use anyhow::Result;
use donar_core::billing::{self, Contract, Plan};
use donar_core::name::ReplicaName;
use donar_files::text;
use donar_traces::billing::read_contracts;
use history::History;
use serde_json::json;
use split::Split;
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
    /// Show the weights, as if every replica were in the split, without asking a node
    #[arg(long)]
    dry_run: bool,
}

pub fn run(options: &Options, access: &Access) -> Result<()> {
    let named_contracts = text::load(&options.contracts, read_contracts)?;
    let (mut names, contracts): (Vec<ReplicaName>, Vec<Contract>) =
        named_contracts.into_iter().unzip();
    let history = History::load(&options.usage, &names)?;
    let split = if options.dry_run {
        None
    } else {
        Some(Split::fetch(
            access.session()?,
            &options.service,
            &mut names,
        )?)
    };

    let usable = match &split {
        Some(split) => split.usable_contracts(&names, &contracts),
        None => contracts.clone(),
    };
    let plan = billing::plan(&usable, history.usage());
    if let Some(split) = split {
        split.set_weights(&names, &contracts, &plan)?;
        if !history.is_current() {
            output::warn(
                "the usage does not end at the present time, so the weights may not suit it",
            );
        }
    }
    let capacity: f64 = usable.iter().map(|contract| contract.capacity).sum();
    if plan.forecast > capacity {
        output::warn("the forecast is above all capacities together");
    }

    if access.json {
        return print_json(&names, &plan);
    }
    print_text(&names, &plan);
    Ok(())
}

fn print_json(names: &[ReplicaName], plan: &Plan) -> Result<()> {
    let mut replicas = Vec::new();
    for (name, allowance) in names.iter().zip(&plan.replicas) {
        let (weight, tolerance) = allowance.limit.numbers();
        replicas.push(json!({
            "name": name,
            "level": allowance.level,
            "free_intervals": allowance.free_intervals,
            "bursting": allowance.is_bursting,
            "weight": weight,
            "tolerance": tolerance,
        }));
    }
    output::json(&json!({
        "forecast": plan.forecast,
        "expected_bill": plan.expected_bill,
        "replicas": replicas,
    }))
}

fn print_text(names: &[ReplicaName], plan: &Plan) {
    let mut rows = Vec::new();
    for (name, allowance) in names.iter().zip(&plan.replicas) {
        let (weight, tolerance) = allowance.limit.numbers();
        let note = if allowance.is_bursting {
            "takes the peak"
        } else {
            ""
        };
        rows.push(vec![
            name.to_string(),
            format!("{:.1}", allowance.level),
            allowance.free_intervals.to_string(),
            percent(weight),
            percent(tolerance),
            note.into(),
        ]);
    }
    let headings = [
        "replica",
        "level",
        "free intervals",
        "weight",
        "tolerance",
        "note",
    ];
    output::say(output::table(&headings, &rows));
    output::say(format!(
        "The next interval is planned for a rate of {:.1}. \
         The month's bill is expected to be {:.2}.",
        plan.forecast, plan.expected_bill
    ));
}
