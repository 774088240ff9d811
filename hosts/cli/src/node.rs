//! `donar node`.

use crate::output;
use anyhow::Result;
use donar_node::reload::{self, RunningNode};
use donar_node::{Config, Node};
use std::path::PathBuf;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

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
    #[command(flatten)]
    logging: Logging,
}

#[derive(clap::Args)]
pub struct Logging {
    /// error, warn, info, debug or trace
    #[arg(long, default_value = "info", value_name = "LEVEL")]
    pub log_level: LevelFilter,
    /// Log one JSON object a line
    #[arg(long)]
    pub log_json: bool,
}

impl Logging {
    pub fn start(&self) {
        // openraft and quinn call much that is routine an error, such as a peer that is down.
        let libraries = if self.log_level == LevelFilter::TRACE {
            LevelFilter::INFO
        } else {
            LevelFilter::OFF
        };
        let filter = Targets::new()
            .with_default(libraries)
            .with_target("donar", self.log_level);
        // A closed or full standard error must not stop the node.
        let logs = tracing_subscriber::fmt::layer()
            .with_target(false)
            .with_writer(std::io::stderr)
            .log_internal_errors(false);
        let logs = if self.log_json {
            logs.json().flatten_event(true).boxed()
        } else {
            logs.boxed()
        };
        tracing_subscriber::registry()
            .with(logs)
            .with(filter)
            .init();
    }
}

pub fn run(options: &Options) -> Result<()> {
    if options.reload {
        let config = Config::load(&options.config)?;
        return block_on(async { reload::request(&config.data).await.map(say_taken_over) });
    }
    serve(options).inspect_err(reload::report_failure)
}

fn serve(options: &Options) -> Result<()> {
    let config = Config::load(&options.config)?;
    options.logging.start();
    block_on(async {
        let mut stop = std::pin::pin!(stop_signal()?);
        // Past a limit on file size, a write is to fail as on a full disk, not to end the process.
        let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        let mut renewals = signal(SignalKind::user_defined2())?;
        let started = tokio::select! {
            () = &mut stop => None,
            started = start(config, options.replace) => started?,
        };
        let Some(mut node) = started else {
            return Ok(());
        };
        let renew = async {
            while renewals.recv().await.is_some() {
                if let Err(error) = reload::start_successor() {
                    tracing::error!("cannot start a new process: {error:#}");
                }
            }
        };
        let result = tokio::select! {
            () = stop => Ok(()),
            () = renew => Ok(()),
            ended = node.run() => ended,
        };
        node.shut_down().await;
        result
    })
}

/// `None` if another process has become the node in this one's stead.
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
    say_taken_over(running.reload().await?);
    Ok(None)
}

fn say_taken_over(process: u32) {
    output::say(format_args!("process {process} has taken over"));
}

pub fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(work);
    // A reload or a name lookup in progress is not worth waiting for.
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    result
}

/// Resolves on Ctrl-C or SIGTERM, from the moment of this call.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
