//! `donar plugin`: starts, tries, uploads and removes a service's cost function.

mod comparison;
mod scaffold;
mod trial;

use crate::customer::Access;
use anyhow::Result;
use donar_core::catalog::Plugin;
use donar_core::limits::PLUGIN_BYTES;
use donar_core::update::Change;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How long to wait for the node, which compiles and tries a plugin before it answers.
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(30);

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
    match command {
        Command::New { folder } => scaffold::create(&folder),
        Command::Test(options) => trial::run(&options, access),
        Command::Upload { file, service } => set(access, &service, Some(read(&file)?)),
        Command::Remove { service, bare } => {
            // clap has made sure of exactly one of the two.
            let service = service.or(bare).unwrap_or_default();
            set(access, &service, None)
        }
    }
}

/// Gives a service a plugin, or with `None` takes its plugin away.
fn set(access: &Access, service: &str, plugin: Option<Plugin>) -> Result<()> {
    let mut session = access.session()?;
    session.client.patience = UPLOAD_TIMEOUT;
    session.change(Change::SetPlugin {
        service: session.service(service)?,
        code: plugin.map(|plugin| plugin.code),
    })
}

fn read(file: &Path) -> Result<Plugin> {
    let code = donar_files::text::read_bytes(file, PLUGIN_BYTES as u64)?;
    Ok(Plugin::new(code.into()))
}
