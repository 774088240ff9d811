//! `donar agent`: the arguments of [`donar_agent`], and what its dry run prints.

use crate::customer::{Access, Session};
use crate::logging::Logging;
use crate::output;
use crate::runtime::outlive_hangups;
use anyhow::{Context, Result, bail, ensure};
use donar_agent::Settings;
use donar_core::limits::REPORT_SPANS;
use donar_core::name::{ReplicaName, ServiceName};
use donar_core::sharing::Alarm;
use donar_files::toml::Span;
use donar_traces::access_log::ClientField;
use serde_json::json;
use std::path::{Path, PathBuf};

/// The rows in a dry run's table. Its JSON has every network.
const SHOWN_NETWORKS: usize = 20;

#[derive(clap::Args)]
pub struct Options {
    /// Taken from the delegation if left out
    #[arg(requires = "replica")]
    service: Option<String>,
    replica: Option<ReplicaName>,
    /// The web server's access log: Common, Combined, JSON lines, AWS ALB or HAProxy
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Where the log has the client, behind a proxy: forwarded-for, or a field's name or number
    #[arg(
        long,
        value_name = "FIELD",
        requires = "log",
        allow_negative_numbers = true
    )]
    client_field: Option<ClientField>,
    /// Raise alarms: utilisation is the log's hits a second over this
    #[arg(long, value_name = "HITS", requires = "log")]
    capacity: Option<f64>,
    /// Raise alarms: utilisation is that of the machine's processors
    #[arg(long)]
    cpu: bool,
    /// The utilisation above which the replica takes no new clients
    #[arg(long, default_value_t = Alarm::OVERLOADED, value_name = "FRACTION")]
    alarm: f64,
    /// The lower threshold of the two-alarm schedulers
    #[arg(long, default_value_t = Alarm::STRAINED, value_name = "FRACTION")]
    first_alarm: f64,
    /// How often to report; keep it well below the replica's lifetime
    #[arg(long, default_value = "5s")]
    interval: Span,
    /// Read the whole log, print what it holds, and send nothing
    #[arg(long, requires = "log")]
    dry_run: bool,
    #[command(flatten)]
    logging: Logging,
}

impl Options {
    fn validate(&self) -> Result<()> {
        ensure!(
            REPORT_SPANS.contains(&self.interval.0),
            "--interval must be from 100ms to 10min"
        );
        ensure!(
            self.capacity.is_none_or(|capacity| capacity > 0.0),
            "--capacity must be above 0"
        );
        let is_fraction = |level: f64| level > 0.0 && level <= 1.0;
        ensure!(
            is_fraction(self.alarm) && is_fraction(self.first_alarm),
            "an alarm's threshold is a fraction up to 1, such as 0.75"
        );
        Ok(())
    }

    /// The replica that the arguments name, or else the one that is delegated.
    fn target(&self, session: &Session) -> Result<(ServiceName, ReplicaName)> {
        if let (Some(service), Some(replica)) = (&self.service, &self.replica) {
            return Ok((session.service(service)?, replica.clone()));
        }
        let Some(delegation) = &session.client.credentials.delegation else {
            bail!("give a service and a replica, or --delegation");
        };
        Ok((delegation.service.clone(), delegation.replica.clone()))
    }
}

pub fn run(options: &Options, access: &Access) -> Result<()> {
    let client_field = options.client_field.clone().unwrap_or_default();
    if options.dry_run
        && let Some(log) = &options.log
    {
        return print_log_summary(log, client_field, access.json)
            .with_context(|| log.display().to_string());
    }
    options.validate()?;
    let session = access.session()?;
    let (service, replica) = options.target(&session)?;
    let settings = Settings {
        service,
        replica,
        interval: options.interval.0,
        log: options.log.clone(),
        client_field,
        capacity: options.capacity,
        measures_cpu: options.cpu,
        strained_above: options.first_alarm,
        overloaded_above: options.alarm,
    };
    options.logging.start();
    outlive_hangups()?;
    donar_agent::run(session.client, &settings)
}

fn print_log_summary(log: &Path, client_field: ClientField, json: bool) -> Result<()> {
    let hits = donar_agent::count_hits(log, client_field)?;
    let mut networks = hits.networks();
    networks.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    output::skipped(log, &hits.broken);
    if let Some(doubt) = donar_agent::doubt_about(&hits) {
        output::warn(doubt);
    }
    if json {
        let networks: Vec<_> = networks
            .iter()
            .map(|(network, hits)| json!({ "network": network.to_string(), "hits": hits }))
            .collect();
        return output::json(&json!({
            "hits": hits.total,
            "broken_lines": hits.broken.lines,
            "networks": networks,
        }));
    }
    let rows: Vec<Vec<String>> = networks
        .iter()
        .take(SHOWN_NETWORKS)
        .map(|(network, hits)| vec![network.to_string(), format!("{hits:.0}")])
        .collect();
    output::say(output::count(hits.total, "hit"));
    output::say(output::table(&["busiest networks", "hits"], &rows));
    Ok(())
}
