//! `donar agent`: runs beside a replica, and tells a node how it is doing.

use crate::customer::Access;
use crate::node::Logging;
use crate::output;
use anyhow::{Context, Result, bail, ensure};
use donar_client::{Client, Error};
use donar_core::limits::REPORT_SPANS;
use donar_core::name::{ServiceName, SiteName};
use donar_core::observed::Load;
use donar_core::policy::Site;
use donar_core::sharing::Alarm;
use donar_core::update::{Change, Refusal, Request};
use donar_files::toml::Span;
use donar_traces::access_log::Hits;
use donar_traces::tail::Tail;
use std::path::{Path, PathBuf};
use std::time::Instant;

#[derive(clap::Args)]
pub struct Options {
    /// Taken from the delegation if left out
    #[arg(requires = "replica")]
    service: Option<String>,
    replica: Option<SiteName>,
    /// The web server's access log, in the Common or Combined format
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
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

pub fn run(options: &Options, access: &Access) -> Result<()> {
    if let Some(log) = options.log.as_ref().filter(|_| options.dry_run) {
        return summarise(log, access.json).with_context(|| log.display().to_string());
    }
    let interval = options.interval.0;
    ensure!(
        REPORT_SPANS.contains(&interval),
        "--interval must be from 100ms to 10min"
    );
    ensure!(
        options.capacity.is_none_or(|capacity| capacity > 0.0),
        "--capacity must be above 0"
    );
    ensure!(
        [options.alarm, options.first_alarm]
            .iter()
            .all(|level| *level > 0.0 && *level <= 1.0),
        "an alarm's threshold is a fraction up to 1, such as 0.75"
    );
    let mut session = access.session()?;
    let (service, replica) = match (
        &options.service,
        &options.replica,
        &session.client.credentials.delegation,
    ) {
        (Some(service), Some(replica), _) => (session.service(service)?, replica.clone()),
        (_, _, Some(delegation)) => (delegation.service.clone(), delegation.replica.clone()),
        _ => bail!("give a service and a replica, or --delegation"),
    };
    // The next report is worth more than a late one.
    session.client.patience = interval;
    let open = |log: &PathBuf| Tail::from_end(log).with_context(|| log.display().to_string());
    let (mut tail, mut cpu) = (
        options.log.as_ref().map(open).transpose()?,
        options.cpu.then(cpu_times).transpose()?,
    );
    options.logging.start();
    let mut reporter = Reporter {
        client: session.client,
        service,
        replica,
        alarm: Alarm::Normal,
        trouble: None,
        was_heard: false,
    };
    reporter.send(Load {
        alarm: Alarm::Normal,
        span: interval,
        hits: None,
    })?;
    let (mut since, mut has_seen_names) = (Instant::now(), false);
    loop {
        std::thread::sleep(interval.saturating_sub(since.elapsed()));
        let (span, mut hits) = (
            std::mem::replace(&mut since, Instant::now()).elapsed(),
            Hits::default(),
        );
        let read = tail.as_mut().and_then(|tail| {
            tail.read(|line| hits.count(line))
                .inspect_err(|error| tracing::warn!("cannot read the log: {error}"))
                .ok()
        });
        if hits.broken.lines > 0 {
            tracing::warn!("{}", hits.broken);
        }
        if hits.named > 0 && !std::mem::replace(&mut has_seen_names, true) {
            tracing::warn!("{NAMED_CLIENTS}");
        }
        let by_hits = options.capacity.map_or(0.0, |capacity| {
            hits.total as f64 / span.as_secs_f64() / capacity
        });
        let by_cpu = cpu
            .as_mut()
            .map(cpu_utilisation)
            .transpose()?
            .unwrap_or(0.0);
        let alarm = Alarm::at(by_hits.max(by_cpu), options.first_alarm, options.alarm);
        reporter.send(Load {
            alarm,
            span: span.min(*REPORT_SPANS.end()),
            hits: read.map(|()| hits.networks()),
        })?;
    }
}

const NAMED_CLIENTS: &str =
    "clients that are logged by name cannot be located; have the server log addresses";

struct Reporter {
    client: Client,
    service: ServiceName,
    replica: SiteName,
    alarm: Alarm,
    trouble: Option<String>,
    was_heard: bool,
}

impl Reporter {
    /// A refusal at the start is a mistake in the set-up. Later trouble may pass, so it is only logged.
    fn send(&mut self, load: Load) -> Result<()> {
        if std::mem::replace(&mut self.alarm, load.alarm) != load.alarm {
            tracing::info!(alarm = ?load.alarm, "utilisation crossed a threshold");
        }
        let (service, replica) = (self.service.clone(), self.replica.clone());
        let sent = match self.client.send(&Request::Load {
            service: service.clone(),
            replica: replica.clone(),
            load,
        }) {
            // It has expired. Adding it again keeps all that is left unsaid.
            Err(Error::Refused(Refusal::NotCurrent)) => {
                if self.was_heard {
                    tracing::warn!(
                        "the replica had expired; keep --interval well below its lifetime"
                    );
                }
                let site = Box::new(Site::new(replica, Vec::new()));
                self.client.send(&Request::Change(Change::Add {
                    service,
                    site,
                    limit: None,
                }))
            }
            sent => sent,
        };
        match sent {
            Ok(name)
                if self.trouble.take().is_some()
                    | !std::mem::replace(&mut self.was_heard, true) =>
            {
                tracing::info!(service = name, "reporting")
            }
            Ok(_) => {}
            Err(error @ Error::Refused(Refusal::Forbidden(_) | Refusal::Invalid(_)))
                if !self.was_heard =>
            {
                return Err(error.into());
            }
            Err(error) if self.trouble.replace(error.to_string()) != self.trouble => {
                tracing::warn!("cannot report: {error}")
            }
            Err(_) => {}
        }
        Ok(())
    }
}

/// Ticks since the machine started: idle ones, and all.
fn cpu_times() -> Result<[f64; 2]> {
    let text = std::fs::read_to_string("/proc/stat").context("cannot read /proc/stat")?;
    let ticks: Vec<f64> = text
        .split_whitespace()
        .skip(1)
        .take(8)
        .map_while(|word| word.parse().ok())
        .collect();
    Ok([
        ticks
            .get(3..5)
            .context("/proc/stat has no processor times")?
            .iter()
            .sum(),
        ticks.iter().sum(),
    ])
}

fn cpu_utilisation(last: &mut [f64; 2]) -> Result<f64> {
    let [idle, all] = std::mem::replace(last, cpu_times()?);
    Ok(if last[1] > all {
        1.0 - (last[0] - idle) / (last[1] - all)
    } else {
        0.0
    })
}

fn summarise(log: &Path, json: bool) -> Result<()> {
    let (mut tail, mut hits) = (Tail::from_start(log)?, Hits::default());
    tail.read(|line| hits.count(line))?;
    hits.count(&tail.finish());
    let mut networks = hits.networks();
    networks.sort_by(|a, b| b.1.total_cmp(&a.1));
    output::skipped(log, &hits.broken);
    if hits.named > 0 {
        output::warn(NAMED_CLIENTS);
    }
    if json {
        let networks: Vec<_> = networks
            .iter()
            .map(|(network, hits)| serde_json::json!({ "network": network.to_string(), "hits": hits }))
            .collect();
        return output::json(
            &serde_json::json!({ "hits": hits.total, "broken_lines": hits.broken.lines, "networks": networks }),
        );
    }
    let rows: Vec<Vec<String>> = networks
        .iter()
        .take(20)
        .map(|(network, hits)| vec![network.to_string(), format!("{hits:.0}")])
        .collect();
    output::say(format!(
        "{}\n{}",
        output::count(hits.total, "hit"),
        output::table(&["busiest networks", "hits"], &rows)
    ));
    Ok(())
}
