//! Commands for an account's zones.

mod export;
mod import;

use super::session::Session;
use crate::output::{self, count};
use anyhow::{Context, Result, ensure};
use donar_core::name::{DomainName, Key};
use donar_core::report::{Finding, Listing, ZoneSummary};
use donar_core::update::{Change, Query, Request, ZoneChange, ZoneQuery};
use donar_core::zone::kind;
use donar_zone_file::record::parse_name;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::de::DeserializeOwned;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or replace a zone from a zone file, all at once; a folder holds several
    Import {
        path: PathBuf,
        /// The zone's name, for a file that does not give it
        #[arg(long, value_name = "NAME", value_parser = parse_name)]
        origin: Option<Key>,
    },
    /// List the account's zones
    List,
    /// Print a zone as a zone file
    Export {
        #[arg(value_parser = parse_name)]
        name: Key,
    },
    /// Remove a zone with all of its records
    Remove {
        #[arg(value_parser = parse_name)]
        name: Key,
        /// Confirm it
        #[arg(long)]
        yes: bool,
    },
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::Import { path, origin } => import::run(session, &path, origin),
        Command::List => list(session),
        Command::Export { name } => export::run(session, &name),
        Command::Remove { name, yes } => remove(session, name, yes),
    }
}

fn list(session: &Session) -> Result<()> {
    let zones = all_zones(session)?;
    if session.json {
        return output::json(&zones);
    }
    let row = |zone: &ZoneSummary| {
        let state = if zone.served { "served" } else { "no proof" };
        let ZoneSummary {
            name,
            serial,
            records,
            ..
        } = zone;
        vec![
            name.clone(),
            serial.to_string(),
            records.to_string(),
            state.into(),
        ]
    };
    let rows: Vec<Vec<String>> = zones.iter().map(row).collect();
    if !rows.is_empty() {
        output::say(output::table(
            &["zone", "serial", "records", "state"],
            &rows,
        ));
    }
    Ok(())
}

fn remove(session: &Session, apex: Key, is_confirmed: bool) -> Result<()> {
    let zone = summary_of(session, &apex)?;
    let zone = zone.with_context(|| format!("this account has no zone {apex}"))?;
    let records = count(zone.records as u64, "record");
    ensure!(
        is_confirmed,
        "this would delete zone {} with its {records}; add --yes to confirm",
        zone.name
    );
    let change = ZoneChange::Remove;
    session.change(Change::Zone { apex, change })?;
    output::note(format_args!(
        "removed zone {} with its {records}",
        zone.name
    ));
    Ok(())
}

/// A zone in a few words, which start with its name.
pub fn describe(zone: &ZoneSummary) -> String {
    let records = count(zone.records as u64, "record");
    let state = if zone.served { "" } else { ", no proof" };
    format!("{} ({records}, serial {}{state})", zone.name, zone.serial)
}

/// Asks which zone holds a name, or looks in the one at `apex`.
pub fn find(session: &Session, name: &Key, kind: u16, apex: Option<&Key>) -> Result<Finding> {
    let query = ZoneQuery::Find {
        name: name.clone(),
        kind,
        apex: apex.cloned(),
    };
    ask(session, Query::Zone(query))
}

fn summary_of(session: &Session, apex: &Key) -> Result<Option<ZoneSummary>> {
    let finding = find(session, apex, kind::SOA, Some(apex))?;
    Ok(finding.zone.map(|(summary, _)| summary))
}

fn all_zones(session: &Session) -> Result<Vec<ZoneSummary>> {
    Ok(ask::<Listing>(session, Query::List)?.zones)
}

/// Fetches a report, and waits if earlier requests have used up the account's rate.
fn ask<T: DeserializeOwned>(session: &Session, query: Query) -> Result<T> {
    let reply = session.client.send_persistently(&Request::Query(query))?;
    serde_json::from_str(&reply).context("the node's report cannot be read")
}

/// Warns if a domain that has just been validated serves nothing. A node that knows no zones cannot
/// tell, and has no such domains.
pub fn warn_if_unused(session: &Session, domain: &DomainName) {
    if let Ok(finding) = find(session, &domain.key(), kind::SOA, None)
        && finding.is_for_zones
        && finding.zone.is_none()
    {
        output::warn(format_args!(
            "{domain} answers nothing until you import its zone, since the account has no room for \
             another domain that serves its static records"
        ));
    }
}

/// Warns of the zones that a domain's release has taken out of service.
pub fn warn_of_unserved(session: &Session, domain: &DomainName) {
    let is_within =
        |zone: &ZoneSummary| parse_name(&zone.name).is_ok_and(|name| name.is_within(&domain.key()));
    let zones = all_zones(session).unwrap_or_default();
    for zone in zones.iter().filter(|zone| !zone.served && is_within(zone)) {
        warn_of_no_proof(zone);
    }
}

/// Warns that a zone is stored, but not served.
pub fn warn_of_no_proof(zone: &ZoneSummary) {
    output::warn(format_args!(
        "zone {} is kept, but not served until its domain is validated again",
        zone.name
    ));
}

/// A bar that counts records on standard error, if that is a terminal.
fn progress_bar(records: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} records");
    ProgressBar::new(records as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}
