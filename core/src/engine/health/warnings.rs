//! What `status` says about a service's checks.

use super::Health;
use super::votes::Standing;
use super::watch::Watch;
use crate::health::Vote;
use crate::id::ServiceId;
use crate::name::{HostName, Key};
use crate::policy::{Replica, Service};
use crate::report::Status;
use alloc::{format, string::String, vec::Vec};

impl Health {
    /// A sentence for each replica and address that fails this node's check.
    pub fn warnings(&self, id: &ServiceId) -> Vec<String> {
        let mut warnings = Vec::new();
        let Some(watches) = self.watches.get(id) else {
            return warnings;
        };
        let has_ipv6 = watches.values().any(Watch::shows_ipv6);
        for (name, watch) in watches {
            let ballot = watch.ballot(has_ipv6);
            for (target, cause) in watch.failures() {
                warnings.push(match target {
                    None => format!("replica {name} fails this node's check: {cause}"),
                    Some(address) if ballot.get(&address) == Some(&Vote::Abstain) => {
                        format!("replica {name}: this node has no IPv6 route to check {address}")
                    }
                    Some(address) => {
                        format!("replica {name} fails this node's check at {address}: {cause}")
                    }
                });
            }
        }
        warnings
    }
}

/// Adds to a status the addresses that most nodes find down.
pub(in crate::engine) fn show_dead_addresses(
    status: &mut Status,
    service: &Service,
    standings: &[Standing],
) {
    for (Replica { site, .. }, standing) in service.replicas.iter().zip(standings) {
        for row in status
            .replicas
            .iter_mut()
            .filter(|row| row.name == site.name)
        {
            row.down_addresses.clone_from(&standing.dead_addresses);
        }
        // A replica's state says so already if all of them are.
        if !standing.is_down {
            for address in &standing.dead_addresses {
                let warning = format!("replica {}: address {address} is down", site.name);
                status.warnings.push(warning);
            }
        }
    }
}

/// A sentence for each check that names the service itself. Such a probe goes to whichever replica
/// the service answers with, so a dead replica passes. `keys` are the names that it answers at.
pub(in crate::engine) fn checks_of_own_name(service: &Service, keys: &[Key]) -> Vec<String> {
    let is_own = |host: &str| {
        let host = host.trim_end_matches('.');
        keys.contains(&Key::from_text(host)) || service.names.iter().any(|name| covers(name, host))
    };
    let mut warnings = Vec::new();
    for Replica { site, .. } in &service.replicas {
        let server = service
            .check_of(site)
            .and_then(|check| check.probe.server());
        if let Some(server) = server.filter(|server| is_own(server.host())) {
            warnings.push(format!(
                "the check of replica {} goes to {}, the service's own name, so it reaches any live \
                 replica and not this one; use `path` and `host` instead",
                site.name,
                server.host()
            ));
        }
    }
    warnings
}

/// Whether a name, which may be a wildcard, stands for the host.
fn covers(name: &HostName, host: &str) -> bool {
    match name.as_str().strip_prefix('*') {
        Some(suffix) => host.ends_with(suffix),
        None => host == name.as_str(),
    }
}
