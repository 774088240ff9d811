//! Commands for keys, delegations, domains and static records.

use super::access::Access;
use super::policy::Target;
use super::session::Session;
use crate::output;
use anyhow::Result;
use donar_client::keys;
use donar_core::name::{DomainName, RecordName, ServiceName};
use donar_core::update::{Change, Delegation, PublicKey};
use donar_core::zone::RecordSet;
use donar_dns::zone_file;
use donar_files::toml::Span;
use serde_json::json;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key, and print its account id
    Keygen,
    /// Print a key's account id and public key
    Whoami,
    /// Print a delegation that lets another key change one replica
    Delegate {
        #[command(flatten)]
        target: Target,
        /// The other key's public key, from `donar whoami`
        #[arg(long, value_name = "PUBLIC_KEY")]
        to: PublicKey,
        #[arg(long, default_value = "365days")]
        valid_for: Span,
    },
    /// End every delegation to a key
    Revoke { public_key: PublicKey },
    /// Prove that you own a domain, which then serves your services and records
    Validate {
        domain: DomainName,
        /// The service that answers at the domain's own name [default: www]
        #[arg(long, value_name = "SERVICE")]
        apex: Option<ServiceName>,
    },
    /// Give a validated domain up
    Release { domain: DomainName },
    /// Change the account's static DNS records
    #[command(subcommand)]
    Record(Record),
}

#[derive(clap::Subcommand)]
pub enum Record {
    /// Replace the records of one name and type
    Set {
        /// Relative to the account; @ for the account itself
        name: RecordName,
        #[arg(value_name = "TYPE", value_parser = zone_file::parse_kind)]
        kind: u16,
        /// One argument for each record, as in a zone file but with full names
        #[arg(required = true)]
        data: Vec<String>,
        #[arg(long, default_value = "300")]
        ttl: Span,
    },
    /// Remove the records of one name and type
    Remove {
        name: RecordName,
        #[arg(value_name = "TYPE", value_parser = zone_file::parse_kind)]
        kind: u16,
    },
}

pub fn run(command: Command, access: &Access) -> Result<()> {
    match command {
        Command::Keygen => keygen(access),
        Command::Whoami => whoami(access),
        Command::Delegate {
            target,
            to,
            valid_for,
        } => delegate(&access.session()?, target, to, valid_for),
        Command::Revoke { public_key } => {
            let change = Change::Revoke {
                delegate: public_key,
            };
            access.session()?.change(change)
        }
        Command::Validate { domain, apex } => validate(&access.session()?, domain, apex),
        Command::Release { domain } => access.session()?.change(Change::Release { domain }),
        Command::Record(record) => {
            let change = record.into_change()?;
            access.session()?.change(change)
        }
    }
}

fn keygen(access: &Access) -> Result<()> {
    let public = keys::generate(&access.key)?.public();
    if access.json {
        return print_key_as_json(public);
    }
    output::say(public.account());
    Ok(())
}

fn whoami(access: &Access) -> Result<()> {
    let public = keys::read_key(&access.key)?.public();
    if access.json {
        return print_key_as_json(public);
    }
    output::say(format!("account {}\npublic key {public}", public.account()));
    Ok(())
}

fn print_key_as_json(public: PublicKey) -> Result<()> {
    output::json(&json!({
        "account": public.account().to_string(),
        "public_key": public.to_string(),
    }))
}

fn delegate(session: &Session, target: Target, to: PublicKey, valid_for: Span) -> Result<()> {
    let service = session.service(&target.service)?;
    let expires = donar_system::now().plus(valid_for.0);
    let key = &session.client.credentials.key;
    let delegation = Delegation::new(key, to, service, target.replica, expires);
    output::say(keys::delegation_file(&delegation));
    Ok(())
}

fn validate(session: &Session, domain: DomainName, apex: Option<ServiceName>) -> Result<()> {
    session.change(Change::Validate {
        domain,
        apex: apex.clone(),
    })?;
    let Some(apex) = apex else {
        return Ok(());
    };
    if let Err(cause) = session.export(apex.as_str()) {
        output::warn(format_args!("the apex has no address yet: {cause}"));
    }
    Ok(())
}

impl Record {
    fn into_change(self) -> Result<Change> {
        match self {
            Self::Set {
                name,
                kind,
                data,
                ttl,
            } => {
                let ttl = donar_files::service::whole_ttl(ttl)?;
                let data = data
                    .iter()
                    .map(|text| zone_file::encode_data(kind, text).map_err(anyhow::Error::msg))
                    .collect::<Result<_>>()?;
                let records = RecordSet { ttl, data };
                Ok(Change::SetRecords {
                    name,
                    kind,
                    records,
                })
            }
            Self::Remove { name, kind } => Ok(Change::RemoveRecords { name, kind }),
        }
    }
}
