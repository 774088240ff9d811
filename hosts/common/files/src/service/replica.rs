//! Turns a `[[replica]]` table into a replica, with its health check.

use super::LIMITS;
use super::check::CheckTable;
use super::schema::ReplicaTable;
use crate::FileError;
use crate::idn::Idn;
use crate::toml::{Parsed, Spanned, fault};
use donar_core::policy::{Endpoint, Limit, Replica, Service};
use std::path::Path;

/// Reads and validates one replica of a service whose other settings have been read.
pub fn read_replica(
    text: &str,
    spanned: &Spanned<ReplicaTable>,
    limit: Limit,
    service: &Service,
    folder: Option<&Path>,
) -> Result<Replica, FileError> {
    let table = spanned.as_ref();
    let name = &table.name.as_ref().0;
    let check = |check: &Spanned<CheckTable>| {
        check
            .as_ref()
            .read(folder)
            .map_err(|cause| fault(text, check, "replica.check", table.named(cause)))
    };
    let endpoint = Endpoint {
        location: table.location.map(|location| location.0),
        tier: table.tier,
        site: table.site.clone().map(|name| name.0),
        host: table.host.clone().map(|Parsed(Idn(host))| host),
        lifetime: table.lifetime.map(|span| span.0),
        url: table.url.clone().map(|Parsed(Idn(url))| url),
        tags: table
            .tags
            .iter()
            .map(|(key, value)| (key.clone(), value.0.clone()))
            .collect(),
        check: table.check.as_ref().map(check).transpose()?,
        ..Endpoint::new(name.clone(), table.address.0.clone())
    };
    LIMITS
        .check_endpoint(&endpoint, service)
        .map_err(|cause| fault(text, spanned, "replica", table.named(cause)))?;
    Ok(Replica { endpoint, limit })
}
