//! `donar plugin`.

mod scaffold;
mod trial;

use crate::customer::Access;
use anyhow::Result;
use donar_core::catalog::Plugin;
use donar_core::limits::PLUGIN_BYTES;
use donar_core::update::Change;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Start a plugin in a new folder
    New { folder: PathBuf },
    /// Run a plugin here, in the node's sandbox, and show what it would change
    Test(trial::Options),
    /// Make a plugin the cost function of a service
    Upload {
        /// A component, or a core module as cargo builds it
        file: PathBuf,
        #[arg(long)]
        service: String,
    },
    /// Go back to the default costs
    #[command(group(clap::ArgGroup::new("which").required(true)))]
    Remove {
        #[arg(long, group = "which")]
        service: Option<String>,
        #[arg(group = "which", value_name = "SERVICE", hide = true)]
        bare: Option<String>,
    },
}

pub fn run(command: Command, access: &Access) -> Result<()> {
    let set = |service: &str, plugin: Option<Plugin>| {
        let mut session = access.session()?;
        // The node compiles and tries the plugin before it answers.
        session.client.patience = Duration::from_secs(30);
        session.change(Change::SetPlugin {
            service: session.service(service)?,
            code: plugin.map(|plugin| plugin.code),
        })
    };
    match command {
        Command::New { folder } => scaffold::create(&folder),
        Command::Test(options) => trial::run(&options, access),
        Command::Upload { file, service } => set(&service, Some(read(&file)?)),
        Command::Remove { service, bare } => set(&service.or(bare).unwrap_or_default(), None),
    }
}

fn read(file: &Path) -> Result<Plugin> {
    Ok(Plugin::new(
        donar_files::text::read_bytes(file, PLUGIN_BYTES as u64)?.into(),
    ))
}
