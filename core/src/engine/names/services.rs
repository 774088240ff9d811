//! Which of the `names` in services' policies are served.
//!
//! A name is served while the zone that holds it is its account's, and has not delegated it. That is
//! settled here and not for each query, so that a query needs only one look-up.

use super::dependents::Dependents;
use crate::id::{AccountId, ServiceId};
use crate::name::Key;
use crate::snapshot::Zones;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

#[derive(Default)]
pub struct ServiceNames {
    /// Each service's names. One that is served has the apex of its zone.
    by_service: BTreeMap<ServiceId, BTreeMap<Key, Option<Key>>>,
    by_name: Dependents<ServiceId>,
}

impl ServiceNames {
    /// Follows a service's policy. Returns the other services that ask for a name that it gave up.
    pub fn follow(
        &mut self,
        id: &ServiceId,
        names: BTreeSet<Key>,
        zones: &mut Zones,
    ) -> BTreeSet<ServiceId> {
        let mut heirs = BTreeSet::new();
        let mut kept = self.by_service.remove(id).unwrap_or_default();
        for (name, apex) in kept.extract_if(.., |name, _| !names.contains(name)) {
            zones.move_service_name(&name, apex.as_ref(), None);
            self.by_name.remove(&name, id);
            heirs.extend(self.by_name.of(&name).cloned());
        }
        for name in names {
            kept.entry(name).or_insert_with_key(|name| {
                let apex = serving_apex(zones, id.account, name);
                zones.move_service_name(name, None, apex.as_ref());
                self.by_name.add(name.clone(), id.clone());
                apex
            });
        }
        if !kept.is_empty() {
            self.by_service.insert(id.clone(), kept);
        }
        heirs
    }

    /// Follows a change to the zone with this apex. Returns the services whose names have changed.
    pub fn follow_zone(&mut self, apex: &Key, zones: &mut Zones) -> Vec<ServiceId> {
        let mut renamed = Vec::new();
        for (name, id) in self.by_name.within(apex) {
            let names = self.by_service.get_mut(id);
            let Some(known) = names.and_then(|names| names.get_mut(name)) else {
                continue;
            };
            let latest = serving_apex(zones, id.account, name);
            if *known != latest {
                zones.move_service_name(name, known.as_ref(), latest.as_ref());
                *known = latest;
                renamed.push(id.clone());
            }
        }
        renamed
    }

    /// The apexes of the zones in which a service has names.
    pub fn apexes(&self, id: &ServiceId) -> impl Iterator<Item = &Key> {
        let names = self.by_service.get(id).into_iter().flatten();
        names.filter_map(|(_, apex)| apex.as_ref())
    }

    /// Those of a service's names that are served.
    pub fn served(&self, id: &ServiceId) -> impl Iterator<Item = &Key> {
        let names = self.by_service.get(id).into_iter().flatten();
        names.filter_map(|(name, apex)| apex.as_ref().and(Some(name)))
    }
}

/// The apex of the zone in which an account's service may answer at this name, if there is one.
fn serving_apex(zones: &Zones, account: AccountId, name: &Key) -> Option<Key> {
    let zone = zones.holding(name)?;
    let is_served = zone.owner == Some(account) && zone.records.hiding(name).is_none();
    is_served.then(|| zone.records.apex().clone())
}
