//! The commands of a customer, who owns an account and changes or reads its services.

mod access;
mod account;
mod account_status;
mod apply;
mod check_flags;
mod drain;
mod limit;
mod policy;
mod record;
mod remove;
pub mod report;
mod session;
mod zone;

pub use access::Access;
pub use session::Session;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    #[command(flatten)]
    Policy(policy::Command),
    #[command(flatten)]
    Drain(drain::Command),
    #[command(flatten)]
    Report(report::Command),
    #[command(flatten)]
    Account(account::Command),
    /// Import, list, export and remove the account's zones
    #[command(subcommand)]
    Zone(zone::Command),
    /// Change records in a zone, or the account's static records
    #[command(subcommand)]
    Record(record::Command),
}

pub fn run(command: Command, access: &Access) -> Result<()> {
    match command {
        Command::Policy(command) => policy::run(command, &access.session()?),
        Command::Drain(command) => drain::run(command, &access.session()?),
        Command::Report(command) => report::run(command, &access.session()?),
        Command::Account(command) => account::run(command, access),
        Command::Zone(command) => zone::run(command, &access.session()?),
        Command::Record(command) => record::run(command, &access.session()?),
    }
}
