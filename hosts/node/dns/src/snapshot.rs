//! The data that DNS queries are answered from: the engine's rules, with zones and keys.

use crate::{AmplificationGuard, Tree, Zone};
use donar_core::name::{Key, Names};
use donar_serving::beacon::Labels;
use foldhash::HashMap;
use std::sync::Arc;

/// Everything that queries read. It is built aside and swapped in whole.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// The engine's part: the services' rules.
    pub mapping: donar_core::snapshot::Snapshot,
    /// Cookies and the rate limit. Without a guard there are neither.
    pub guard: Option<Arc<AmplificationGuard>>,
    /// What checks the labels in beacons' names.
    pub labels: Option<Arc<Labels>>,
    /// Each zone, by its apex.
    pub(crate) zones: Arc<HashMap<Key, Arc<Zone>>>,
    /// Each account's static records, which stand in for the zone at and below its name.
    pub(crate) accounts: Names<Arc<Tree>>,
}

impl Snapshot {
    /// Replaces all zones. Of zones with one apex, the last counts.
    pub fn set_zones(&mut self, zones: impl IntoIterator<Item = Arc<Zone>>) {
        let by_apex = zones.into_iter().map(|zone| (zone.tree.top.clone(), zone));
        self.zones = Arc::new(by_apex.collect());
    }

    /// Whether the account with this name has its records here.
    pub fn has_account(&self, top: &Key) -> bool {
        self.accounts.get(top.bytes()).is_some()
    }

    /// Adds or replaces one account's records.
    pub fn set_account(&mut self, tree: Tree) {
        self.accounts.insert(tree.top.clone(), Arc::new(tree));
    }
}
