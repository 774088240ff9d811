use crate::Shared;
use donar_core::id::AccountId;
use donar_core::name::ServiceName;
use donar_core::report::Listing;

/// All that an account holds.
pub fn of(shared: &Shared, id: AccountId) -> Listing {
    // Updates wait for this lock, so the text is made after it.
    let (services, records) = (shared.mesh.applied().catalog.account(id))
        .map(|account| {
            (
                account
                    .services()
                    .keys()
                    .cloned()
                    .collect::<Vec<ServiceName>>(),
                account.records().clone(),
            )
        })
        .unwrap_or_default();
    let top = shared.config.full_name(id);
    let records = records.iter().flat_map(|((name, kind), set)| {
        let line = move |data: &Vec<u8>| {
            format!(
                "{name} {} {}",
                set.ttl,
                donar_dns::zone_file::describe_data(*kind, data)
            )
        };
        set.data.iter().map(line)
    });
    Listing {
        services: services
            .iter()
            .map(|name| format!("{name}.{top}"))
            .collect(),
        domains: shared
            .mesh
            .applied()
            .catalog
            .domains()
            .of(id)
            .map(|(name, _)| name.to_string())
            .collect(),
        records: records.collect(),
        account: id.to_string(),
    }
}
