//! Times the solver on one instance from a file: from cold, and again after demand has changed.

use anyhow::{Context, Result, ensure};
use donar_core::cost::TEMPERATURE_MS;
use donar_core::policy::Limit;
use donar_core::solver::{Bands, Problem, Start, Term, solve};
use std::path::Path;
use std::time::Instant;

/// The file holds a JSON list: the costs by region, the demand before and after a change, and the weights.
pub fn report(file: &Path) -> Result<()> {
    let (costs, before, after, weights): (Vec<Vec<f32>>, Vec<f64>, Vec<f64>, Vec<f64>) =
        serde_json::from_slice(&std::fs::read(file)?).context("not an instance")?;
    let limits: Vec<Limit> = weights
        .iter()
        .map(|weight| Limit::Weight {
            weight: *weight,
            tolerance: 0.0,
        })
        .collect();
    let terms: Vec<Term> = Bands::new(&limits, 1.0)
        .bands
        .into_iter()
        .map(Term::Band)
        .collect();
    let mut prices = vec![0.0; weights.len()];
    let mut results = Vec::new();
    for (demand, start) in [(before, Start::Cold), (after, Start::Warm)] {
        let mut problem = Problem::new(weights.len());
        for (demand, costs) in demand.iter().zip(&costs) {
            problem.push(*demand, costs.iter().copied());
        }
        let started = Instant::now();
        let solution = solve(&problem, &terms, TEMPERATURE_MS, &mut prices, start);
        let seconds = started.elapsed().as_secs_f64();
        ensure!(solution.converged, "the solver did not converge");
        results.push(serde_json::json!({
            "seconds": seconds,
            "prices": prices,
            "temperature": TEMPERATURE_MS,
        }));
    }
    println!("{}", serde_json::Value::from(results));
    Ok(())
}
