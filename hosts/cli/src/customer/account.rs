//! Commands for keys, delegations and domains.

use super::access::Access;
use super::policy::Target;
use super::session::Session;
use super::zone;
use crate::output;
use anyhow::Result;
use donar_client::keys;
use donar_core::name::{DomainName, ServiceName};
use donar_core::update::{Change, Delegation, PublicKey};
use donar_files::idn;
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
    /// Prove that you own a domain, which then serves your zones, or your services and records
    Validate {
        #[arg(value_parser = idn::parse::<DomainName>)]
        domain: DomainName,
        /// The service that answers at the domain's own name [default: www]
        #[arg(long, value_name = "SERVICE", value_parser = idn::parse::<ServiceName>)]
        apex: Option<ServiceName>,
    },
    /// Give a validated domain up
    Release {
        #[arg(value_parser = idn::parse::<DomainName>)]
        domain: DomainName,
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
        Command::Release { domain } => release(&access.session()?, domain),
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
        domain: domain.clone(),
        apex: apex.clone(),
    })?;
    zone::warn_if_unused(session, &domain);
    let Some(apex) = apex else {
        return Ok(());
    };
    if let Err(cause) = session.export(apex.as_str()) {
        output::warn(format_args!("the apex has no address yet: {cause}"));
    }
    Ok(())
}

fn release(session: &Session, domain: DomainName) -> Result<()> {
    session.change(Change::Release {
        domain: domain.clone(),
    })?;
    zone::warn_of_unserved(session, &domain);
    Ok(())
}
