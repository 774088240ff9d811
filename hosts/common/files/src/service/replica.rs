//! Turns a `[[replica]]` table into a replica, with its limit and its health check.

use super::LIMITS;
use super::schema::{CheckTable, ReplicaTable};
use crate::FileError;
use crate::toml::{Spanned, fault};
use donar_core::Invalid;
use donar_core::health::{Check, Probe};
use donar_core::policy::{HttpMode, Limit, Replica, Site};

/// Reads and validates one replica of a service whose HTTP mode is `http`.
pub fn read_replica(
    text: &str,
    spanned: &Spanned<ReplicaTable>,
    http: Option<HttpMode>,
) -> Result<Replica, FileError> {
    let table = spanned.as_ref();
    let name = &table.name.as_ref().0;
    let limit = read_limit(text, table)?;
    let check = |check: &Spanned<CheckTable>| {
        read_check(check.as_ref())
            .map_err(|cause| fault(text, check, "replica.check", table.named(cause)))
    };
    let site = Site {
        location: table.location.map(|location| location.0),
        tier: table.tier,
        site_name: table.site.clone().map(|name| name.0),
        host: table.host.clone().map(|host| host.0),
        lifetime: table.lifetime.map(|span| span.0),
        url: table.url.clone().map(|url| url.0),
        tags: table
            .tags
            .iter()
            .map(|(key, value)| (key.clone(), value.0.clone()))
            .collect(),
        check: table.check.as_ref().map(check).transpose()?,
        ..Site::new(name.clone(), table.address.0.clone())
    };
    LIMITS
        .check_site(&site, http)
        .map_err(|cause| fault(text, spanned, "replica", table.named(cause)))?;
    Ok(Replica { site, limit })
}

/// Adds the limit's numbers one at a time and checks after each, which finds the key to blame.
fn read_limit(text: &str, table: &ReplicaTable) -> Result<Limit, FileError> {
    let keys = [
        ("replica.weight", &table.weight),
        ("replica.tolerance", &table.tolerance),
        ("replica.cap", &table.cap),
        ("replica.fallback_weight", &table.fallback_weight),
    ];
    let mut numbers = [None; 4];
    let mut limit = Limit::None;
    for (index, (key, value)) in keys.into_iter().enumerate() {
        let Some(value) = value else { continue };
        numbers[index] = Some(*value.as_ref());
        let [weight, tolerance, cap, fallback] = numbers;
        limit = Limit::from_parts(weight, tolerance, cap, fallback)
            .map_err(|cause| fault(text, value, key, table.named(cause)))?;
    }
    Ok(limit)
}

pub fn read_check(table: &CheckTable) -> Result<Check, Invalid> {
    let probe = match table {
        CheckTable {
            http: Some(url),
            tcp: None,
            status,
            body,
            ..
        } => Probe::Http {
            url: url.0.clone(),
            status: *status,
            body: body.clone(),
        },
        CheckTable {
            http: None,
            tcp: Some(server),
            status: None,
            body: None,
            ..
        } => Probe::Tcp(server.0.clone()),
        _ => {
            return Err(Invalid(
                "a check takes either http, with status and body if wanted, or tcp".into(),
            ));
        }
    };
    let interval = table
        .interval
        .map_or(Check::DEFAULT_INTERVAL, |span| span.0);
    let usual = Check::new(probe, interval);
    let check = Check {
        timeout: table.timeout.map_or(usual.timeout, |span| span.0),
        rise: table.rise.unwrap_or(usual.rise),
        fall: table.fall.unwrap_or(usual.fall),
        ..usual
    };
    LIMITS.check_health_check(&check)?;
    Ok(check)
}
