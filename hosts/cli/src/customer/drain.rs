//! `donar drain` and `undrain`, of one replica or of a whole site.

use super::session::Session;
use crate::output::{self, count};
use anyhow::{Result, bail};
use donar_core::name::{ReplicaName, ServiceName, SiteName};
use donar_core::policy::ReplicaState;
use donar_core::report::SiteChange;
use donar_core::update::Request;
use donar_files::toml::Span;
use std::time::Duration;

const EFFECT_OF_NONE_LEFT: &str = "Drained replicas go on answering, unless all_down is \"none\"";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Stop sending clients to a replica, or to a whole site
    Drain {
        #[command(flatten)]
        subject: Subject,
        /// Let its traffic fall to nothing over this time
        #[arg(long, default_value = "0s")]
        over: Span,
    },
    /// Send clients to a drained replica or site again
    Undrain(Subject),
}

#[derive(clap::Args)]
pub struct Subject {
    #[arg(required_unless_present = "site")]
    service: Option<String>,
    #[arg(required_unless_present = "site")]
    replica: Option<ReplicaName>,
    /// Every replica at this site, in all of the account's services
    #[arg(long, conflicts_with_all = ["service", "replica"])]
    site: Option<SiteName>,
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    // As in a request, no ramp means an undrain.
    let (subject, ramp) = match command {
        Command::Drain { subject, over } => (subject, Some(over.0)),
        Command::Undrain(subject) => (subject, None),
    };
    match (subject.site, subject.service, subject.replica) {
        (Some(site), ..) => drain_site(session, site, ramp),
        (None, Some(service), Some(replica)) => {
            drain_replica(session, session.service(&service)?, replica, ramp)
        }
        _ => bail!("give a service and a replica, or --site"),
    }
}

fn drain_replica(
    session: &Session,
    service: ServiceName,
    replica: ReplicaName,
    ramp: Option<Duration>,
) -> Result<()> {
    let full_name = session.client.send(&Request::Drain {
        service: service.clone(),
        replica: replica.clone(),
        ramp,
    })?;
    let subject = format!("replica {replica} of service {service}");
    output::note(describe(&subject, ramp));
    if ramp.is_some() && is_last_one(session, &service, &replica) {
        output::warn(format_args!(
            "service {service} has no replica left that is up. {EFFECT_OF_NONE_LEFT}"
        ));
    }
    session.print_name(&full_name)
}

/// Whether the service has no other replica that is up, as far as the node will tell.
fn is_last_one(session: &Session, service: &ServiceName, replica: &ReplicaName) -> bool {
    session.status(service.clone()).is_ok_and(|status| {
        let mut replicas = status.replicas.iter();
        replicas.all(|other| other.name == *replica || other.state >= ReplicaState::Down)
    })
}

fn drain_site(session: &Session, site: SiteName, ramp: Option<Duration>) -> Result<()> {
    let change: SiteChange = session.ask(&Request::DrainSite { site, ramp })?;
    if session.json {
        output::json(&change)?;
    } else {
        for service in &change.services {
            output::say(output::one_line(&service.name));
        }
    }

    let replicas = change.services.iter().map(|service| service.replicas.len());
    output::note(format_args!(
        "{}: {} of {}",
        describe(&format!("site {}", change.site), ramp),
        count(replicas.sum::<usize>() as u64, "replica"),
        count(change.services.len() as u64, "service"),
    ));
    let services = change.services.iter();
    let left_with_none: Vec<&str> = services
        .filter(|service| service.replicas_left == 0)
        .map(|service| service.name.as_str())
        .collect();
    if ramp.is_some() && !left_with_none.is_empty() {
        output::warn(format_args!(
            "no replica that is up is left to {}. {EFFECT_OF_NONE_LEFT}",
            output::first_few(&left_with_none)
        ));
    }
    Ok(())
}

fn describe(subject: &str, ramp: Option<Duration>) -> String {
    match ramp {
        None => format!("undrained {subject}"),
        Some(Duration::ZERO) => format!("drained {subject}"),
        Some(ramp) => format!("draining {subject} over {}", Span(ramp)),
    }
}
