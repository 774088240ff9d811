//! Commands that report.

use super::access::Session;
use crate::output::{self, one_line, optional, percent, say};
use anyhow::Result;
use donar_core::cost::Effect;
use donar_core::net::Prefix;
use donar_core::policy::RuleKind;
use donar_core::report::{Choice, Explanation, Listing, PluginStatus, ReplicaStatus, Status};
use donar_core::update::Query;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show each replica's target, planned and actual share, its health, and any warnings
    Status { service: String },
    /// Show where one client is sent, and why
    Explain {
        service: String,
        /// An address or a network
        client: Prefix,
    },
    /// List the account's services and static records
    List,
    /// Print a service as a file for `apply`
    Export { service: String },
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::Status { service } => show(
            session,
            Query::Status {
                service: session.service(&service)?,
            },
            status,
        ),
        Command::Explain { service, client } => show(
            session,
            Query::Explain {
                service: session.service(&service)?,
                client: client.first(),
            },
            explanation,
        ),
        Command::Export { service } => show(
            session,
            Query::Export {
                service: session.service(&service)?,
            },
            |text: &String| text.trim_end().into(),
        ),
        Command::List => show(session, Query::List, listing),
    }
}

fn show<T: serde::de::DeserializeOwned + serde::Serialize>(
    session: &Session,
    query: Query,
    describe: fn(&T) -> String,
) -> Result<()> {
    let report: T = session.query(query)?;
    if session.json {
        return output::json(&report);
    }
    say(describe(&report));
    Ok(())
}

pub fn status(status: &Status) -> String {
    let row = |replica: &ReplicaStatus| {
        vec![
            replica.name.to_string(),
            replica.family.clone().unwrap_or_default(),
            replica.state.to_string(),
            replica.limit_text(),
            percent(replica.planned),
            percent(replica.actual),
            format!("{:.1}", replica.rate),
        ]
    };
    let rows: Vec<Vec<String>> = status.replicas.iter().map(row).collect();
    let unit = if status.in_hits { "hits" } else { "requests" };
    let table = output::table(
        &[
            "replica",
            "type",
            "health",
            "target",
            "planned",
            "actual",
            &format!("{unit}/s"),
        ],
        &rows,
    );
    let warnings: String = status
        .warnings
        .iter()
        .map(|warning| format!("\nwarning: {}", one_line(warning)))
        .collect();
    format!(
        "{}: {:.1} {unit} a second{}\n{table}{}{warnings}",
        one_line(&status.name),
        status.rate,
        optional(status.scheduler.as_ref(), |name| format!(
            ", scheduled by {}",
            one_line(name)
        )),
        optional(status.plugin.as_ref(), plugin)
    )
}

fn explanation(explanation: &Explanation) -> String {
    let Explanation {
        client,
        network,
        location,
        country,
        rule,
        replicas,
        ..
    } = explanation;
    let region = match location {
        Some(position) => format!(
            "{position}{}",
            optional(*country, |country| format!(" in {country}"))
        ),
        None => "unknown to every geo source".into(),
    };
    let behind = optional(explanation.hidden_load, |rate| {
        format!("\nload    {rate:.1} hits a second follow an answer to this network")
    }) + &optional(explanation.clients_location, |position| {
        format!("\nclients as a resolver, it is mapped from {position}")
    });
    let rule = match rule {
        None if explanation.scheduler.is_some() => {
            format!(
                "scheduled by {}",
                optional(explanation.scheduler.as_ref(), one_line)
            )
        }
        Some((RuleKind::Match, replica)) => format!("matched to {replica}"),
        Some((RuleKind::Prefer, replica)) => {
            format!("prefers {replica}, then the least cost plus price")
        }
        None => "the least cost plus price".into(),
    };
    let row = |choice: &Choice| {
        vec![
            choice.name.to_string(),
            choice.family.clone().unwrap_or_default(),
            choice.state.to_string(),
            optional(choice.distance_km, |km| format!("{km:.0} km")),
            optional(choice.measured_ms, |ms| {
                format!("{ms:.1} ms, {} samples", choice.samples)
            }),
            choice
                .cost
                .map_or("forbidden".into(), |cost| format!("{cost:.1}")),
            optional(choice.price, |price| format!("{price:+.1}")),
            percent(choice.share),
        ]
    };
    let rows: Vec<Vec<String>> = replicas.iter().map(row).collect();
    let table = output::table(
        &[
            "replica", "type", "health", "distance", "measured", "cost", "price", "share",
        ],
        &rows,
    );
    format!(
        "client  {client} in {}\nregion  {region}{behind}\nrule    {rule}\n{table}{}",
        one_line(network),
        optional(explanation.plugin.as_ref(), plugin)
    )
}

fn plugin(plugin: &PluginStatus) -> String {
    let effect = optional(
        plugin.effect,
        |Effect {
             regions,
             regions_moved,
             forbidden_pairs,
         }| {
            format!(
                ": {regions_moved} of {regions} regions have another cheapest replica; {forbidden_pairs} pairs are ruled out"
            )
        },
    );
    let failure = optional(plugin.last_failure.as_ref(), |cause| {
        format!("\nits last failure: {}", one_line(cause))
    });
    format!("\nplugin {}{effect}{failure}", one_line(&plugin.hash))
}

fn listing(listing: &Listing) -> String {
    let domains: Vec<String> = listing
        .domains
        .iter()
        .map(|domain| format!("domain {domain}"))
        .collect();
    let lines = domains
        .iter()
        .chain(&listing.services)
        .chain(&listing.records)
        .map(|line| format!("\n{}", one_line(line)));
    format!(
        "account {}{}",
        one_line(&listing.account),
        lines.collect::<String>()
    )
}
