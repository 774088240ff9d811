//! `donar node`.

use anyhow::Result;
use donar_node::{Config, Node};
use std::path::PathBuf;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

#[derive(clap::Args)]
pub struct Options {
    /// The node's configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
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
        let logs =
            tracing_subscriber::fmt().with_max_level(self.log_level).with_target(false).with_writer(std::io::stderr);
        // A closed or full standard error must not stop the node.
        let logs = logs.log_internal_errors(false);
        if self.log_json { logs.json().flatten_event(true).init() } else { logs.init() }
    }
}

pub fn run(options: &Options) -> Result<()> {
    let config = Config::load(&options.config)?;
    options.logging.start();
    block_on(async {
        let stop = stop_signal()?;
        let mut node = Node::start(config).await?;
        let result = tokio::select! {
            () = stop => Ok(()),
            failure = node.failure() => Err(failure),
        };
        node.shut_down().await;
        result
    })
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
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
