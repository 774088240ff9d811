//! `donar sim`.

mod mesh;
mod resolver;
mod ttl;

use crate::output;
use anyhow::{Context, Result};
use donar_sim::plot::Chart;
use std::path::{Path, PathBuf};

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
        let rows = months.iter().map(|month| serde_json::json!({ "policy": month.policy, "bill": month.bill, "mean_latency_ms": month.mean_latency_ms }));
        return output::json(&serde_json::json!({ "policies": rows.collect::<Vec<_>>() }));
    }
    let rows = months.iter().map(|month| {
        vec![
            month.policy.into(),
            format!("{:.0}", month.bill),
            format!("{:.1} ms", month.mean_latency_ms),
        ]
    });
    output::say(output::table(
        &["policy", "bill", "mean latency"],
        &rows.collect::<Vec<_>>(),
    ));
    Ok(())
}

fn paper(out: Option<&Path>, json: bool) -> Result<()> {
    let results = donar_sim::mesh::experiments::rerun()?;
    out.map(|folder| write_charts(folder, &results.charts))
        .transpose()?;
    if json {
        let row = |[figure, measure, paper, ours]: &[String; 4]| serde_json::json!({ "figure": figure, "measure": measure, "paper": paper, "ours": ours });
        return output::json(
            &serde_json::json!({ "results": results.rows.iter().map(row).collect::<Vec<_>>() }),
        );
    }
    output::say("| Figure | Measure | Paper | Ours |\n|--:|---|---|---|");
    results
        .rows
        .iter()
        .for_each(|row| output::say(format!("| {} |", row.join(" | "))));
    Ok(())
}

fn write_charts(folder: &Path, charts: &[(String, Chart)]) -> Result<()> {
    charts.iter().try_for_each(|(name, chart)| {
        write(folder, &format!("{name}.svg"), &chart.svg(CHART_WIDTH))
    })
}

fn write(folder: &Path, name: &str, content: &str) -> Result<()> {
    let path = folder.join(name);
    std::fs::create_dir_all(folder)
        .and_then(|()| std::fs::write(&path, content))
        .with_context(|| format!("cannot write {}", path.display()))
}
