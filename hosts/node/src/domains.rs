//! Proves that an account owns a domain, and goes on checking that it does.

use crate::Shared;
use anyhow::{Context, Result, bail};
use donar_core::catalog::Command;
use donar_core::id::AccountId;
use donar_core::name::DomainName;
use donar_core::snapshot::Key;
use donar_core::update::Refusal;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{RData, RecordType};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A domain is taken away after this many checks in a row find its proof gone.
const MISSES: u32 = 3;

pub fn proof_name(account: AccountId, domain: impl std::fmt::Display) -> String {
    format!("validate-{account}.{domain}")
}

/// Whether the proof is there. An error means that the resolver could not tell.
async fn has_proof(shared: &Shared, account: AccountId, domain: &DomainName) -> Result<bool> {
    let resolver = shared
        .config
        .resolver
        .context("this node has no `resolver`, so it cannot validate domains")?;
    let name = proof_name(account, domain);
    let reply = donar_resolver::ask(resolver, &name, RecordType::CNAME)
        .await
        .context("the node's resolver does not answer")?;
    let targets = [
        shared.config.zone.to_string(),
        shared.config.full_name(account),
    ]
    .map(|target| Key::from_text(&target));
    let proves = |record: &hickory_proto::rr::Record| {
        Key::of(&record.name) == Key::from_text(&name)
            && matches!(&record.data, RData::CNAME(target) if targets.contains(&Key::of(&target.0)))
    };
    match reply.metadata.response_code {
        ResponseCode::NoError | ResponseCode::NXDomain => Ok(reply.answers.iter().any(proves)),
        code => bail!("the node's resolver says \"{code}\" for {name}"),
    }
}

/// Checks a claim before it goes into the log. An owner whose proof is gone makes way.
pub async fn check_claim(
    shared: &Shared,
    account: AccountId,
    domain: &DomainName,
) -> Result<(), Refusal> {
    let unsure = |error: anyhow::Error| Refusal::Unavailable(format!("{error:#}"));
    let claimed = domain.clone();
    if shared
        .planning
        .ask(move |planning| planning.is_the_operators(&claimed))
        .await
        != Ok(false)
    {
        return Err(Refusal::Forbidden(format!(
            "{domain} overlaps a zone of this node's operator"
        )));
    }
    if !has_proof(shared, account, domain).await.map_err(unsure)? {
        return Err(Refusal::Forbidden(format!(
            "the proof is missing; add the record {}. CNAME {}.",
            proof_name(account, domain),
            shared.config.zone
        )));
    }
    let rivals: Vec<(DomainName, AccountId)> = shared
        .mesh
        .applied()
        .catalog
        .domains()
        .overlapping(domain)
        .map(|(name, held)| (name.clone(), held.account))
        .collect();
    for (domain, owner) in rivals.into_iter().filter(|(_, owner)| *owner != account) {
        if has_proof(shared, owner, &domain).await.map_err(unsure)? {
            break;
        }
        shared
            .mesh
            .submit(Command::Release {
                domain,
                account: owner,
            })
            .await
            .map_err(|error| unsure(error.into()))?;
    }
    Ok(())
}

pub async fn keep_checking(shared: Arc<Shared>) {
    let mut misses: BTreeMap<(DomainName, AccountId), u32> = BTreeMap::new();
    loop {
        tokio::time::sleep(shared.config.validation_interval).await;
        let mut earlier = std::mem::take(&mut misses);
        if !shared.mesh.is_leading() {
            continue;
        }
        let held: Vec<_> = shared
            .mesh
            .applied()
            .catalog
            .domains()
            .iter()
            .map(|(name, domain)| (name.clone(), domain.account))
            .collect();
        for (domain, account) in held {
            let before = earlier.remove(&(domain.clone(), account)).unwrap_or(0);
            let now = match has_proof(&shared, account, &domain).await {
                Ok(true) => 0,
                Ok(false) => before + 1,
                // A resolver that is down must not cost anyone a domain.
                Err(error) => {
                    tracing::warn!(%domain, "cannot check a domain's proof: {error:#}");
                    before
                }
            };
            if now >= MISSES {
                tracing::warn!(%domain, %account, "a domain's proof is gone, so it is released");
                let _ = shared
                    .mesh
                    .submit(Command::Release {
                        domain: domain.clone(),
                        account,
                    })
                    .await;
            }
            misses.insert((domain, account), now);
        }
    }
}
