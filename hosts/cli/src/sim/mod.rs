//! `donar sim`: runs the simulations of [`donar_sim`], and puts out their results and charts.

mod mesh;
mod resolver;
mod ttl;

use crate::output;
use anyhow::Result;
use donar_sim::plot::Chart;
use serde_json::json;
use std::path::{Path, PathBuf};

/// The width of a chart, in pixels.
const CHART_WIDTH: f64 = 640.0;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Simulate nodes that hold one service's split together
    Mesh(Box<mesh::Options>),
    /// Simulate the load-sharing study's schedulers and TTL rules behind caching resolvers
    Ttl(ttl::Options),
    /// Simulate a resolver's choice of name server
    Resolver(resolver::Options),
    /// Compare a month's bill and latency under `donar billing`, an equal split and closest replica
    Billing {
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Rerun the experiments of the DONAR paper, and print a table in Markdown
    Paper {
        /// Write the figures here, as SVG
        #[arg(long, value_name = "FOLDER")]
        out: Option<PathBuf>,
    },
}

pub fn run(command: Command, json: bool) -> Result<()> {
    match command {
        Command::Mesh(options) => mesh::run(&options, json),
        Command::Ttl(options) => ttl::run(options, json),
        Command::Resolver(options) => resolver::run(&options, json),
        Command::Billing { seed } => billing(seed, json),
        Command::Paper { out } => paper(out.as_deref(), json),
    }
}

fn billing(seed: u64, json: bool) -> Result<()> {
    let months = donar_sim::billing::compare(seed)?;
    if json {
        let mut policies = Vec::new();
        for month in &months {
            policies.push(json!({
                "policy": month.policy,
                "bill": month.bill,
                "mean_latency_ms": month.mean_latency_ms,
            }));
        }
        return output::json(&json!({ "policies": policies }));
    }
    let mut rows = Vec::new();
    for month in &months {
        rows.push(vec![
            month.policy.into(),
            format!("{:.0}", month.bill),
            format!("{:.1} ms", month.mean_latency_ms),
        ]);
    }
    output::say(output::table(&["policy", "bill", "mean latency"], &rows));
    Ok(())
}

fn paper(out: Option<&Path>, json: bool) -> Result<()> {
    let results = donar_sim::mesh::experiments::rerun()?;
    if let Some(folder) = out {
        write_charts(folder, &results.charts)?;
    }
    if json {
        let mut rows = Vec::new();
        for [figure, measure, paper, ours] in &results.rows {
            rows.push(
                json!({ "figure": figure, "measure": measure, "paper": paper, "ours": ours }),
            );
        }
        return output::json(&json!({ "results": rows }));
    }
    output::say("| Figure | Measure | Paper | Ours |\n|--:|---|---|---|");
    for row in &results.rows {
        output::say(format!("| {} |", row.join(" | ")));
    }
    Ok(())
}

/// Writes each chart as an SVG file of its name.
fn write_charts(folder: &Path, charts: &[(String, Chart)]) -> Result<()> {
    for (name, chart) in charts {
        write(folder, &format!("{name}.svg"), &chart.svg(CHART_WIDTH))?;
    }
    Ok(())
}

fn write(folder: &Path, name: &str, content: &str) -> Result<()> {
    output::write_file(&folder.join(name), content)
}
