//! What this node asks of an update beyond the catalog's own rules.

use crate::Shared;
use donar_core::catalog::{ServiceId, Usage};
use donar_core::limits::{BYTES_PER_UPDATE, UPDATES_IN_HAND_PER_ACCOUNT, UPDATES_PER_SECOND};
use donar_core::policy::{HttpMode, Site};
use donar_core::time::TokenBucket;
use donar_core::update::{AccountId, Change, Refusal, Request, Update};
use foldhash::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

pub struct Admission {
    started: Instant,
    buckets: Mutex<HashMap<AccountId, (TokenBucket, InHand)>>,
}

/// Each update holds a copy until it is answered.
pub type InHand = Arc<()>;

impl Admission {
    pub fn new() -> Self {
        Self { started: Instant::now(), buckets: Mutex::default() }
    }

    pub fn admit(&self, shared: &Shared, Update { author, request }: &Update, bytes: usize) -> Result<InHand, Refusal> {
        if matches!(request, Request::Mesh(_)) {
            return match shared.operator {
                Some(operator) if operator == author.account => Ok(InHand::default()),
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
        let mut changed = None;
        if let Request::Change(change) = request {
            change.validate()?;
            let id = change.service().map(|name| ServiceId { account: author.account, name: name.clone() });
            changed = id.and_then(|id| shared.mesh.applied().catalog.entry(&id).cloned());
        }
        // Every node copies and checks a whole service for the smallest change to it.
        let bytes = changed.as_ref().map_or(0, |entry| Usage::of_service(entry).bytes).max(bytes as u64);
        let in_hand = self.throttle(author.account, (1 + bytes / BYTES_PER_UPDATE) as f64)?;
        match request {
            Request::Change(Change::Apply(service)) => {
                service.replicas.iter().try_for_each(|replica| check_targets(shared, &replica.site, service.http))
            }
            Request::Change(Change::Add { site, .. }) => {
                check_targets(shared, site, changed.and_then(|entry| entry.service.http))
            }
            Request::Change(Change::SetRecords { kind, records, .. }) => {
                let check = |data: &Vec<u8>| donar_dns::zone_file::decode_data(*kind, data).map(drop);
                records.data.iter().try_for_each(check).map_err(Refusal::Invalid)
            }
            _ => Ok(()),
        }?;
        Ok(in_hand)
    }

    fn throttle(&self, account: AccountId, count: f64) -> Result<InHand, Refusal> {
        let now = self.started.elapsed();
        let mut buckets = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
        if buckets.len() == buckets.capacity() {
            buckets.retain(|_, (bucket, in_hand)| !bucket.is_full(now) || Arc::strong_count(in_hand) > 1);
        }
        let fresh = || (TokenBucket::new(UPDATES_PER_SECOND, 2.0 * UPDATES_PER_SECOND, now), InHand::default());
        let (bucket, in_hand) = buckets.entry(account).or_insert_with(fresh);
        let cause = if Arc::strong_count(in_hand) > UPDATES_IN_HAND_PER_ACCOUNT {
            format!("an account may have {UPDATES_IN_HAND_PER_ACCOUNT} updates waiting")
        } else if bucket.take(count, now) {
            return Ok(in_hand.clone());
        } else {
            format!("an account may send {UPDATES_PER_SECOND} updates a second, and this one counts as {count}")
        };
        Err(Refusal::Unavailable(cause))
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
