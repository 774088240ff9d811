//! `donar plugin test`.

use crate::customer::Access;
use crate::output::{self, percent, say};
use anyhow::{Context, Result, ensure};
use donar_core::cost::Costs;
use donar_core::geo::{self, Atlas, RegionId};
use donar_core::net::PrefixTable;
use donar_core::plan::{self, Balancer, Estimate, Family, Inputs, Membership, Pricing, Round};
use donar_core::policy::{Service, Solver};
use donar_core::presence::Presence;
use donar_core::report::Status;
use donar_core::update::Query;
use donar_sandbox::Sandbox;
use donar_sim::mesh::world;
use serde::Serialize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

const SHOWN_MOVES: usize = 15;

#[derive(clap::Args)]
pub struct Options {
    /// A component, or a core module as cargo builds it
    file: PathBuf,
    /// A service.toml, or the name of a service on the node [default: a sample service]
    #[arg(long, value_name = "FILE_OR_NAME")]
    service: Option<String>,
    /// Requests a second, against which caps count
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..))]
    rate: u64,
}

#[derive(Serialize)]
struct Report {
    hash: String,
    regions: usize,
    /// Each of these is a pair: with the default costs, and with the plugin.
    mean_latency_ms: [f64; 2],
    shares: Vec<(String, [f64; 2])>,
    /// Those with the most demand first.
    moves: Vec<Move>,
}

#[derive(Serialize)]
struct Move {
    region: String,
    demand: f64,
    replica: [String; 2],
    latency_ms: [f32; 2],
}

pub fn run(options: &Options, access: &Access) -> Result<()> {
    let plugin = super::read(&options.file)?;
    let cities: Vec<world::Region> = world::cities().collect();
    let regions = cities.iter().map(|city| geo::Region {
        position: city.position,
        country: city.country,
    });
    let inputs = Inputs::new(
        Arc::new(service(options, access)?),
        Arc::new(Atlas::new(regions.collect(), PrefixTable::default())),
    );
    ensure!(
        !inputs.service.replicas.is_empty(),
        "the service has no replica"
    );
    let by_distance = Costs::by_distance(inputs.atlas.clone(), &inputs.positions());
    for (replica, _) in inputs
        .service
        .replicas
        .iter()
        .zip(inputs.positions())
        .filter(|(_, position)| position.is_none())
    {
        output::warn(format!(
            "replica {} has no location here, so it counts as far from everyone",
            replica.site.name
        ));
    }
    let matrix = Sandbox::new()?
        .costs(&plugin, &inputs)
        .context("the plugin is refused")?;

    let demand = Estimate::exact(
        cities
            .iter()
            .zip(1..)
            .map(|(city, id)| (RegionId(id).into(), city.demand)),
    );
    let demand = Estimate {
        rate: options.rate as f64,
        ..demand
    };
    let plans = [
        by_distance.clone(),
        by_distance.clone().replaced_by(Arc::new(matrix)),
    ]
    .map(|costs| (solve(&inputs, &costs, &demand), costs));
    let names: Vec<String> = inputs
        .service
        .replicas
        .iter()
        .map(|replica| replica.site.name.to_string())
        .collect();
    let shares = names.iter().map(|name| (name.clone(), [0.0; 2])).collect();
    let mut report = Report {
        hash: plugin.hash.to_string(),
        regions: cities.len(),
        mean_latency_ms: [0.0; 2],
        shares,
        moves: Vec::new(),
    };
    for (city, (class, weight)) in cities.iter().zip(&demand.mix) {
        let latency = by_distance.row(class.region);
        let main = [0, 1].map(|side| {
            let shares = plans[side].0.shares(&plans[side].1, *class);
            for (replica, share) in shares.iter().enumerate() {
                report.shares[replica].1[side] += weight * share;
                report.mean_latency_ms[side] += weight * share * f64::from(latency[replica]);
            }
            (0..shares.len())
                .max_by(|a, b| shares[*a].total_cmp(&shares[*b]))
                .unwrap_or(0)
        });
        if main[0] != main[1] {
            let region = format!(
                "{}{}",
                city.name,
                output::optional(city.country, |country| format!(", {country}"))
            );
            report.moves.push(Move {
                region,
                demand: *weight,
                replica: main.map(|at| names[at].clone()),
                latency_ms: main.map(|at| latency[at]),
            });
        }
    }
    if access.json {
        return output::json(&report);
    }
    describe(&report);
    Ok(())
}

fn service(options: &Options, access: &Access) -> Result<Service> {
    let name = match &options.service {
        None => return Ok(donar_files::service::parse(crate::demo::SERVICE)?),
        Some(file) if Path::new(file).is_file() || file.ends_with(".toml") => {
            return Ok(donar_files::text::load(
                Path::new(file),
                donar_files::service::parse,
            )?);
        }
        Some(name) => name,
    };
    let session = access.session()?;
    let mut service = session.export(name)?;
    // The node knows where replicas are that the service does not place.
    for known in session
        .query::<Status>(Query::Status {
            service: service.name.clone(),
        })?
        .replicas
    {
        if let Ok(index) = service.index_of(&known.name) {
            service.replicas[index].site.location = known.location;
        }
    }
    Ok(service)
}

fn solve(inputs: &Inputs, costs: &Costs, demand: &Estimate) -> Pricing {
    let [v4, v6] = Family::BOTH.map(|family| {
        Membership::new(
            &inputs.service,
            &inputs.states,
            &plan::reserved(&inputs.service),
            family,
        )
    });
    let Membership {
        members, spares, ..
    } = if v4.members.is_empty() { v6 } else { v4 };
    let (mut balancer, presence) = (Balancer::new(0), Presence::default());
    balancer.round(&Round {
        solver: Solver::Sketch,
        members: &members,
        spares: &spares,
        costs,
        demand,
        presence: &presence,
        now: Duration::ZERO,
    });
    balancer.pricing().clone()
}

fn describe(
    Report {
        hash,
        regions,
        mean_latency_ms: [before, after],
        shares,
        moves,
    }: &Report,
) {
    say(format!(
        "Plugin {hash} runs well on the simulator's {regions} cities."
    ));
    say(format!(
        "Mean latency goes from {before:.1} to {after:.1} ms ({:+.1}).\n",
        after - before
    ));
    let rows: Vec<Vec<String>> = shares
        .iter()
        .map(|(name, [before, after])| vec![name.clone(), percent(*before), percent(*after)])
        .collect();
    say(output::table(
        &["replica", "by distance", "with the plugin"],
        &rows,
    ));
    say(format!(
        "\n{} regions would move, with {} of the demand.",
        moves.len(),
        percent(moves.iter().fold(0.0, |sum, one| sum + one.demand))
    ));
    let row = |Move {
                   region,
                   demand,
                   replica: [from, to],
                   latency_ms: [before, after],
               }: &Move| {
        vec![
            region.clone(),
            percent(*demand),
            from.clone(),
            to.clone(),
            format!("{:+.0} ms", after - before),
        ]
    };
    if !moves.is_empty() {
        say(output::table(
            &["region", "demand", "from", "to", "latency"],
            &moves.iter().take(SHOWN_MOVES).map(row).collect::<Vec<_>>(),
        ));
    }
}
