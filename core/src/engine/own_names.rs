//! Finds the checks and hosts of replicas that lead back to their own service.

use crate::name::{HostName, Key};
use crate::policy::{Replica, Service};
use crate::snapshot::Snapshot;
use alloc::{format, string::String, vec::Vec};

/// A sentence for each such check and host.
pub(super) fn warnings(service: &Service, full_name: &str, snapshot: &Snapshot) -> Vec<String> {
    let planner_at = |name: &str| Some(snapshot.service_for(&Key::from_text(name))?.planner());
    let is_own = |host: &str| {
        let host = host.trim_end_matches('.');
        let leads_here = planner_at(host).is_some_and(|found| planner_at(full_name) == Some(found));
        // One of its `names` may not be served yet.
        let is_host = |name: &HostName| name.as_str().eq_ignore_ascii_case(host);
        leads_here || service.names.iter().any(is_host)
    };
    let mut warnings = Vec::new();
    for Replica { endpoint, .. } in &service.replicas {
        let name = &endpoint.name;
        let check = service.check_of(endpoint);
        if let Some(server) = check.and_then(|check| check.probe.server())
            && is_own(server.host())
        {
            warnings.push(format!(
                "replica {name} is checked at {}, the service's own name, so the check reaches any \
                 live replica and not this one; use `path` and `host` instead",
                server.host()
            ));
        }
        if let Some(host) = &endpoint.host
            && is_own(host.as_str())
        {
            warnings.push(format!(
                "replica {name} has the host {host}, the service's own name, which makes a loop"
            ));
        }
    }
    warnings
}
