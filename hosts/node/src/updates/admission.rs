//! What this node asks of an update beyond the catalog's own rules.

use crate::Shared;
use donar_core::catalog::ServiceId;
use donar_core::limits::UPDATES_PER_SECOND;
use donar_core::policy::{HttpMode, Site};
use donar_core::time::TokenBucket;
use donar_core::update::{AccountId, Change, Refusal, Request, Update};
use foldhash::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

pub struct Admission {
    started: Instant,
    buckets: Mutex<HashMap<AccountId, TokenBucket>>,
}

impl Admission {
    pub fn new() -> Self {
        Self { started: Instant::now(), buckets: Mutex::default() }
    }

    pub fn admit(&self, shared: &Shared, Update { author, request }: &Update) -> Result<(), Refusal> {
        if matches!(request, Request::Mesh(_)) {
            return match shared.operator {
                Some(operator) if operator == author.account => Ok(()),
                Some(_) => Err(Refusal::Forbidden("give the mesh's key as --key".into())),
                None => Err(Refusal::Forbidden("this node has no [mesh] table".into())),
            };
        }
        if shared.mesh.is_removed() {
            return Err(Refusal::Unavailable(donar_mesh::Setback::Removed.to_string()));
        }
        if shared.config.signup.as_ref().is_some_and(|accounts| !accounts.contains(&author.account)) {
            return Err(Refusal::Forbidden(format!("account {} is not on this node's signup list", author.account)));
        }
        shared.mesh.applied().catalog.authorise(author)?;
        self.throttle(author.account)?;
        match request {
            Request::Change(Change::Apply(service)) => {
                service.replicas.iter().try_for_each(|replica| check_targets(shared, &replica.site, service.http))
            }
            Request::Change(Change::Add { service, site, .. }) => {
                let id = ServiceId { account: author.account, name: service.clone() };
                let http = shared.mesh.applied().catalog.entry(&id).and_then(|entry| entry.service.http);
                check_targets(shared, site, http)
            }
            Request::Change(Change::SetRecords { kind, records, .. }) => {
                let check = |data: &Vec<u8>| donar_dns::zone_file::decode_data(*kind, data).map(drop);
                records.data.iter().try_for_each(check).map_err(Refusal::Invalid)
            }
            _ => Ok(()),
        }
    }

    fn throttle(&self, account: AccountId) -> Result<(), Refusal> {
        let now = self.started.elapsed();
        let mut buckets = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
        if buckets.len() == buckets.capacity() {
            buckets.retain(|_, bucket| !bucket.is_full(now));
        }
        let bucket = buckets
            .entry(account)
            .or_insert_with(|| TokenBucket::new(UPDATES_PER_SECOND, 5.0 * UPDATES_PER_SECOND, now));
        if bucket.take(1.0, now) {
            return Ok(());
        }
        Err(Refusal::Unavailable(format!("an account may send {UPDATES_PER_SECOND} updates a second")))
    }
}

/// Refuses a forbidden address early. Names are judged each time that they are resolved.
fn check_targets(shared: &Shared, site: &Site, http: Option<HttpMode>) -> Result<(), Refusal> {
    let proxied = site.url.as_ref().filter(|_| http == Some(HttpMode::Proxy)).map(|url| ("url", &url.server));
    for (key, server) in site.check.iter().map(|check| ("check", check.probe.server())).chain(proxied) {
        let permitted = server.address().map_or(Ok(()), |address| shared.outbound.permit(address));
        permitted.map_err(|cause| Refusal::Forbidden(format!("replica {}: {key}: {cause}", site.name)))?;
    }
    Ok(())
}
