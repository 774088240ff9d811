//! This node's own part in requests about zones: checks that the log cannot make, and look-ups.

use crate::domains;
use crate::shared::Shared;
use donar_core::catalog::{Catalog, ZoneEntry};
use donar_core::id::AccountId;
use donar_core::limits::ZONE_PART_BYTES;
use donar_core::name::Key;
use donar_core::report::{Finding, ZoneSummary};
use donar_core::update::{Change, ImportPart, Query, Refusal, Request, ZoneChange, ZoneQuery};
use donar_core::wire::pack_sets;
use donar_core::zone::{NamedSet, Zone, kind};

/// A part ends with the record set that fills it, so it may be somewhat larger than the usual.
const LARGEST_PART_BYTES: usize = 2 * ZONE_PART_BYTES;
/// What copying or sorting one name counts against an account's rate, as bytes of an update.
const WORK_BYTES_PER_NAME: usize = 32;

/// Refuses records that this node could not send, and a part that would hold up other updates.
pub fn check_contents(change: &ZoneChange) -> Result<(), Refusal> {
    match change {
        ZoneChange::Import(ImportPart { sets, .. }) => {
            let bytes_of = |set: &NamedSet| set.name.bytes().len() + set.records.answer_bytes();
            if sets.iter().map(bytes_of).sum::<usize>() > LARGEST_PART_BYTES {
                return Err(Refusal::Invalid(format!(
                    "a part of an import may have at most {LARGEST_PART_BYTES} bytes of records"
                )));
            }
            for set in sets {
                check_data(&set.name, set.kind, &set.records.data)?;
            }
            Ok(())
        }
        ZoneChange::Edit { name, kind, edit } => check_data(name, *kind, edit.new_data()),
        ZoneChange::Remove => Ok(()),
    }
}

/// Refuses data that records of this type cannot have.
pub fn check_data(
    name: &impl std::fmt::Display,
    kind: u16,
    records: &[Vec<u8>],
) -> Result<(), Refusal> {
    for data in records {
        donar_zone_file::record::check_data(kind, data)
            .map_err(|cause| Refusal::Invalid(format!("{name}: {cause}")))?;
    }
    Ok(())
}

/// Adds what only this node's operator can say to a part of an import.
pub async fn prepare_import(
    shared: &Shared,
    apex: &Key,
    part: &mut ImportPart,
) -> Result<(), Refusal> {
    part.needs_proof = shared.config.domain_proof;
    domains::check_is_not_the_operators(shared, apex).await
}

/// The work that a request makes because its zone is large, as bytes of an update.
pub fn bytes_of_work(catalog: &Catalog, account: AccountId, request: &Request) -> usize {
    let names_in = |apex: &Key| {
        let entry = catalog.zone(account, apex);
        entry.map_or(0, |entry| entry.zone().name_count())
    };
    match request {
        // An edit copies one shard of the zone, and there are as many shards as names in each.
        Request::Change(Change::Zone { apex, .. }) => WORK_BYTES_PER_NAME * names_in(apex).isqrt(),
        Request::Query(Query::Zone(ZoneQuery::Export { apex, revision, .. })) => match revision {
            None => WORK_BYTES_PER_NAME * names_in(apex),
            Some(_) => ZONE_PART_BYTES,
        },
        _ => 0,
    }
}

/// Finds the zone that holds a name, or looks in the one at `apex`.
pub fn find(
    shared: &Shared,
    account: AccountId,
    name: &Key,
    kind: u16,
    apex: Option<&Key>,
) -> Finding {
    let applied = shared.mesh.applied();
    let catalog = &applied.catalog;
    let zones = catalog.account(account).map(|account| account.zones());
    let entry = zones.and_then(|zones| match apex {
        Some(apex) => zones.get(apex),
        None => zones.holding(name, kind),
    });
    let records = entry.and_then(|entry| entry.zone().records(name.bytes(), kind));
    let set = records.map(|records| NamedSet {
        name: name.clone(),
        kind,
        records: records.clone(),
    });
    let describe = |entry: &ZoneEntry| {
        let apex = entry.zone().apex().bytes().to_vec();
        (summary(entry, catalog.is_served(account, entry)), apex)
    };
    let domain = catalog.domains().covering(account, name);
    Finding {
        account_name: shared.config.full_name(account),
        is_for_zones: domain.is_some_and(|domain| domain.is_for_zones),
        zone: entry.map(describe),
        hidden_by: entry.and_then(|entry| hidden_by(entry.zone(), name, kind)),
        sets: pack_sets(Vec::from_iter(set)),
    }
}

fn hidden_by(zone: &Zone, name: &Key, kind: u16) -> Option<String> {
    let (owner, _) = zone.hiding(name)?;
    let is_part_of_delegation = owner == *name && matches!(kind, kind::NS | kind::DS);
    (!is_part_of_delegation).then(|| owner.to_string())
}

/// A zone as reports describe it.
pub fn summary(entry: &ZoneEntry, served: bool) -> ZoneSummary {
    ZoneSummary {
        name: entry.zone().apex().without_dot(),
        serial: entry.serial(),
        records: entry.zone().record_count(),
        served,
    }
}
