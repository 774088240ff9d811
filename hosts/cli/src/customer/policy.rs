//! Commands that change a service.

use super::access::Session;
use crate::output;
use anyhow::{Context, Result};
use donar_client::Error;
use donar_core::geo::Position;
use donar_core::health::{Check, Probe};
use donar_core::name::SiteName;
use donar_core::net::{Prefix, Server, Url};
use donar_core::policy::{ClientRule, HttpMode, Limit, RuleKind, Site};
use donar_core::report::Status;
use donar_core::update::{Change, Query, Refusal, Request};
use donar_files::toml::Span;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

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
    /// Check its health by fetching this URL
    #[arg(long, value_name = "URL", conflicts_with = "check_tcp")]
    check_http: Option<Url>,
    /// Check its health by connecting here
    #[arg(long, value_name = "HOST:PORT")]
    check_tcp: Option<Server>,
}

impl LimitFlags {
    /// `None` if no flag is given.
    fn read(&self, replica: &SiteName) -> Result<Option<Limit>> {
        let Self {
            weight,
            tolerance,
            cap,
            fallback_weight,
        } = *self;
        let limit = Limit::from_parts(weight, tolerance, cap, fallback_weight)
            .with_context(|| format!("replica {replica}"))?;
        Ok(weight.or(cap).map(|_| limit))
    }
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    let rule = |Rule {
                    service,
                    clients,
                    replica,
                }: Rule,
                kind: RuleKind| {
        session.change(Change::Rule {
            service: session.service(&service)?,
            rule: ClientRule {
                clients,
                kind,
                replica,
            },
        })
    };
    let drain = |Target { service, replica }: Target, ramp: Option<std::time::Duration>| {
        session.confirm(&session.client.send(&Request::Drain {
            service: session.service(&service)?,
            replica,
            ramp,
        })?)
    };
    match command {
        Command::Apply { file } => apply(&file, session),
        Command::Create { service, ttl, http } => session.change(Change::Create {
            service: session.service(&service)?,
            ttl: donar_files::service::whole_ttl(ttl)?,
            http: http.map(|mode| {
                if mode == "proxy" {
                    HttpMode::Proxy
                } else {
                    HttpMode::Redirect
                }
            }),
        }),
        Command::Add(flags) => add(*flags, session),
        Command::Set {
            target: Target { service, replica },
            limit,
            ..
        } => {
            let limit = limit.read(&replica)?.unwrap_or_default();
            session.change(Change::Set {
                service: session.service(&service)?,
                replica,
                limit,
            })
        }
        Command::Match(flags) => rule(flags, RuleKind::Match),
        Command::Prefer(flags) => rule(flags, RuleKind::Prefer),
        Command::Remove {
            service,
            replica,
            clients,
        } => {
            let service = session.service(&service)?;
            session.change(match (replica, clients) {
                (Some(replica), _) => Change::RemoveReplica { service, replica },
                (None, Some(clients)) => Change::RemoveRule { service, clients },
                (None, None) => Change::RemoveService { service },
            })
        }
        Command::Drain { target, over } => drain(target, Some(over.0)),
        Command::Undrain(target) => drain(target, None),
    }
}

fn apply(file: &Path, session: &Session) -> Result<()> {
    let service = donar_files::text::load(file, donar_files::service::parse)?;
    let query = Query::Status {
        service: service.name.clone(),
    };
    let name = match session
        .client
        .send(&Request::Change(Change::Apply(service)))
    {
        Err(error @ Error::Refused(Refusal::Invalid(_) | Refusal::Forbidden(_))) => {
            return Err(error).context(file.display().to_string());
        }
        result => result?,
    };
    // The service is in force, so failing to fetch its warnings is no failure.
    session
        .query::<Status>(query)
        .iter()
        .flat_map(|status| &status.warnings)
        .for_each(output::warn);
    session.confirm(&name)
}

fn add(flags: Add, session: &Session) -> Result<()> {
    let service = session.service(&flags.target.service)?;
    let limit = flags.limit.read(&flags.target.replica)?;
    let tag = |text: &String| {
        let (key, value) = text
            .split_once('=')
            .with_context(|| format!("tag {text:?} is not KEY=VALUE"))?;
        Ok((key.into(), value.into()))
    };
    let http = flags.check_http.map(|url| Probe::Http {
        url,
        status: None,
        body: None,
    });
    let site = Box::new(Site {
        location: flags.location,
        lifetime: flags.lifetime.map(|span| span.0),
        tier: flags.tier,
        url: flags.url,
        tags: flags.tag.iter().map(tag).collect::<Result<_>>()?,
        check: http
            .or(flags.check_tcp.map(Probe::Tcp))
            .map(|probe| Check::new(probe, Check::DEFAULT_INTERVAL)),
        ..Site::new(flags.target.replica, flags.addresses)
    });
    // A heartbeat costs no write, so try that first.
    if limit.is_none() {
        match session.client.send(&Request::Heartbeat {
            service: service.clone(),
            site: site.clone(),
        }) {
            Err(Error::Refused(Refusal::NotCurrent)) => {}
            result => return session.confirm(&result?),
        }
    }
    session.change(Change::Add {
        service,
        site,
        limit,
    })
}
