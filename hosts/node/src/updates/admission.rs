//! What this node asks of an update beyond the catalog's own rules.

use super::targets;
use super::throttle::{PendingToken, Throttle};
use super::zones;
use crate::shared::Shared;
use donar_core::catalog::{Catalog, Entry, Usage};
use donar_core::id::{AccountId, ServiceId};
use donar_core::limits::{BYTES_PER_UPDATE, Limits, STATUS_PAGE_ITEMS};
use donar_core::policy::Service;
use donar_core::update::{Author, Change, Query, Refusal, Request, Update};
use std::sync::{Arc, Mutex, PoisonError};

/// About what one name takes in a listing.
const BYTES_PER_LISTED_NAME: u64 = 64;

#[derive(Default)]
pub struct Admission(Mutex<Throttle>);

impl Admission {
    /// Lets in an update of so many bytes, or says why not.
    pub fn admit(
        &self,
        shared: &Shared,
        update: &Update,
        bytes: usize,
    ) -> Result<PendingToken, Refusal> {
        let Update { author, request } = update;
        if matches!(request, Request::Mesh(_)) {
            check_operator(shared, author.account)?;
            return Ok(PendingToken::default());
        }
        check_customer(shared, author)?;
        if let Request::Change(change) = request {
            Limits::CURRENT.check_change(change)?;
        }

        let entry = entry_concerned(shared, update);
        let count = 1 + bytes_of_work(shared, update, entry.as_deref(), bytes) / BYTES_PER_UPDATE;
        let mut throttle = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let pending = throttle.pass(author, count, shared.mesh.now())?;
        drop(throttle);

        if let Request::Change(change) = request {
            check_contents(shared, change, entry.as_deref())?;
        }
        Ok(pending)
    }
}

fn check_operator(shared: &Shared, account: AccountId) -> Result<(), Refusal> {
    match shared.operator {
        Some(operator) if operator == account => Ok(()),
        Some(_) => Err(Refusal::Forbidden("give the mesh's key as --key".into())),
        None => Err(Refusal::Forbidden("this node has no [mesh] table".into())),
    }
}

fn check_customer(shared: &Shared, author: &Author) -> Result<(), Refusal> {
    if shared.mesh.is_removed() {
        return Err(Refusal::Unavailable(donar_mesh::Error::Removed.to_string()));
    }
    let account = author.account;
    if shared
        .config
        .signup
        .as_ref()
        .is_some_and(|accounts| !accounts.contains(&account))
    {
        return Err(Refusal::Forbidden(format!(
            "account {account} is not on this node's signup list"
        )));
    }
    shared.mesh.applied().catalog.authorise(author)
}

/// The stored service that a change or a query is about.
fn entry_concerned(shared: &Shared, update: &Update) -> Option<Arc<Entry>> {
    let name = match &update.request {
        Request::Change(change) => change.service()?,
        Request::Query(query) => query.service()?,
        _ => return None,
    };
    let id = ServiceId {
        account: update.author.account,
        name: name.clone(),
    };
    shared.mesh.applied().catalog.entry(&id).cloned()
}

/// Every node copies and checks a whole service for the smallest change to it.
fn bytes_of_work(shared: &Shared, update: &Update, entry: Option<&Entry>, bytes: usize) -> u64 {
    if matches!(update.request, Request::Query(Query::List)) {
        return listed_bytes(&shared.mesh.applied().catalog, update.author.account);
    }
    if let Some(services) = services_visited(shared, update) {
        return BYTES_PER_LISTED_NAME * services as u64;
    }
    let service_bytes = entry.map_or(0, |entry| Usage::of_service(entry).service_bytes);
    let applied = shared.mesh.applied();
    let zone_bytes = zones::bytes_of_work(&applied.catalog, update.author.account, &update.request);
    service_bytes.max(bytes.max(zone_bytes) as u64)
}

/// How many services a request looks at, if it spans its account.
fn services_visited(shared: &Shared, update: &Update) -> Option<usize> {
    let most = match update.request {
        Request::DrainSite { .. } => usize::MAX,
        Request::Query(Query::AccountStatus { .. }) => STATUS_PAGE_ITEMS,
        _ => return None,
    };
    let applied = shared.mesh.applied();
    let account = applied.catalog.account(update.author.account)?;
    Some(account.services().len().min(most))
}

fn listed_bytes(catalog: &Catalog, id: AccountId) -> u64 {
    let Some(account) = catalog.account(id) else {
        return 0;
    };
    let names =
        account.services().len() + account.zones().count() + catalog.domains().for_zones(id).len();
    account.usage().record_bytes + BYTES_PER_LISTED_NAME * names as u64
}

fn check_contents(shared: &Shared, change: &Change, entry: Option<&Entry>) -> Result<(), Refusal> {
    match change {
        Change::Apply(service) => targets::check_service(&shared.outbound, service)?,
        Change::Add {
            service, endpoint, ..
        } => {
            let empty = Service::new(service.clone());
            let service = entry.map_or(&empty, |entry| &entry.service);
            targets::check_added(&shared.outbound, service, endpoint)?;
        }
        Change::SetRecords { kind, records, .. } => {
            for data in &records.data {
                donar_zone_file::record::check_data(*kind, data).map_err(Refusal::Invalid)?;
            }
        }
        Change::EditRecords { name, kind, edit } => {
            zones::check_data(name, *kind, edit.new_data())?
        }
        Change::Zone { change, .. } => zones::check_contents(change)?,
        _ => {}
    }
    Ok(())
}
