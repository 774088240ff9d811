//! The agent runs beside a replica, and tells a node how the replica is doing.
//!
//! Each report is a heartbeat. It also carries an alarm if the replica is too busy, and the hits by
//! client network that the web server has logged since the last report.

mod cpu;
mod log;
mod reporter;

pub use log::{count_hits, doubt_about};

use anyhow::Result;
use cpu::CpuMeter;
use donar_client::Client;
use donar_core::limits::REPORT_SPANS;
use donar_core::name::{ReplicaName, ServiceName};
use donar_core::observed::Load;
use donar_core::sharing::Alarm;
use donar_traces::access_log::{ClientField, Hits};
use log::LogReader;
use reporter::Reporter;
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Which replica the agent speaks for, and what it measures.
pub struct Settings {
    /// The service that the replica belongs to.
    pub service: ServiceName,
    /// The replica to report on.
    pub replica: ReplicaName,
    /// The time between reports, within [`REPORT_SPANS`].
    pub interval: Duration,
    /// The web server's access log.
    pub log: Option<PathBuf>,
    /// Where the log has its clients.
    pub client_field: ClientField,
    /// The logged hits a second that count as full utilisation.
    pub capacity: Option<f64>,
    /// Whether the machine's processors count towards utilisation.
    pub measures_cpu: bool,
    /// The utilisation above which the replica is [`Alarm::Strained`].
    pub strained_above: f64,
    /// The utilisation above which the replica is [`Alarm::Overloaded`].
    pub overloaded_above: f64,
}

/// Reports through `client` until the process ends. It returns only with an error that waiting
/// would not cure, such as a missing log or a key that may not speak for the replica.
pub fn run(mut client: Client, settings: &Settings) -> Result<()> {
    let interval = settings.interval;
    // The next report is worth more than a late one.
    client.patience = interval;
    let mut meter = LoadMeter::open(settings)?;
    let mut reporter = Reporter::new(client, settings.service.clone(), settings.replica.clone());
    reporter.send(Load {
        alarm: Alarm::Normal,
        span: interval,
        hits: None,
    })?;
    let mut measured_at = Instant::now();
    loop {
        std::thread::sleep(interval.saturating_sub(measured_at.elapsed()));
        let span = measured_at.elapsed();
        measured_at = Instant::now();
        reporter.send(meter.measure(span)?)?;
    }
}

/// Turns the access log and the processors' times into reports.
struct LoadMeter<'a> {
    settings: &'a Settings,
    log: Option<LogReader>,
    cpu: Option<CpuMeter>,
}

impl<'a> LoadMeter<'a> {
    fn open(settings: &'a Settings) -> Result<Self> {
        let log = settings.log.as_deref().map(LogReader::open).transpose()?;
        let cpu = settings.measures_cpu.then(CpuMeter::start).transpose()?;
        Ok(Self { settings, log, cpu })
    }

    /// The load since the last call, which was `span` ago.
    fn measure(&mut self, span: Duration) -> Result<Load> {
        let mut hits = Hits::new(self.settings.client_field.clone());
        let has_read_log = match &mut self.log {
            Some(log) => log.count_new_hits(&mut hits),
            None => false,
        };
        let by_hits = match self.settings.capacity {
            Some(capacity) => hits.total as f64 / span.as_secs_f64() / capacity,
            None => 0.0,
        };
        let by_cpu = match &mut self.cpu {
            Some(cpu) => cpu.measure()?,
            None => 0.0,
        };
        let alarm = Alarm::at(
            by_hits.max(by_cpu),
            self.settings.strained_above,
            self.settings.overloaded_above,
        );
        Ok(Load {
            alarm,
            span: span.min(*REPORT_SPANS.end()),
            hits: has_read_log.then(|| hits.networks()),
        })
    }
}
