//! How many rounds each solver takes to settle from cold.

use anyhow::Result;
use donar_core::policy::Solver;
use donar_sim::mesh::{Algorithm, Scenario, Simulation, settled_after};
use donar_test_data::rtt::RoundTrips;

const SEEDS: u64 = 20;
const PAPER_ROUNDS: usize = 200;

struct Run {
    rounds: Option<usize>,
    excess: f64,
    largest_sketch: usize,
}

fn run(scenario: Scenario, rounds: usize) -> Result<Run> {
    let mut simulation = Simulation::new(scenario)?;
    let outcomes = simulation.run(rounds);
    let optimum = simulation.baseline(Algorithm::Central).mean_cost;
    Ok(Run {
        rounds: settled_after(&outcomes, optimum),
        excess: 100.0 * (outcomes[rounds - 1].mean_cost / optimum - 1.0),
        largest_sketch: outcomes
            .iter()
            .map(|outcome| outcome.largest_sketch)
            .max()
            .unwrap_or(0),
    })
}

/// The best of step sizes from 10^3 to 10^9, in half decades, for this very instance.
fn tuned_paper(scenario: &Scenario) -> Result<Option<usize>> {
    let attempt = |half_decades: i32| {
        let mut scenario = Scenario {
            algorithm: Algorithm::Paper,
            ..scenario.clone()
        };
        scenario.service.solver = Solver::Paper {
            step: 10f64.powf(f64::from(half_decades) / 2.0),
        };
        run(scenario, PAPER_ROUNDS).map(|run| run.rounds)
    };
    Ok((6..=18)
        .map(attempt)
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .min())
}

fn summary(rounds: &[Option<usize>]) -> String {
    let mut settled: Vec<usize> = rounds.iter().flatten().copied().collect();
    settled.sort_unstable();
    match (&settled[..], rounds.len() - settled.len()) {
        ([], _) => "never".into(),
        (all, 0) => format!(
            "{} to {}, median {}",
            all[0],
            all[all.len() - 1],
            all[all.len() / 2]
        ),
        (some, never) => format!(
            "{} to {}; {never} of {} never",
            some[0],
            some[some.len() - 1],
            rounds.len()
        ),
    }
}

pub fn report() -> Result<()> {
    if RoundTrips::is_present() {
        let rtt = RoundTrips::load();
        println!(
            "| Replicas | Tolerance | `sketch`, rounds | Worst cost over optimum | With 20% loss | `paper`, rounds |\n|--:|--:|---|--:|---|---|"
        );
        for (replicas, tolerance) in [4, 10, 25]
            .into_iter()
            .flat_map(|replicas| [(replicas, 0.01), (replicas, 0.0)])
        {
            let scenarios: Vec<Scenario> = (0..SEEDS)
                .map(|seed| rtt.scenario(seed, 10, replicas, tolerance))
                .collect();
            let runs = |loss: f64| {
                scenarios
                    .iter()
                    .map(|one| {
                        run(
                            Scenario {
                                loss,
                                ..one.clone()
                            },
                            100,
                        )
                    })
                    .collect::<Result<Vec<Run>>>()
            };
            let (clean, lossy) = (runs(0.0)?, runs(0.2)?);
            let rounds =
                |runs: &[Run]| summary(&runs.iter().map(|run| run.rounds).collect::<Vec<_>>());
            let excess = clean.iter().map(|run| run.excess).fold(0.0, f64::max);
            let paper = summary(
                &scenarios[..5]
                    .iter()
                    .map(tuned_paper)
                    .collect::<Result<Vec<_>>>()?,
            );
            println!(
                "| {replicas} | {tolerance} | {} | {excess:.2}% | {} | {paper} |",
                rounds(&clean),
                rounds(&lossy)
            );
        }
    } else {
        eprintln!("The table for measured round trips is left out: data set rtt is absent.");
    }
    println!("\n| Nodes | Rounds | Cost over optimum | Largest sketch, bytes |\n|--:|--:|--:|--:|");
    for nodes in [10, 100, 1000] {
        let Run {
            rounds,
            excess,
            largest_sketch,
        } = run(Scenario::cities(3000, nodes, 10), 10)?;
        println!(
            "| {nodes} | {} | {excess:.2}% | {largest_sketch} |",
            rounds.map_or("over 10".into(), |rounds| rounds.to_string())
        );
    }
    Ok(())
}
