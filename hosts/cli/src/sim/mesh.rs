//! `donar sim mesh`: builds a scenario from flags and files, runs it, and prints each round.

use crate::output::{self, optional, percent};
use anyhow::{Context, Result, ensure};
use donar_core::policy::Solver;
use donar_files::text::load;
use donar_files::toml::Span;
use donar_sim::mesh::tables::{Tables, read_policy};
use donar_sim::mesh::{Algorithm, Outcome, Scenario, Simulation, charts, settled_after};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

/// The exact optimum of a larger problem takes longer than the simulation itself.
const PAIRS_FOR_OPTIMUM: usize = 30_000;
/// An optimum that misses a band by more than this does so by more than rounding.
const LEAST_REAL_MISS: f64 = 1e-4;
/// The table shows this many rounds from the start...
const FIRST_ROUNDS_SHOWN: usize = 10;
/// ...and about this many from the rest.
const LATER_ROUNDS_SHOWN: usize = 20;

#[derive(clap::Args)]
pub struct Options {
    /// A scenario exported from the browser
    #[arg(long, value_name = "FILE", conflicts_with_all = ["costs", "regions", "nodes", "replicas"])]
    scenario: Option<PathBuf>,
    /// Header `region,<replica>,...`; costs in ms
    #[arg(long, value_name = "FILE", requires = "demand", conflicts_with_all = ["regions", "nodes", "replicas", "rate"])]
    costs: Option<PathBuf>,
    /// Header `node,region,rate`
    #[arg(long, value_name = "FILE", requires = "costs")]
    demand: Option<PathBuf>,
    /// Header `replica,weight,tolerance,cap`
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// sketch, paper, central, closest or round-robin [default: sketch]
    #[arg(long, value_name = "NAME")]
    solver: Option<Algorithm>,
    /// The paper solver's step size
    #[arg(long)]
    step: Option<f64>,
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    rounds: u32,
    #[arg(long)]
    seed: Option<u64>,
    /// Cities in the built-in world
    #[arg(long, default_value_t = 371)]
    regions: usize,
    #[arg(long, default_value_t = 10)]
    nodes: usize,
    #[arg(long, default_value_t = 4)]
    replicas: usize,
    /// Requests a round in the built-in world [default: 10000]
    #[arg(long)]
    rate: Option<f64>,
    /// Let nodes estimate demand from random arrivals, instead of knowing it
    #[arg(long)]
    noise: bool,
    /// Move day and night on by this many minutes each round
    #[arg(long, value_name = "MINUTES")]
    minutes_per_round: Option<f64>,
    /// The chance that a message is lost, from 0 to 1
    #[arg(long)]
    loss: Option<f64>,
    /// The mean delay of a message [default: 80ms]
    #[arg(long)]
    delay: Option<Span>,
    /// Spread each city's queries over the nodes as bind4 or bind8 would
    #[arg(long, value_name = "ALGORITHM", conflicts_with = "costs")]
    resolvers: Option<donar_core::selection::Strategy>,
    /// Crashes, partitions and dead replicas, drawn from the seed, in the first half of the run
    #[arg(long, default_value_t = 0, value_name = "COUNT")]
    faults: u16,
    /// Write result.json and SVG plots here
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

impl Options {
    /// The scenario before any flag changes it.
    fn base_scenario(&self) -> Result<Scenario> {
        if let Some((costs, demand)) = self.costs.as_ref().zip(self.demand.as_ref()) {
            let tables = load(costs, Tables::from_costs)?;
            return Ok(load(demand, |text| tables.into_scenario(text))?);
        }
        if let Some(file) = &self.scenario {
            return Ok(load(file, Scenario::from_toml)?);
        }
        Scenario::validate_size(self.nodes, self.replicas)?;
        Ok(Scenario::cities(self.regions, self.nodes, self.replicas))
    }

    fn scenario(&self) -> Result<Scenario> {
        let mut scenario = self.base_scenario()?;
        if let Some(policy) = &self.policy {
            load(policy, |text| read_policy(&mut scenario, text))?;
        }
        scenario.algorithm = self.solver.unwrap_or(scenario.algorithm);
        if let Some(step) = self.step {
            ensure!(
                scenario.algorithm == Algorithm::Paper,
                "only --solver paper takes a --step"
            );
            scenario.service.solver = Solver::Paper { step };
        }
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        scenario.rate = self.rate.unwrap_or(scenario.rate);
        scenario.resolvers = self.resolvers.or(scenario.resolvers);
        scenario.noise |= self.noise;
        scenario.minutes_per_round = self.minutes_per_round.unwrap_or(scenario.minutes_per_round);
        scenario.loss = self.loss.unwrap_or(scenario.loss);
        scenario.delay_ms = self
            .delay
            .map_or(scenario.delay_ms, |delay| delay.0.as_secs_f64() * 1000.0);
        scenario.add_faults(self.faults.into(), (self.rounds as usize).div_ceil(2));
        Ok(scenario)
    }
}

pub fn run(options: &Options, as_json: bool) -> Result<()> {
    let scenario = options.scenario()?;
    let names = scenario.labels();
    let mut simulation = Simulation::new(scenario.clone()).context("the scenario is impossible")?;
    for note in scenario.left_out() {
        output::warn(format_args!("the simulation leaves out {note}"));
    }
    let outcomes = simulation.run(options.rounds as usize);
    let optimum = last_optimum(&mut simulation);
    // Under day and night each round has an optimum of its own.
    let settled = optimum
        .filter(|_| scenario.minutes_per_round == 0.0)
        .and_then(|optimum| settled_after(&outcomes, optimum));
    let report = json!({
        "solver": scenario.algorithm.to_string(),
        "seed": scenario.seed,
        "optimum": optimum,
        "settled_after": settled,
        "rounds": outcomes.iter().map(|outcome| round_json(outcome, &names)).collect::<Vec<Value>>(),
    });
    if let Some(folder) = &options.out {
        super::write(folder, "result.json", &format!("{report:#}\n"))?;
        write_plots(folder, scenario.algorithm, outcomes.clone(), &names)?;
    }
    if as_json {
        return output::json(&report);
    }
    output::say(table(&outcomes, &names));
    if let Some(optimum) = optimum {
        let settled = optional(settled, |round| {
            format!(" Within 1% of it, and a quarter point of every band, from round {round}.")
        });
        output::say(format!(
            "\nThe last round's optimum is {optimum:.2}.{settled}"
        ));
    }
    Ok(())
}

/// The least mean cost in the last round, unless that would take too long to find. It warns if even
/// that split breaks the policy.
fn last_optimum(simulation: &mut Simulation) -> Option<f64> {
    let scenario = simulation.scenario();
    let pairs = scenario.regions() * scenario.service.replicas.len();
    if pairs > PAIRS_FOR_OPTIMUM && scenario.algorithm != Algorithm::Central {
        return None;
    }
    let best = simulation.baseline(Algorithm::Central);
    if best.miss() > LEAST_REAL_MISS {
        output::warn(format_args!(
            "forbidden pairs leave no way to meet the policy; the best split misses by {}",
            percent(best.miss())
        ));
    }
    Some(best.mean_cost)
}

fn round_json(outcome: &Outcome, names: &[String]) -> Value {
    let shares: serde_json::Map<String, Value> = names
        .iter()
        .cloned()
        .zip(outcome.replicas.iter().map(|replica| replica.share.into()))
        .collect();
    json!({
        "mean_cost": outcome.mean_cost,
        "shares": shares,
        "outside_band": outcome.miss(),
        "bytes": outcome.bytes,
    })
}

fn table(outcomes: &[Outcome], names: &[String]) -> String {
    let mut headings = vec!["round", "mean cost"];
    headings.extend(names.iter().map(String::as_str));
    headings.extend(["outside band", "mesh bytes"]);

    let stride = outcomes.len().div_ceil(LATER_ROUNDS_SHOWN);
    let mut rows = Vec::new();
    for (round, outcome) in (1..).zip(outcomes) {
        if round <= FIRST_ROUNDS_SHOWN || round % stride == 0 || round == outcomes.len() {
            rows.push(row(round, outcome));
        }
    }
    output::table(&headings, &rows)
}

fn row(round: usize, outcome: &Outcome) -> Vec<String> {
    let mut cells = vec![round.to_string(), format!("{:.2}", outcome.mean_cost)];
    cells.extend(
        outcome
            .replicas
            .iter()
            .map(|replica| percent(replica.share)),
    );
    cells.push(percent(outcome.miss()));
    let bytes = (outcome.bytes > 0).then_some(outcome.bytes);
    cells.push(optional(bytes, |bytes| bytes.to_string()));
    cells
}

fn write_plots(
    folder: &Path,
    algorithm: Algorithm,
    outcomes: Vec<Outcome>,
    names: &[String],
) -> Result<()> {
    let name = algorithm.to_string();
    let ranks = outcomes.last().map(|last| last.ranks.clone());
    let ranks = ranks.unwrap_or_default();
    let history = charts::by_round(outcomes);
    let mut plots = vec![
        ("shares".into(), charts::shares(&history, names, "round")),
        ("cost".into(), charts::costs(&[(&name, &history)], "round")),
        ("ranks".into(), charts::ranks(&[(&name, &ranks)])),
    ];
    if algorithm.is_decentralized() {
        plots.push(("prices".into(), charts::prices(&history, names, "round")));
        plots.push(("bytes".into(), charts::bytes(&[(&name, &history)], "round")));
    }
    super::write_charts(folder, &plots)
}
