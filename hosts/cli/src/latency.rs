//! `donar latency`.

use crate::customer::Access;
use crate::output;
use anyhow::{Result, ensure};
use donar_core::observed::Imported;
use donar_core::report::Status;
use donar_core::update::{Change, Query, Request};
use donar_traces::Broken;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Store measurements, over earlier ones of the same network and replica
    Import {
        /// Header `client,replica,ms`
        file: PathBuf,
        #[arg(long)]
        service: String,
        /// Drop all earlier imports
        #[arg(long)]
        replace: bool,
    },
    /// Drop all imported measurements
    Clear {
        #[arg(long)]
        service: String,
    },
}

pub fn run(command: Command, access: &Access) -> Result<()> {
    let session = access.session()?;
    let (file, service, replace) = match command {
        Command::Import {
            file,
            service,
            replace,
        } => (file, session.export(&service)?, replace),
        Command::Clear { service } => {
            return session.change(Change::ImportLatencies {
                service: session.service(&service)?,
                latencies: Imported::new(),
                replace: true,
            });
        }
    };
    let mut broken = Broken::default();
    let latencies = donar_files::text::load_damaged(&file, |text| {
        donar_traces::latency::read(text, &service, &mut broken)
    })?;
    ensure!(
        !latencies.is_empty(),
        "{}: it holds no measurement; {broken}",
        file.display()
    );
    let query = Query::Status {
        service: service.name.clone(),
    };
    let (pairs, samples) = (
        latencies.len(),
        latencies
            .values()
            .map(|(_, samples)| u64::from(*samples))
            .sum::<u64>(),
    );
    let name = session
        .client
        .send(&Request::Change(Change::ImportLatencies {
            service: service.name,
            latencies,
            replace,
        }))?;
    output::skipped(&file, &broken);
    session
        .query::<Status>(query)
        .iter()
        .flat_map(|status| &status.warnings)
        .for_each(output::warn);
    if access.json {
        return output::json(
            &serde_json::json!({ "name": name, "samples": samples, "pairs": pairs, "broken_lines": broken.lines }),
        );
    }
    output::say(format!(
        "imported {} for {} of network and replica",
        output::count(samples, "sample"),
        output::count(pairs as u64, "pair")
    ));
    Ok(())
}
