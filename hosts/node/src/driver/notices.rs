//! Turns the engine's notices into log lines and counts.

use crate::counters::Counters;
use donar_core::engine::Notice;
use tracing::{debug, error, info, warn};

pub fn report(notice: Notice, counters: &Counters) {
    match notice {
        Notice::HealthChanged(replica, address, cause) => {
            let down = cause.is_some();
            let address = address.map(tracing::field::display);
            let service = replica.service;
            info!(%service, replica = %replica.name, address, down, cause, "health changed");
        }
        Notice::AliasChanged(lookup, cause) => {
            let account = lookup.account.map(tracing::field::display);
            let name = lookup.name;
            match cause {
                Some(cause) => warn!(name, account, "an ALIAS target cannot be resolved: {cause}"),
                None => info!(name, account, "an ALIAS target is resolved again"),
            }
        }
        Notice::HostChanged(lookup, cause) => {
            let account = lookup.account.map(tracing::field::display);
            let name = lookup.name;
            match cause {
                Some(cause) => warn!(
                    name,
                    account, "a replica's host cannot be resolved: {cause}"
                ),
                None => info!(name, account, "a replica's host is resolved again"),
            }
        }
        Notice::SketchTaken => counters.sketch(true),
        Notice::SketchDropped(peer, service, cause) => {
            counters.sketch(false);
            debug!(%service, peer, %cause, "dropped a sketch");
        }
        Notice::PluginRan(succeeded) => counters.plugin_run(succeeded),
        Notice::PluginFailing(service, cause) => {
            warn!(%service, cause, "a plugin failed, so its last good costs stay");
        }
        Notice::ProofUnknown(domain, cause) => {
            warn!(%domain, "cannot check a domain's proof: {cause}")
        }
        Notice::DomainReleased(domain, account) => {
            warn!(%domain, %account, "a domain's proof is gone, so it is released");
        }
        Notice::DrainsNotStored(cause) => {
            error!("cannot store a peer's drains, or delete old ones: {cause}")
        }
    }
}
