use super::PluginUse;
use crate::name::SiteName;
use crate::observed::Imported;
use crate::policy::{Replica, Service};
use crate::time::Timestamp;
use alloc::{sync::Arc, vec::Vec};

/// A stored service.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub service: Arc<Service>,
    /// One for each replica.
    pub lives: Vec<Life>,
    pub plugin: Option<PluginUse>,
    pub latencies: Arc<Imported>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Life {
    /// The catalog version that first added the replica. A later one of the same name is new.
    pub born: u64,
    /// The date on the update that first added it.
    pub since: Timestamp,
    /// The catalog version that last added it.
    pub renewed: u64,
    /// An expired replica keeps its limit and rules, ready for its return.
    pub expired: bool,
}

impl Entry {
    /// The entry for a changed service. `added` says which replicas the change adds anew.
    pub(super) fn succeeding(
        old: Option<&Self>,
        service: Service,
        (version, issued): (u64, Timestamp),
        added: impl Fn(&SiteName) -> bool,
    ) -> Self {
        let life = |Replica { site, .. }: &Replica| match old.and_then(|old| old.life(&site.name)) {
            Some(life) if !added(&site.name) => life,
            Some(life) => Life {
                renewed: version,
                expired: false,
                ..life
            },
            None => Life {
                born: version,
                since: issued,
                renewed: version,
                expired: false,
            },
        };
        let mut latencies = old.map(|old| old.latencies.clone()).unwrap_or_default();
        // A later replica of the same name may stand elsewhere.
        if old.is_some_and(|old| {
            old.replicas()
                .any(|(replica, _)| service.index_of(&replica.site.name).is_err())
        }) {
            Arc::make_mut(&mut latencies)
                .retain(|(_, replica), _| service.index_of(replica).is_ok());
        }
        Self {
            latencies,
            lives: service.replicas.iter().map(life).collect(),
            service: Arc::new(service),
            plugin: old.and_then(|old| old.plugin.clone()),
        }
    }

    pub fn life(&self, replica: &SiteName) -> Option<Life> {
        self.lives
            .get(self.service.index_of(replica).ok()?)
            .copied()
    }

    pub fn replicas(&self) -> impl Iterator<Item = (&Replica, Life)> {
        self.service.replicas.iter().zip(self.lives.iter().copied())
    }
}
