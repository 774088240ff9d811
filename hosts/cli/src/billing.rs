//! `donar billing`.

use crate::customer::{Access, Session};
use crate::output::{self, percent};
use anyhow::{Context, Result, bail, ensure};
use donar_core::billing::{self, Allowance, Contract, Usage};
use donar_core::name::SiteName;
use donar_core::plan::{Family, Membership, ReplicaState, reserved};
use donar_core::policy::{Limit, Service};
use donar_core::report::Status;
use donar_core::update::{Change, Query, Request};
use donar_files::text;
use donar_traces::billing::{month_around, read_contracts, read_usage};
use std::path::PathBuf;

/// With weight 0, a replica would not take over when the others fail.
const STANDBY_WEIGHT: f64 = 1e-4;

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
    let (names, contracts): (Vec<SiteName>, Vec<Contract>) =
        text::load(&options.contracts, read_contracts)?
            .into_iter()
            .unzip();
    let (times, intervals): (Vec<u64>, Vec<Vec<f64>>) =
        text::load(&options.usage, |text| read_usage(text, &names))?
            .into_iter()
            .unzip();
    let mut gaps: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_unstable();
    let (step, last) = (gaps[gaps.len() / 2], times[times.len() - 1]);
    ensure!(
        step > 1,
        "{}: its rows are a second apart; write a date as 2026-01-31T23:55:00Z",
        options.usage.display()
    );
    let (start, end) = month_around(last + step).context("the usage is dated too far ahead")?;
    let billed = times.len() - times.partition_point(|time| *time < start);
    let split = (!options.dry_run)
        .then(|| Split::fetch(access, &options.service, &names))
        .transpose()?;
    let usable = |(name, contract): (&SiteName, &Contract)| match &split {
        Some(split) if !split.live.contains(name) => {
            output::warn(format_args!(
                "replica {name} is outside the split for now, so it is planned with no traffic"
            ));
            Contract {
                capacity: 0.0,
                ..*contract
            }
        }
        _ => *contract,
    };
    let usable: Vec<Contract> = names.iter().zip(&contracts).map(usable).collect();
    let plan = billing::plan(
        &usable,
        Usage {
            intervals: &intervals,
            billed,
            remaining: (end - last - 1).div_euclid(step) as usize,
        },
    );
    if let Some(split) = split {
        split.set_weights(&names, &contracts, &plan)?;
        if (donar_system::now().0 / 1000).abs_diff(last) > 4 * step {
            output::warn(
                "the usage does not end at the present time, so the weights may not suit it",
            );
        }
    }
    if plan.forecast > usable.iter().map(|contract| contract.capacity).sum() {
        output::warn("the forecast is above all capacities together");
    }
    let bill = plan.expected_bill;
    let rows = names.iter().zip(&plan.replicas);
    if access.json {
        let row = |(
            name,
            Allowance {
                level,
                free_intervals,
                is_bursting,
                limit,
            },
        ): (&SiteName, &Allowance)| {
            let (weight, tolerance) = limit.numbers();
            serde_json::json!({ "name": name, "level": level, "free_intervals": free_intervals, "bursting": is_bursting, "weight": weight, "tolerance": tolerance })
        };
        return output::json(
            &serde_json::json!({ "forecast": plan.forecast, "expected_bill": bill, "replicas": rows.map(row).collect::<Vec<_>>() }),
        );
    }
    let row = |(
        name,
        Allowance {
            level,
            free_intervals,
            is_bursting,
            limit,
        },
    ): (&SiteName, &Allowance)| {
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
        &[
            "replica",
            "level",
            "free intervals",
            "weight",
            "tolerance",
            "note",
        ],
        &rows.map(row).collect::<Vec<_>>(),
    ));
    output::say(format!(
        "The next interval is planned for a rate of {:.1}. The month's bill is expected to be {bill:.2}.",
        plan.forecast
    ));
    Ok(())
}

/// The replicas that share a service's traffic.
struct Split {
    session: Session,
    service: Service,
    /// While all are up, and at present.
    usual: Vec<SiteName>,
    live: Vec<SiteName>,
}

impl Split {
    fn fetch(access: &Access, service: &str, contracts: &[SiteName]) -> Result<Self> {
        let session = access.session()?;
        let service = session.export(service)?;
        contracts
            .iter()
            .try_for_each(|name| service.index_of(name).map(drop))?;
        let status: Status = session.query(Query::Status {
            service: service.name.clone(),
        })?;
        let members = |state: &dyn Fn(&SiteName) -> Option<ReplicaState>| -> Vec<SiteName> {
            let states = service
                .replicas
                .iter()
                .map(|replica| state(&replica.site.name).unwrap_or(ReplicaState::Up));
            let (states, reserved): (Vec<ReplicaState>, _) = (states.collect(), reserved(&service));
            let members = Family::BOTH
                .map(|family| Membership::new(&service, &states, &reserved, family).members);
            members
                .iter()
                .flatten()
                .map(|member| service.replicas[member.replica].site.name.clone())
                .collect()
        };
        let usual = members(&|_| None);
        let live = members(&|name| {
            status
                .replicas
                .iter()
                .find(|row| row.name == *name)
                .map(|row| row.state)
        });
        if let Some(name) = usual
            .iter()
            .chain(&live)
            .find(|name| !contracts.contains(name))
        {
            bail!("replica {name} takes traffic, but has no contract");
        }
        if service.steering.scheduler.is_some() {
            output::warn(
                "the service has a scheduler, which follows weights roughly or not at all",
            );
        }
        Ok(Self {
            session,
            service,
            usual,
            live,
        })
    }

    fn set_weights(
        self,
        names: &[SiteName],
        contracts: &[Contract],
        plan: &billing::Plan,
    ) -> Result<()> {
        let mut limits = Vec::new();
        for ((name, contract), allowance) in names.iter().zip(contracts).zip(&plan.replicas) {
            if !self.usual.contains(name) && !self.live.contains(name) {
                continue;
            }
            if self.service.replicas[self.service.index_of(name)?]
                .limit
                .cap()
                .is_some()
            {
                output::warn(format_args!(
                    "replica {name} gets a weight in place of its cap"
                ));
            }
            let (weight, tolerance) = allowance.limit.numbers();
            let least = if contract.capacity > 0.0 {
                STANDBY_WEIGHT
            } else {
                0.0
            };
            limits.push((
                name.clone(),
                Limit::Weight {
                    weight: weight.max(least),
                    tolerance,
                },
            ));
        }
        let change = Change::SetAll {
            service: self.service.name,
            limits: limits.into_iter().collect(),
        };
        self.session.client.send(&Request::Change(change))?;
        Ok(())
    }
}
