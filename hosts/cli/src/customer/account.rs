//! Commands for keys, delegations, domains and static records.

use super::Access;
use super::policy::Target;
use crate::output;
use anyhow::Result;
use donar_client::keys;
use donar_core::name::{DomainName, RecordName, ServiceName};
use donar_core::update::{Change, Delegation, PublicKey, RecordSet};
use donar_dns::zone_file;
use donar_files::toml::Span;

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
        Command::Keygen | Command::Whoami => {
            let is_new = matches!(command, Command::Keygen);
            let public = if is_new {
                keys::generate(&access.key)
            } else {
                keys::read_key(&access.key)
            }?
            .public();
            if access.json {
                return output::json(
                    &serde_json::json!({ "account": public.account().to_string(), "public_key": public.to_string() }),
                );
            }
            output::say(if is_new {
                public.account().to_string()
            } else {
                format!("account {}\npublic key {public}", public.account())
            });
            Ok(())
        }
        Command::Delegate {
            target,
            to,
            valid_for,
        } => {
            let session = access.session()?;
            let (service, expires) = (
                session.service(&target.service)?,
                donar_system::now().plus(valid_for.0),
            );
            output::say(keys::delegation_file(&Delegation::new(
                &session.client.credentials.key,
                to,
                service,
                target.replica,
                expires,
            )));
            Ok(())
        }
        Command::Validate { domain, apex } => {
            let session = access.session()?;
            session.change(Change::Validate {
                domain,
                apex: apex.clone(),
            })?;
            let missing = apex.and_then(|apex| session.export(apex.as_str()).err());
            missing.into_iter().for_each(|cause| {
                output::warn(format_args!("the apex has no address yet: {cause}"))
            });
            Ok(())
        }
        Command::Release { domain } => access.session()?.change(Change::Release { domain }),
        Command::Revoke { public_key } => access.session()?.change(Change::Revoke {
            delegate: public_key,
        }),
        Command::Record(Record::Set {
            name,
            kind,
            data,
            ttl,
        }) => {
            let data = data
                .iter()
                .map(|text| zone_file::encode_data(kind, text).map_err(anyhow::Error::msg));
            let records = RecordSet {
                ttl: donar_files::service::whole_ttl(ttl)?,
                data: data.collect::<Result<_>>()?,
            };
            access.session()?.change(Change::SetRecords {
                name,
                kind,
                records,
            })
        }
        Command::Record(Record::Remove { name, kind }) => access
            .session()?
            .change(Change::RemoveRecords { name, kind }),
    }
}
