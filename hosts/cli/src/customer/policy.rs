//! Commands that change a service.

use super::check_flags::CheckFlags;
use super::limit::LimitFlags;
use super::session::Session;
use super::{apply, remove};
use crate::output;
use anyhow::{Context, Result};
use donar_client::Error;
use donar_core::geo::Position;
use donar_core::name::{DomainName, ReplicaName, ServiceName, SiteName};
use donar_core::net::{Prefix, Url};
use donar_core::policy::{
    ClientRule, Endpoint, HttpMode, Limit, Replica, ReplicaState, RuleKind, Service,
};
use donar_core::report::ReplicaStatus;
use donar_core::update::{Change, Refusal, Request};
use donar_files::idn;
use donar_files::service::describe_difference;
use donar_files::toml::Span;
use std::net::IpAddr;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or replace a service from a file, and print its full name
    Apply {
        /// A service's file, or a folder whose .toml files are all applied
        path: PathBuf,
    },
    /// Create a service with no replicas
    Create {
        service: String,
        /// How long resolvers may keep an answer
        #[arg(long, default_value = "30")]
        ttl: Span,
        /// Serve by HTTP instead of giving out the replicas' addresses
        #[arg(long, value_parser = ["redirect", "proxy"])]
        http: Option<String>,
    },
    /// Add a replica, or add it again to renew its lifetime or change what is given
    Add(Box<Add>),
    /// Set a replica's weight or cap
    #[command(group(clap::ArgGroup::new("what").required(true).args(["weight", "cap", "unlimited"])))]
    Set {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        limit: LimitFlags,
        /// Remove its weight or cap
        #[arg(long)]
        unlimited: bool,
    },
    /// Send a network's clients only to one replica, which then serves no others
    Match(Rule),
    /// Give a network's clients a replica before anyone else gets it
    Prefer(Rule),
    /// Remove a replica, a rule, or with neither the whole service
    Remove(remove::Options),
}

#[derive(clap::Args)]
pub struct Target {
    pub service: String,
    pub replica: ReplicaName,
}

#[derive(clap::Args)]
pub struct Rule {
    service: String,
    /// A network, such as 198.51.100.0/24
    clients: Prefix,
    replica: ReplicaName,
}

#[derive(clap::Args)]
pub struct Add {
    #[command(flatten)]
    target: Target,
    /// IPv4 and IPv6 addresses
    addresses: Vec<IpAddr>,
    /// A host name for the nodes to resolve, in place of addresses
    #[arg(long, value_name = "NAME", conflicts_with = "addresses")]
    #[arg(value_parser = idn::parse::<DomainName>)]
    host: Option<DomainName>,
    /// The site that it is drained with [default: its name]
    #[arg(long)]
    site: Option<SiteName>,
    /// Looked up from the address if left out
    #[arg(long, allow_hyphen_values = true, value_name = "LATITUDE,LONGITUDE")]
    location: Option<Position>,
    /// Expire the replica unless it is added again within this time
    #[arg(long)]
    lifetime: Option<Span>,
    #[command(flatten)]
    limit: LimitFlags,
    /// Use it only while every replica of a lower tier is out
    #[arg(long)]
    tier: Option<u8>,
    /// Where to redirect or proxy to
    #[arg(long, value_parser = idn::parse::<Url>)]
    url: Option<Url>,
    /// A value for the cost plugin; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    tag: Vec<String>,
    #[command(flatten)]
    check: CheckFlags,
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::Apply { path } => apply::run(session, &path),
        Command::Create { service, ttl, http } => create(session, &service, ttl, http.as_deref()),
        Command::Add(flags) => add(session, *flags),
        Command::Set { target, limit, .. } => set_limit(session, target, &limit),
        Command::Match(rule) => add_rule(session, rule, RuleKind::Match),
        Command::Prefer(rule) => add_rule(session, rule, RuleKind::Prefer),
        Command::Remove(options) => remove::run(session, options),
    }
}

fn create(session: &Session, service: &str, ttl: Span, http: Option<&str>) -> Result<()> {
    session.change(Change::Create {
        service: session.service(service)?,
        ttl: donar_files::service::whole_ttl(ttl)?,
        http: http.map(|mode| match mode {
            "proxy" => HttpMode::Proxy,
            _ => HttpMode::Redirect,
        }),
    })
}

fn add(session: &Session, flags: Add) -> Result<()> {
    let service = session.service(&flags.target.service)?;
    let name = &flags.target.replica;
    let endpoint = Box::new(flags.to_endpoint()?);
    // A heartbeat costs no write, so try that first.
    if !flags.limit.are_given() {
        let heartbeat = Request::Heartbeat {
            service: service.clone(),
            endpoint: endpoint.clone(),
        };
        match session.client.send(&heartbeat) {
            Ok(full_name) => {
                output::note(format_args!("renewed replica {name} of service {service}"));
                return session.print_name(&full_name);
            }
            Err(Error::Refused(Refusal::NotCurrent)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    let before = session.policy_before_change(&service)?;
    let limit = flags.limit.read(name, before.as_ref())?;
    session.change(Change::Add {
        service: service.clone(),
        endpoint: endpoint.clone(),
        limit,
    })?;
    let after = note_change(&service, before, &endpoint, limit);
    flags
        .limit
        .warn(name, limit.unwrap_or_default(), after.as_ref());
    warn_of_added(session, service, name);
    Ok(())
}

/// Says what has become of a replica that was given this endpoint and limit. Returns the service
/// as it is now, if it was known `before`.
fn note_change(
    service: &ServiceName,
    mut before: Option<Service>,
    endpoint: &Endpoint,
    limit: Option<Limit>,
) -> Option<Service> {
    let old = before.as_mut().and_then(|policy| {
        let index = policy.index_of(&endpoint.name).ok()?;
        Some(policy.replicas.remove(index))
    });
    let new = match &old {
        Some(old) => Replica {
            endpoint: endpoint.over(&old.endpoint),
            limit: limit.unwrap_or(old.limit),
        },
        None => Replica {
            endpoint: endpoint.clone(),
            limit: limit.unwrap_or_default(),
        },
    };
    let subject = format!("replica {} of service {service}", endpoint.name);
    let difference = describe_difference(old.as_ref(), &new).join(", ");
    output::note(match (&before, &old) {
        (Some(_), None) => format!("added {subject}: {difference}"),
        (Some(_), Some(_)) if difference.is_empty() => format!("{subject} is unchanged"),
        (None, _) if difference.is_empty() => format!("updated {subject}"),
        _ => format!("updated {subject}: {difference}"),
    });
    let mut after = before?;
    after.replicas.push(new);
    Some(after)
}

/// Prints what the service's status says about a replica that has just been added.
fn warn_of_added(session: &Session, service: ServiceName, name: &ReplicaName) {
    let Ok(status) = session.status(service) else {
        return;
    };
    let subject = format!("replica {name} ");
    let is_drained = |row: &ReplicaStatus| row.name == *name && row.state == ReplicaState::Drained;
    if status.replicas.iter().any(is_drained) {
        output::warn(format_args!("{subject}is drained, or at a drained site"));
    }
    for warning in &status.warnings {
        if warning.starts_with(&subject) {
            output::warn(warning);
        }
    }
}

impl Add {
    fn to_endpoint(&self) -> Result<Endpoint> {
        let parse_tag = |text: &String| {
            let (key, value) = text
                .split_once('=')
                .with_context(|| format!("tag {text:?} is not KEY=VALUE"))?;
            Ok((key.into(), value.into()))
        };
        Ok(Endpoint {
            location: self.location,
            lifetime: self.lifetime.map(|span| span.0),
            tier: self.tier,
            site: self.site.clone(),
            url: self.url.clone(),
            tags: self.tag.iter().map(parse_tag).collect::<Result<_>>()?,
            check: self.check.clone().read()?,
            host: self.host.clone(),
            ..Endpoint::new(self.target.replica.clone(), self.addresses.clone())
        })
    }
}

fn set_limit(session: &Session, target: Target, flags: &LimitFlags) -> Result<()> {
    let service = session.service(&target.service)?;
    let before = session.policy_before_change(&service)?;
    // With --unlimited there is neither a weight nor a cap, which is the default.
    let limit = flags.read(&target.replica, before.as_ref())?;
    let limit = limit.unwrap_or_default();
    session.change(Change::Set {
        service: service.clone(),
        replica: target.replica.clone(),
        limit,
    })?;
    let unchanged_endpoint = Endpoint::new(target.replica.clone(), Vec::new());
    let after = note_change(&service, before, &unchanged_endpoint, Some(limit));
    flags.warn(&target.replica, limit, after.as_ref());
    Ok(())
}

fn add_rule(session: &Session, rule: Rule, kind: RuleKind) -> Result<()> {
    let service = session.service(&rule.service)?;
    let verb = match kind {
        RuleKind::Match => "is matched to",
        RuleKind::Prefer => "prefers",
    };
    let effect = format!(
        "{} {verb} replica {} of service {service}",
        rule.clients, rule.replica
    );
    session.change(Change::Rule {
        service,
        rule: ClientRule {
            clients: rule.clients,
            kind,
            replica: rule.replica,
        },
    })?;
    output::note(effect);
    Ok(())
}
