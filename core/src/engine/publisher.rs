//! Builds the next snapshot aside, as services' rules and names change.

use super::nodes::NodeChoice;
use crate::geo::Atlas;
use crate::id::ServiceId;
use crate::name::{DomainName, Key};
use crate::plan::Rules;
use crate::snapshot::{Snapshot, Zones};
use alloc::{collections::BTreeMap, sync::Arc, vec::Vec};

#[derive(Default)]
pub(super) struct Publisher {
    snapshot: Snapshot,
    /// The names that each service has in it.
    keys: BTreeMap<ServiceId, Vec<Key>>,
    has_changed: bool,
}

impl Publisher {
    /// Takes a service out from under all of its names.
    pub fn withdraw(&mut self, service: &ServiceId) {
        for key in self.keys.remove(service).unwrap_or_default() {
            self.snapshot.services.remove(&key);
            self.has_changed = true;
        }
    }

    /// Puts a service that was withdrawn, or is new, under these names.
    pub fn add(&mut self, service: ServiceId, keys: Vec<Key>, rules: Rules) {
        let rules = Arc::new(rules);
        for key in &keys {
            self.snapshot.services.insert(key.clone(), rules.clone());
        }
        self.keys.insert(service, keys);
        self.has_changed = true;
    }

    pub fn set_nodes(&mut self, choice: &NodeChoice, zone: &DomainName) {
        let zone = Key::from_text(zone.as_str());
        self.snapshot.front_ends = choice.front_ends.clone();
        self.snapshot.low_level = choice.low_level.clone().map(|rules| (zone, rules));
        self.has_changed = true;
    }

    /// Has a snapshot go out, since the zones have changed.
    pub fn touch(&mut self) {
        self.has_changed = true;
    }

    /// The next snapshot as it stands, with the zones that it was last given.
    pub fn next_snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// The next snapshot as it stands, with these zones.
    pub fn with_zones(&mut self, zones: &Arc<Zones>) -> &Snapshot {
        self.snapshot.zones = zones.clone();
        &self.snapshot
    }

    /// The snapshot, if it has changed since the last call.
    pub fn poll(&mut self, atlas: &Arc<Atlas>, zones: &Arc<Zones>) -> Option<Snapshot> {
        if !self.has_changed {
            return None;
        }
        self.has_changed = false;
        self.snapshot.atlas = Some(atlas.clone());
        Some(self.with_zones(zones).clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{endpoint, service, service_id};
    use crate::plan::{Inputs, Planner};

    #[test]
    fn a_published_snapshot_is_left_as_it_is_by_later_changes() {
        let atlas = Arc::default();
        let zones = Arc::default();
        let key = Key::from_text("www.test");
        let rules = Planner::new(
            1,
            0,
            Inputs::new(Arc::new(service([endpoint("a")])), Arc::default()),
        )
        .rules();
        let mut publisher = Publisher::default();
        publisher.add(service_id(), vec![key.clone()], rules);
        let first = publisher.poll(&atlas, &zones).unwrap();
        assert!(publisher.poll(&atlas, &zones).is_none());
        publisher.withdraw(&service_id());
        assert!(
            publisher
                .poll(&atlas, &zones)
                .unwrap()
                .services
                .get(key.bytes())
                .is_none()
        );
        assert!(first.services.get(key.bytes()).is_some());
    }
}
