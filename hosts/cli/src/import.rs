//! `donar import`: the arguments of [`donar_import`], and its lists as text.

use crate::output::{self, count, one_line};
use anyhow::{Result, ensure};
use donar_import::{Import, Note, SERVICES_FOLDER, ZONES_FOLDER, gdnsd, route53};
use serde_json::json;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Command {
    /// From gdnsd's configuration and zone files
    Gdnsd {
        /// The folder that holds `config` and `zones/`, such as /etc/gdnsd
        folder: PathBuf,
        #[command(flatten)]
        output: Output,
    },
    /// From one hosted zone of Amazon Route 53
    Route53 {
        /// What `aws route53 list-resource-record-sets` printed, as JSON
        file: PathBuf,
        /// The zone's name, if the file has no SOA record
        #[arg(long, value_name = "NAME")]
        origin: Option<String>,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(clap::Args)]
pub struct Output {
    /// The folder to write zones/ and services/ into
    #[arg(long)]
    out: PathBuf,
    /// Replace files that are there with other contents
    #[arg(long)]
    force: bool,
}

pub fn run(command: Command, json: bool) -> Result<()> {
    let (import, Output { out, force }) = match command {
        Command::Gdnsd { folder, output } => {
            ensure!(
                !is_same_folder(&folder.join("zones"), &output.out.join(ZONES_FOLDER)),
                "--out must not be gdnsd's own folder, where it would load the new files"
            );
            (gdnsd::read(&folder)?, output)
        }
        Command::Route53 {
            file,
            origin,
            output,
        } => (route53::read(&file, origin.as_deref())?, output),
    };
    import.write(&out, force)?;
    if !json {
        print(&import, &out);
        return Ok(());
    }
    let zones = import.zones.iter().map(|zone| zone.apex().without_dot());
    let services = import.services.iter().map(|service| &service.name);
    output::json(&json!({
        "zones": Vec::from_iter(zones),
        "services": Vec::from_iter(services),
        "left_out": import.left_out,
        "to_do": import.to_do,
    }))
}

fn is_same_folder(one: &Path, other: &Path) -> bool {
    matches!((one.canonicalize(), other.canonicalize()), (Ok(a), Ok(b)) if a == b)
}

fn print(import: &Import, out: &Path) {
    output::say(one_line(format!(
        "Wrote {} to {} and {} to {}",
        count(import.zones.len() as u64, "zone"),
        out.join(ZONES_FOLDER).display(),
        count(import.services.len() as u64, "service"),
        out.join(SERVICES_FOLDER).display(),
    )));
    print_notes("Left out or changed", &import.left_out);
    print_notes("To do", &import.to_do);
}

fn print_notes(heading: &str, notes: &[Note]) {
    if !notes.is_empty() {
        output::say(format!("\n{heading}:"));
    }
    for note in notes {
        output::say(format!("  {note}"));
    }
}
