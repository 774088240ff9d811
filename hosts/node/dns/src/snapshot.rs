use crate::names::Names;
use crate::{Key, Tree, Zone};
use donar_core::plan::{Pick, Rules};
use foldhash::HashMap;
use std::sync::Arc;

/// Everything that queries read. It is built aside and swapped in whole.
#[derive(Clone, Default)]
pub struct Snapshot {
    pub services: Names<Arc<Rules>>,
    pub atlas: Option<Arc<donar_core::geo::Atlas>>,
    /// Picks a node, for the services that nodes serve by HTTP.
    pub front_ends: Option<Arc<Rules>>,
    /// If the mesh has two levels: its zone, and what picks the nodes to refer to.
    pub low_level: Option<(Key, Arc<Rules>)>,
    pub guard: Option<Arc<crate::Guard>>,
    pub labels: Option<Arc<crate::beacon::Labels>>,
    pub(crate) zones: Arc<HashMap<Key, Arc<Zone>>>,
    /// Each account's static records, which stand in for the zone at and below its name.
    pub(crate) accounts: Names<Arc<Tree>>,
}

impl Snapshot {
    /// The rules that give a service's addresses.
    #[inline]
    pub(crate) fn addresses_for<'a>(&'a self, service: &'a Rules) -> Option<&'a Rules> {
        if service.service().http.is_some() { self.front_ends.as_deref() } else { Some(service) }
    }

    /// Of zones with one apex, the last counts.
    pub fn set_zones(&mut self, zones: impl IntoIterator<Item = Arc<Zone>>) {
        self.zones = Arc::new(zones.into_iter().map(|zone| (zone.tree.top.clone(), zone)).collect());
    }

    pub fn has_account(&self, top: &Key) -> bool {
        self.accounts.get(top.bytes()).is_some()
    }

    pub fn set_account(&mut self, tree: Tree) {
        self.accounts.insert(tree.top.clone(), Arc::new(tree));
    }
}

/// The pick of a node for an HTTP service is not that service's own.
#[inline]
pub(crate) fn ttl_of(service: &Rules, pick: &Pick<'_>) -> u32 {
    if pick.sighting.planner == service.planner() { pick.ttl } else { service.service().ttl }
}
