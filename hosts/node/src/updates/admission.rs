//! What this node asks of an update beyond the catalog's own rules.

use super::throttle::{InHand, Throttle};
use crate::Shared;
use donar_core::catalog::{Account, Entry, Usage};
use donar_core::id::ServiceId;
use donar_core::limits::{BYTES_PER_UPDATE, Limits};
use donar_core::policy::{HttpMode, Site};
use donar_core::update::{Change, Query, Refusal, Request, Update};
use std::sync::{Mutex, PoisonError};

#[derive(Default)]
pub struct Admission(Mutex<Throttle>);

impl Admission {
    pub fn admit(
        &self,
        shared: &Shared,
        Update { author, request }: &Update,
        bytes: usize,
    ) -> Result<InHand, Refusal> {
        if matches!(request, Request::Mesh(_)) {
            return match shared.operator {
                Some(operator) if operator == author.account => Ok(InHand::default()),
                Some(_) => Err(Refusal::Forbidden("give the mesh's key as --key".into())),
                None => Err(Refusal::Forbidden("this node has no [mesh] table".into())),
            };
        }
        if shared.mesh.is_removed() {
            return Err(Refusal::Unavailable(donar_mesh::Error::Removed.to_string()));
        }
        if shared
            .config
            .signup
            .as_ref()
            .is_some_and(|accounts| !accounts.contains(&author.account))
        {
            return Err(Refusal::Forbidden(format!(
                "account {} is not on this node's signup list",
                author.account
            )));
        }
        shared.mesh.applied().catalog.authorise(author)?;
        let id = match request {
            Request::Change(change) => Limits::CURRENT
                .check_change(change)
                .map(|()| change.service())?,
            Request::Query(query) => query.service(),
            _ => None,
        };
        let id = id.map(|name| ServiceId {
            account: author.account,
            name: name.clone(),
        });
        let entry = id.and_then(|id| shared.mesh.applied().catalog.entry(&id).cloned());
        let bytes = match request {
            Request::Query(Query::List) => shared
                .mesh
                .applied()
                .catalog
                .account(author.account)
                .map_or(0, listed_bytes),
            // Every node copies and checks a whole service for the smallest change to it.
            _ => entry
                .as_deref()
                .map_or(0, |entry: &Entry| Usage::of_service(entry).service_bytes)
                .max(bytes as u64),
        };
        let count = 1 + bytes / BYTES_PER_UPDATE;
        let in_hand = self.0.lock().unwrap_or_else(PoisonError::into_inner).pass(
            author,
            count,
            shared.mesh.now(),
        )?;
        match request {
            Request::Change(Change::Apply(service)) => service
                .replicas
                .iter()
                .try_for_each(|replica| check_targets(shared, &replica.site, service.http)),
            Request::Change(Change::Add { site, .. }) => {
                check_targets(shared, site, entry.and_then(|entry| entry.service.http))
            }
            Request::Change(Change::SetRecords { kind, records, .. }) => {
                let check =
                    |data: &Vec<u8>| donar_dns::zone_file::decode_data(*kind, data).map(drop);
                records
                    .data
                    .iter()
                    .try_for_each(check)
                    .map_err(Refusal::Invalid)
            }
            _ => Ok(()),
        }?;
        Ok(in_hand)
    }
}

fn listed_bytes(account: &Account) -> u64 {
    const BYTES_PER_NAME: u64 = 64;
    account.usage().record_bytes + BYTES_PER_NAME * account.services().len() as u64
}

/// Refuses a forbidden address early. Names are judged each time that they are resolved.
fn check_targets(shared: &Shared, site: &Site, http: Option<HttpMode>) -> Result<(), Refusal> {
    let proxied = site
        .url
        .as_ref()
        .filter(|_| http == Some(HttpMode::Proxy))
        .map(|url| ("url", &url.server));
    for (key, server) in site
        .check
        .iter()
        .map(|check| ("check", check.probe.server()))
        .chain(proxied)
    {
        let permitted = server
            .address()
            .map_or(Ok(()), |address| shared.outbound.permit(address));
        permitted.map_err(|cause| {
            Refusal::Forbidden(format!("replica {}: {key}: {cause}", site.name))
        })?;
    }
    Ok(())
}
