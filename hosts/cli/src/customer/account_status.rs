//! `donar status` with no service: a line for each service and site of the account.

use super::session::Session;
use crate::output::{self, one_line, say};
use anyhow::{Result, ensure};
use donar_core::name::ReplicaName;
use donar_core::report::{AccountStatus, ReplicaCounts, ServiceSummary, SiteSummary};
use donar_core::update::Query;
use std::collections::BTreeMap;

const STATES: [&str; 5] = ["up", "overloaded", "down", "drained", "expired"];

pub fn run(session: &Session) -> Result<()> {
    let status = fetch(session)?;
    if session.json {
        return output::json(&status);
    }
    if status.services.is_empty() {
        output::note(format_args!(
            "account {} has no services",
            session.client.account()
        ));
    } else {
        say(describe_services(&status.services));
    }
    if !status.sites.is_empty() {
        say(format_args!("\n{}", describe_sites(&status.sites)));
    }
    Ok(())
}

/// Fetches every page, and joins them.
pub fn fetch(session: &Session) -> Result<AccountStatus> {
    let mut services = Vec::new();
    let mut sites: BTreeMap<ReplicaName, SiteSummary> = BTreeMap::new();
    let mut from = None;
    loop {
        let page: AccountStatus = session.query(Query::AccountStatus { from: from.clone() })?;
        services.extend(page.services);
        for mut site in page.sites {
            if let Some(earlier) = sites.get(&site.name) {
                site.replicas = site.replicas.plus(earlier.replicas);
            }
            sites.insert(site.name.clone(), site);
        }
        if page.next.is_none() {
            break;
        }
        ensure!(page.next > from, "the node's report goes in a circle");
        from = page.next;
    }
    Ok(AccountStatus {
        services,
        sites: sites.into_values().collect(),
        next: None,
    })
}

fn describe_services(services: &[ServiceSummary]) -> String {
    let headings = [&["service"][..], &STATES, &["requests/s", "split"]].concat();
    let row = |service: &ServiceSummary| {
        let mut cells = vec![service.name.clone()];
        cells.extend(state_cells(service.replicas));
        cells.push(format!("{:.1}", service.rate));
        cells.push(service.split.to_string());
        cells
    };
    let rows: Vec<Vec<String>> = services.iter().map(row).collect();
    let remarks = services
        .iter()
        .map(|service| describe_warnings(&service.warnings));
    with_remarks(&output::table(&headings, &rows), remarks)
}

fn describe_warnings(warnings: &[String]) -> String {
    match warnings {
        [] => String::new(),
        [only] => format!("warning: {}", one_line(only)),
        [first, rest @ ..] => format!("warning: {} (and {} more)", one_line(first), rest.len()),
    }
}

fn describe_sites(sites: &[SiteSummary]) -> String {
    let headings = [&["site"][..], &STATES].concat();
    let row = |site: &SiteSummary| {
        let mut cells = vec![site.name.to_string()];
        cells.extend(state_cells(site.replicas));
        cells
    };
    let rows: Vec<Vec<String>> = sites.iter().map(row).collect();
    let remark = |site: &SiteSummary| {
        let text = if site.drained {
            "the site is drained"
        } else {
            ""
        };
        text.to_owned()
    };
    with_remarks(&output::table(&headings, &rows), sites.iter().map(remark))
}

/// A cell for each of the [`STATES`]. Those of the rare ones are empty for zero, so that their
/// columns are left out while no replica is in them.
fn state_cells(counts: ReplicaCounts) -> [String; 5] {
    let unless_zero =
        |count: u32| output::optional((count > 0).then_some(count), |n| n.to_string());
    [
        counts.up.to_string(),
        unless_zero(counts.overloaded),
        counts.down.to_string(),
        counts.drained.to_string(),
        unless_zero(counts.expired),
    ]
}

/// Puts a remark after each row of a table, where it can be of any length.
fn with_remarks(table: &str, remarks: impl Iterator<Item = String>) -> String {
    let remarks = std::iter::once(String::new()).chain(remarks);
    let line = |(row, remark): (&str, String)| format!("{row}  {remark}").trim_end().to_owned();
    let lines: Vec<String> = table.lines().zip(remarks).map(line).collect();
    lines.join("\n")
}
