//! Looks for the proof in DNS that an account owns a domain.

use crate::mailbox::shutting_down;
use crate::shared::Shared;
use anyhow::{Context, Result, bail};
use donar_core::catalog::Command;
use donar_core::id::AccountId;
use donar_core::name::{DomainName, Key};
use donar_core::update::Refusal;
use donar_core::zone::kind;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{RData, Record, RecordType};

/// The name of the CNAME record that is the proof.
pub fn proof_name(account: AccountId, domain: &DomainName) -> String {
    format!("validate-{account}.{domain}")
}

/// Whether the proof is there. An error means that the resolver could not tell.
pub async fn has_proof(shared: &Shared, account: AccountId, domain: &DomainName) -> Result<bool> {
    let config = &shared.config;
    let resolver = config
        .resolver
        .context("this node has no `resolver`, so it cannot validate domains")?;
    let name = proof_name(account, domain);
    let reply = donar_resolver::ask(resolver, &name, RecordType::CNAME).await;
    let reply = reply.context("the node's resolver does not answer")?;
    let mut targets = vec![
        Key::from_text(config.zone.as_str()),
        Key::from_text(&config.full_name(account)),
    ];
    targets.extend(redirected_proof(shared, account, domain));
    let is_proof = |record: &Record| {
        Key::of(&record.name) == Key::from_text(&name)
            && matches!(&record.data, RData::CNAME(target) if targets.contains(&Key::of(&target.0)))
    };
    match reply.metadata.response_code {
        ResponseCode::NoError | ResponseCode::NXDomain => Ok(reply.answers.iter().any(is_proof)),
        code => bail!("the node's resolver says \"{code}\" for {name}"),
    }
}

/// Where the proof's name leads if the domain is this account's, and its zone has a DNAME at the
/// apex. That hides every name below it, so the redirection itself must pass for the proof.
fn redirected_proof(shared: &Shared, account: AccountId, domain: &DomainName) -> Option<Key> {
    let catalog = &shared.mesh.applied().catalog;
    if catalog.domains().owner(domain) != Some(account) {
        return None;
    }
    let apex = domain.key();
    let zone = catalog.zone(account, &apex)?.zone();
    let dname = zone.records(apex.bytes(), kind::DNAME)?;
    let target = Key::from_wire(dname.data.first()?)?;
    Key::from_text(&proof_name(account, domain)).moved(&apex, &target)
}

/// Checks a claim before it goes into the log. An owner whose proof is gone makes way.
pub async fn check_claim(
    shared: &Shared,
    account: AccountId,
    domain: &DomainName,
) -> Result<(), Refusal> {
    let config = &shared.config;
    check_is_not_the_operators(shared, &domain.key()).await?;
    if !config.domain_proof {
        return Ok(());
    }
    if !has_proof(shared, account, domain)
        .await
        .map_err(unavailable)?
    {
        let record = format!("{}. CNAME {}.", proof_name(account, domain), config.zone);
        return Err(Refusal::Forbidden(format!(
            "the proof is missing; add the record {record}"
        )));
    }
    for (domain, owner) in rival_claims(shared, account, domain) {
        if has_proof(shared, owner, &domain)
            .await
            .map_err(unavailable)?
        {
            // The catalog will refuse the new claim, and name this one.
            break;
        }
        let released = shared
            .mesh
            .submit(Command::Release {
                domain,
                account: owner,
            })
            .await;
        released.map_err(|error| unavailable(error.into()))?;
    }
    Ok(())
}

/// Refuses a domain or a zone that overlaps one of the operator's.
pub async fn check_is_not_the_operators(shared: &Shared, name: &Key) -> Result<(), Refusal> {
    let is_the_operators = shared.engine.is_the_operators(name.clone()).await;
    if !is_the_operators.ok_or_else(shutting_down)? {
        return Ok(());
    }
    let own = &shared.config.zone;
    let which = if own.key().is_within(name) || name.is_within(&own.key()) {
        format!("{own}, the `zone` in node.toml")
    } else {
        "one of the `zone_files` in node.toml".into()
    };
    Err(Refusal::Forbidden(format!(
        "{} overlaps a zone of this node's operator: {which}",
        name.without_dot()
    )))
}

/// Other accounts' domains that overlap this one.
fn rival_claims(
    shared: &Shared,
    account: AccountId,
    domain: &DomainName,
) -> Vec<(DomainName, AccountId)> {
    let applied = shared.mesh.applied();
    let overlapping = applied.catalog.domains().overlapping(&domain.key());
    let rivals = overlapping
        .into_iter()
        .filter(|(_, held)| held.account != account);
    rivals
        .map(|(name, held)| (name.clone(), held.account))
        .collect()
}

fn unavailable(error: anyhow::Error) -> Refusal {
    Refusal::Unavailable(format!("{error:#}"))
}
