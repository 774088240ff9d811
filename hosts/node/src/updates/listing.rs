//! Lists all that an account holds.

use super::zones;
use crate::shared::Shared;
use donar_core::id::AccountId;
use donar_core::report::Listing;
use donar_zone_file::record::describe_data;

pub fn of(shared: &Shared, id: AccountId) -> Listing {
    let applied = shared.mesh.applied();
    let account = applied.catalog.account(id);
    let services: Vec<_> = account
        .iter()
        .flat_map(|account| account.services().keys().cloned())
        .collect();
    let records = account
        .map(|account| account.records().clone())
        .unwrap_or_default();
    let all_domains = applied.catalog.domains();
    let domains = all_domains.serving(id).chain(all_domains.for_zones(id));
    let mut domains: Vec<String> = domains.map(ToString::to_string).collect();
    let entries: Vec<_> = account
        .iter()
        .flat_map(|account| account.zones().iter())
        .map(|entry| (entry.clone(), applied.catalog.is_served(id, entry)))
        .collect();
    // Updates wait for this lock, so the long text is made without it.
    drop(applied);

    domains.sort();
    let summaries = entries
        .iter()
        .map(|(entry, served)| zones::summary(entry, *served));
    let mut lines = Vec::new();
    for ((name, kind), set) in records.iter() {
        for data in &set.data {
            lines.push(format!("{name} {} {}", set.ttl, describe_data(*kind, data)));
        }
    }
    let top = shared.config.full_name(id);
    Listing {
        account: id.to_string(),
        services: services
            .iter()
            .map(|name| format!("{name}.{top}"))
            .collect(),
        domains,
        records: lines,
        zones: summaries.collect(),
    }
}
