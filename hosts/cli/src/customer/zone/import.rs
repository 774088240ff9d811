//! `donar zone import`: reads zone files, and sends each zone in as many parts as it needs.

use super::{all_zones, ask, describe, progress_bar, summary_of};
use crate::customer::Session;
use crate::output;
use anyhow::{Context, Error, Result, ensure};
use donar_client::Client;
use donar_core::name::Key;
use donar_core::report::{Listing, ZoneSummary};
use donar_core::update::{Change, ImportPart, Query, Refusal, Request, ZoneChange};
use donar_core::zone::{Zone, kind};
use donar_zone_file::Source;
use indicatif::ProgressBar;
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Zones that are sent at once share writes to the log. This many leave room, among an account's
/// unfinished imports, for a second command.
const SENDERS: usize = 8;

pub fn run(session: &Session, path: &Path, origin: Option<Key>) -> Result<()> {
    let (zones, mut failures) = read(path, origin);
    let total = zones.len() + failures.len();
    ensure!(total > 0, "{} holds no zone file", path.display());

    let before = summaries(session, &zones)?;
    let mut imported = Vec::new();
    for (zone, result) in send_all(&session.client, &zones) {
        let name = zone.apex().without_dot();
        match result {
            Ok(()) => imported.push(name),
            Err(cause) => failures.push(Error::new(cause).context(format!("zone {name}"))),
        }
    }
    // The zones are in force by now, so failing to describe them is no failure.
    let after = summaries(session, &zones).unwrap_or_default();
    for name in &imported {
        say_what_changed(before.get(name), after.get(name));
    }
    let created = imported.iter().filter(|name| !before.contains_key(*name));
    warn_of_replaced_domains(session, &created.collect());
    if session.json {
        let zones: Vec<_> = imported.iter().filter_map(|name| after.get(name)).collect();
        let errors: Vec<_> = failures.iter().map(|cause| format!("{cause:#}")).collect();
        output::json(&json!({ "zones": zones, "errors": errors }))?;
    } else {
        imported.iter().for_each(output::say);
    }
    conclude(failures, imported.len(), total)
}

/// The zones of a file or a folder, and why any others cannot be read.
fn read(path: &Path, origin: Option<Key>) -> (Vec<Zone>, Vec<Error>) {
    let path = path.into();
    let batch = donar_zone_file::read_all(&[Source { path, origin }]);
    for path in &batch.skipped {
        output::warn(format_args!(
            "{} has no SOA record, so it is skipped",
            path.display()
        ));
    }
    for file in &batch.zones {
        file.notes.iter().for_each(output::note);
        file.warnings.iter().for_each(output::warn);
        let apex = file.zone.apex();
        if file.zone.records(apex.bytes(), kind::NS).is_none() {
            let path = file.path.display();
            output::warn(format_args!(
                "{path}: zone {apex} has no NS record at its apex"
            ));
        }
    }
    let zones = batch.zones.into_iter().map(|file| file.zone);
    let failures = batch
        .failures
        .into_iter()
        .map(|failure| failure.error.into());
    (zones.collect(), failures.collect())
}

/// The state of at least those of these zones that exist, by name.
fn summaries(session: &Session, zones: &[Zone]) -> Result<BTreeMap<String, ZoneSummary>> {
    let found = match zones {
        [] => Vec::new(),
        [zone] => Vec::from_iter(summary_of(session, zone.apex())?),
        _ => all_zones(session)?,
    };
    let by_name = found.into_iter().map(|zone| (zone.name.clone(), zone));
    Ok(by_name.collect())
}

/// Sends the zones, until the node cannot take any. Returns what came of each that was tried.
fn send_all<'a>(
    client: &Client,
    zones: &'a [Zone],
) -> Vec<(&'a Zone, Result<(), donar_client::Error>)> {
    let progress = progress_bar(zones.iter().map(Zone::record_count).sum());
    let next = AtomicUsize::new(0);
    let is_node_lost = AtomicBool::new(false);
    let send_some = || {
        let mut results = Vec::new();
        while !is_node_lost.load(Relaxed) {
            let Some(zone) = zones.get(next.fetch_add(1, Relaxed)) else {
                break;
            };
            let result = send(client, zone, &progress);
            if result.as_ref().is_err_and(concerns_all_zones) {
                is_node_lost.store(true, Relaxed);
            }
            results.push((zone, result));
        }
        results
    };
    let mut results: Vec<_> = std::thread::scope(|scope| {
        let senders: Vec<_> = (0..SENDERS).map(|_| scope.spawn(send_some)).collect();
        let finished = senders.into_iter().filter_map(|sender| sender.join().ok());
        finished.flatten().collect()
    });
    results.sort_by_key(|(zone, _)| zone.apex());
    results
}

fn concerns_all_zones(error: &donar_client::Error) -> bool {
    use donar_client::Error::{Refused, Unreachable};
    matches!(error, Unreachable { .. } | Refused(Refusal::Unavailable(_)))
}

fn send(client: &Client, zone: &Zone, progress: &ProgressBar) -> Result<(), donar_client::Error> {
    let import = u64::from_be_bytes(donar_system::random());
    for part in ImportPart::all_of(zone, import) {
        let records: usize = part.sets.iter().map(|set| set.records.data.len()).sum();
        client.send_persistently(&Request::Change(Change::Zone {
            apex: zone.apex().clone(),
            change: ZoneChange::Import(part),
        }))?;
        progress.inc(records as u64);
    }
    Ok(())
}

fn say_what_changed(before: Option<&ZoneSummary>, after: Option<&ZoneSummary>) {
    let Some(after) = after else {
        return;
    };
    let zone = describe(after);
    output::note(match before {
        None => format!("created zone {zone}"),
        Some(before) if before.serial == after.serial => format!("nothing changed in zone {zone}"),
        Some(before) => {
            let earlier = output::count(before.records as u64, "record");
            format!("replaced zone {zone}, which had {earlier}")
        }
    });
}

/// A validated domain serves all of the account's services and static records, and a new zone of
/// its name ends that.
fn warn_of_replaced_domains(session: &Session, created: &BTreeSet<&String>) {
    if created.is_empty() {
        return;
    }
    let Ok(mut listing) = ask::<Listing>(session, Query::List) else {
        return;
    };
    listing.domains.retain(|name| created.contains(name));
    let has_nothing_to_lose = listing.services.is_empty() && listing.records.is_empty();
    if listing.domains.is_empty() || has_nothing_to_lose {
        return;
    }
    output::warn(format_args!(
        "{}: the zone replaces the validated domain, so static records no longer answer there, and \
         services only at their `names`",
        output::first_few(&listing.domains)
    ));
}

/// Fails unless every zone was imported. Each cause gets a line.
fn conclude(mut failures: Vec<Error>, imported: usize, total: usize) -> Result<()> {
    let last = failures.pop();
    for failure in &failures {
        output::failure(failure);
    }
    let tally = format!("only {imported} of {total} zones were imported");
    match last {
        Some(cause) if total == 1 => Err(cause),
        Some(cause) => Err(cause).context(tally),
        None => {
            ensure!(imported == total, tally);
            Ok(())
        }
    }
}
