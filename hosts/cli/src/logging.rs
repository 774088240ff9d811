//! The log of the commands that keep running: its flags, and its set-up.

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// A target is matched by its start, so this covers every crate of the workspace.
const OWN_TARGETS: &str = "donar";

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
    /// Sends the log to standard error. A process may call this once.
    pub fn start(&self) {
        // openraft and quinn call much that is routine an error, such as a peer that is down.
        let libraries = if self.log_level == LevelFilter::TRACE {
            LevelFilter::INFO
        } else {
            LevelFilter::OFF
        };
        let filter = Targets::new()
            .with_default(libraries)
            .with_target(OWN_TARGETS, self.log_level);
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
