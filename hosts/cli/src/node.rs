//! `donar node`: starts a node and passes the process's signals on to it, or checks its files.

use crate::logging::Logging;
use crate::runtime::{block_on, on_hangup, stop_signal};
use crate::{months, output};
use anyhow::{Result, bail};
use donar_node::reload::{self, RunningNode};
use donar_node::{Config, Findings, Node};
use std::path::{Path, PathBuf};
use tokio::signal::unix::{Signal, SignalKind, signal};

#[derive(clap::Args)]
pub struct Options {
    /// The node's configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Take the place of the node that runs on the same data folder, without dropping a query
    #[arg(long)]
    replace: bool,
    /// Have the running node start a new process, and wait until that has taken over or failed
    #[arg(long, conflicts_with = "replace")]
    reload: bool,
    /// Read the configuration and every file that it names, report their faults, and serve nothing
    #[arg(long, conflicts_with_all = ["replace", "reload"])]
    check: bool,
    #[command(flatten)]
    logging: Logging,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    if options.check {
        return check(&options.config, json);
    }
    if options.reload {
        let config = Config::load(&options.config)?;
        let process = block_on(reload::request(&config.data))?;
        say_taken_over(process);
        return Ok(());
    }
    let result = serve(options);
    if let Err(error) = &result {
        reload::report_failure(error);
    }
    result
}

fn check(path: &Path, json: bool) -> Result<()> {
    let findings = match Config::load(path) {
        Ok(config) => {
            let mut findings = donar_node::check(&config);
            findings.warnings.extend(months::in_file(path));
            findings
        }
        Err(error) => Findings {
            faults: vec![error.to_string()],
            ..Findings::default()
        },
    };
    if json {
        output::json(&findings)?;
    } else {
        print_findings(&findings);
    }
    if let Some((last, others)) = findings.faults.split_last() {
        for fault in others {
            output::failure(&anyhow::anyhow!("{fault}"));
        }
        bail!("{last}");
    }
    if !json {
        output::say(format_args!("{} and its files are good", path.display()));
    }
    Ok(())
}

fn print_findings(findings: &Findings) {
    for zone in &findings.zones {
        let records = output::count(zone.records as u64, "record");
        let line = format!("zone {}: {records} from {}", zone.name, zone.file);
        output::say(output::one_line(line));
    }
    for note in &findings.notes {
        output::say(format_args!("note: {note}"));
    }
    for warning in &findings.warnings {
        output::warn(warning);
    }
}

fn serve(options: &Options) -> Result<()> {
    let config = Config::load(&options.config)?;
    options.logging.start();
    for warning in months::in_file(&options.config) {
        tracing::warn!("{warning}");
    }
    reload_files_on_hangup(options.config.clone())?;
    block_on(async {
        let mut stop = std::pin::pin!(stop_signal()?);
        // Past a limit on file size, a write is to fail as on a full disk, not to end the process.
        let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        let mut reload_signals = signal(SignalKind::user_defined2())?;
        let started = tokio::select! {
            () = &mut stop => None,
            started = start(config, options.replace) => started?,
        };
        let Some(mut node) = started else {
            return Ok(());
        };
        let result = tokio::select! {
            () = stop => Ok(()),
            () = reload_on(&mut reload_signals) => Ok(()),
            ended = node.run() => ended,
        };
        node.shut_down().await;
        result
    })
}

/// Has SIGHUP reload the files that the configuration at `path` names.
fn reload_files_on_hangup(path: PathBuf) -> Result<()> {
    // A pipe could not be read again.
    let read = move || path.is_file().then(|| std::fs::read(&path).ok());
    let at_start = read();
    on_hangup(move || {
        tracing::info!("SIGHUP: reloading geo sources, zone files and certificates");
        donar_node::reload_files();
        if read() != at_start {
            tracing::warn!("the configuration has changed too, which takes --reload or SIGUSR2");
        }
    })
}

/// Starts a new process to take this one's place, each time that the signal arrives.
async fn reload_on(signals: &mut Signal) {
    while signals.recv().await.is_some() {
        if let Err(error) = reload::start_successor() {
            tracing::error!("cannot start a new process: {error:#}");
        }
    }
}

/// Starts the node. Returns `None` if another process has become the node instead.
async fn start(config: Config, replaces: bool) -> Result<Option<Node>> {
    if !replaces {
        return Node::start(config).await.map(Some);
    }
    let Some(running) = RunningNode::out_of_reach(&config.data).await else {
        return Node::replace(config).await.map(Some);
    };
    tracing::warn!(
        command = running.command(),
        "the node runs under systemd, so it starts its own command again"
    );
    let process = running.reload().await?;
    say_taken_over(process);
    Ok(None)
}

fn say_taken_over(process: u32) {
    output::say(format_args!("process {process} has taken over"));
}
