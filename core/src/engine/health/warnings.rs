//! What `status` says about a service's checks.

use super::Health;
use super::votes::Standing;
use super::watch::Watch;
use crate::health::Vote;
use crate::id::ServiceId;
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
    for (Replica { endpoint, .. }, standing) in service.replicas.iter().zip(standings) {
        for row in status
            .replicas
            .iter_mut()
            .filter(|row| row.name == endpoint.name)
        {
            row.down_addresses.clone_from(&standing.dead_addresses);
        }
        // A replica's state says so already if all of them are.
        if !standing.is_down {
            for address in &standing.dead_addresses {
                let warning = format!("replica {}: address {address} is down", endpoint.name);
                status.warnings.push(warning);
            }
        }
    }
}
