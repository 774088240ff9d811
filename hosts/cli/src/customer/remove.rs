//! `donar remove`, of a replica, a rule or a whole service.

use super::session::Session;
use crate::output::{self, count};
use anyhow::Result;
use donar_core::name::{ReplicaName, ServiceName};
use donar_core::net::Prefix;
use donar_core::policy::Service;
use donar_core::update::Change;

#[derive(clap::Args)]
pub struct Options {
    service: String,
    replica: Option<ReplicaName>,
    /// The network whose match or prefer rule is to go
    #[arg(long, conflicts_with = "replica")]
    clients: Option<Prefix>,
    /// Remove a whole service without asking first
    #[arg(long, short)]
    yes: bool,
}

pub fn run(session: &Session, options: Options) -> Result<()> {
    let service = session.service(&options.service)?;
    let before = session.policy_before_change(&service)?;
    let (subject, change) = match (options.replica, options.clients) {
        (Some(replica), _) => (
            describe_replica(&service, &replica, before.as_ref()),
            Change::RemoveReplica { service, replica },
        ),
        (None, Some(clients)) => (
            format!("the rule for {clients} of service {service}"),
            Change::RemoveRule { service, clients },
        ),
        (None, None) => {
            let subject = describe_service(&service, before.as_ref());
            if !options.yes {
                output::confirm(format_args!("Remove {subject}?"))?;
            }
            (subject, Change::RemoveService { service })
        }
    };
    session.change(change)?;
    output::note(format_args!("removed {subject}"));
    Ok(())
}

/// A replica, and what goes with it.
fn describe_replica(
    service: &ServiceName,
    replica: &ReplicaName,
    policy: Option<&Service>,
) -> String {
    let mut text = format!("replica {replica} of service {service}");
    let Some(Service { rules, routes, .. }) = policy else {
        return text;
    };
    let rules = rules.iter().filter(|rule| rule.replica == *replica).count();
    if rules > 0 {
        text += &format!(", with its {}", count(rules as u64, "rule"));
    }
    let routes = routes
        .iter()
        .filter(|route| route.replicas.contains(replica));
    let routes = routes.count();
    if routes > 0 {
        text += &format!(", with its place in {}", count(routes as u64, "route"));
    }
    text
}

fn describe_service(service: &ServiceName, policy: Option<&Service>) -> String {
    let replicas = output::optional(policy, |policy| {
        format!(", with {}", count(policy.replicas.len() as u64, "replica"))
    });
    format!("service {service}{replicas}")
}
