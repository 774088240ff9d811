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
