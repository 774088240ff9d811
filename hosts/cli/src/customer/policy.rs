//! Commands that change a service.

use super::check_flags::CheckFlags;
use super::session::Session;
use anyhow::{Context, Result};
use donar_client::Error;
use donar_core::geo::Position;
use donar_core::name::{DomainName, SiteName};
use donar_core::net::{Prefix, Url};
use donar_core::policy::{ClientRule, HttpMode, Limit, RuleKind, Site};
use donar_core::update::{Change, Refusal, Request};
use donar_files::toml::Span;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or replace a service from a file, and print its full name
    Apply { file: PathBuf },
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
    Remove {
        service: String,
        replica: Option<SiteName>,
        /// The network whose match or prefer rule is to go
        #[arg(long, conflicts_with = "replica")]
        clients: Option<Prefix>,
    },
    /// Stop sending clients to a replica
    Drain {
        #[command(flatten)]
        target: Target,
        /// Let its traffic fall to nothing over this time
        #[arg(long, default_value = "0s")]
        over: Span,
    },
    /// Send clients to a drained replica again
    Undrain(Target),
}

#[derive(clap::Args)]
pub struct Target {
    pub service: String,
    pub replica: SiteName,
}

#[derive(clap::Args)]
pub struct Rule {
    service: String,
    /// A network, such as 198.51.100.0/24
    clients: Prefix,
    replica: SiteName,
}

#[derive(clap::Args)]
pub struct LimitFlags {
    /// The replica's part of the traffic
    #[arg(long, allow_negative_numbers = true)]
    weight: Option<f64>,
    /// How far its share may stray to save latency; 0.01 is one point
    #[arg(long, allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// The most requests a second
    #[arg(long, allow_negative_numbers = true)]
    cap: Option<f64>,
    /// Its weight when the caps cannot hold the load
    #[arg(long, allow_negative_numbers = true)]
    fallback_weight: Option<f64>,
}

#[derive(clap::Args)]
pub struct Add {
    #[command(flatten)]
    target: Target,
    /// IPv4 and IPv6 addresses
    addresses: Vec<IpAddr>,
    /// A host name for the nodes to resolve, in place of addresses
    #[arg(long, value_name = "NAME", conflicts_with = "addresses")]
    host: Option<DomainName>,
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
    #[arg(long)]
    url: Option<Url>,
    /// A value for the cost plugin; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    tag: Vec<String>,
    #[command(flatten)]
    check: CheckFlags,
}

impl LimitFlags {
    /// The limit that the flags describe, or `None` if they give neither a weight nor a cap.
    fn read(&self, replica: &SiteName) -> Result<Option<Limit>> {
        let limit = Limit::from_parts(self.weight, self.tolerance, self.cap, self.fallback_weight)
            .with_context(|| format!("replica {replica}"))?;
        let is_given = self.weight.is_some() || self.cap.is_some();
        Ok(is_given.then_some(limit))
    }
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::Apply { file } => apply(session, &file),
        Command::Create { service, ttl, http } => create(session, &service, ttl, http.as_deref()),
        Command::Add(flags) => add(session, *flags),
        Command::Set { target, limit, .. } => set_limit(session, target, &limit),
        Command::Match(rule) => add_rule(session, rule, RuleKind::Match),
        Command::Prefer(rule) => add_rule(session, rule, RuleKind::Prefer),
        Command::Remove {
            service,
            replica,
            clients,
        } => remove(session, &service, replica, clients),
        Command::Drain { target, over } => set_drain(session, target, Some(over.0)),
        Command::Undrain(target) => set_drain(session, target, None),
    }
}

fn apply(session: &Session, file: &Path) -> Result<()> {
    let service = donar_files::service::load(file)?;
    let name = service.name.clone();
    let request = Request::Change(Change::Apply(Box::new(service)));
    let full_name = match session.client.send(&request) {
        // These are faults of the file, so the error names it.
        Err(error @ Error::Refused(Refusal::Invalid(_) | Refusal::Forbidden(_))) => {
            return Err(error).context(file.display().to_string());
        }
        result => result?,
    };
    session.print_warnings(name);
    session.print_name(&full_name)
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
    let limit = flags.limit.read(&flags.target.replica)?;
    let site = Box::new(flags.into_site()?);
    // A heartbeat costs no write, so try that first.
    if limit.is_none() {
        let heartbeat = Request::Heartbeat {
            service: service.clone(),
            site: site.clone(),
        };
        match session.client.send(&heartbeat) {
            Ok(full_name) => return session.print_name(&full_name),
            Err(Error::Refused(Refusal::NotCurrent)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    session.change(Change::Add {
        service,
        site,
        limit,
    })
}

impl Add {
    fn into_site(self) -> Result<Site> {
        let parse_tag = |text: &String| {
            let (key, value) = text
                .split_once('=')
                .with_context(|| format!("tag {text:?} is not KEY=VALUE"))?;
            Ok((key.into(), value.into()))
        };
        Ok(Site {
            location: self.location,
            lifetime: self.lifetime.map(|span| span.0),
            tier: self.tier,
            url: self.url,
            tags: self.tag.iter().map(parse_tag).collect::<Result<_>>()?,
            check: self.check.read()?,
            host: self.host,
            ..Site::new(self.target.replica, self.addresses)
        })
    }
}

fn set_limit(session: &Session, target: Target, flags: &LimitFlags) -> Result<()> {
    // With --unlimited there is neither a weight nor a cap, which is the default.
    let limit = flags.read(&target.replica)?.unwrap_or_default();
    session.change(Change::Set {
        service: session.service(&target.service)?,
        replica: target.replica,
        limit,
    })
}

fn add_rule(session: &Session, rule: Rule, kind: RuleKind) -> Result<()> {
    session.change(Change::Rule {
        service: session.service(&rule.service)?,
        rule: ClientRule {
            clients: rule.clients,
            kind,
            replica: rule.replica,
        },
    })
}

fn remove(
    session: &Session,
    service: &str,
    replica: Option<SiteName>,
    clients: Option<Prefix>,
) -> Result<()> {
    let service = session.service(service)?;
    let change = match (replica, clients) {
        (Some(replica), _) => Change::RemoveReplica { service, replica },
        (None, Some(clients)) => Change::RemoveRule { service, clients },
        (None, None) => Change::RemoveService { service },
    };
    session.change(change)
}

/// Drains a replica over the time `ramp`, or with `None` undrains it.
fn set_drain(session: &Session, target: Target, ramp: Option<Duration>) -> Result<()> {
    let full_name = session.client.send(&Request::Drain {
        service: session.service(&target.service)?,
        replica: target.replica,
        ramp,
    })?;
    session.print_name(&full_name)
}
