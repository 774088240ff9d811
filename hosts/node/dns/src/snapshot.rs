use crate::{Tree, Zone};
use donar_core::snapshot::{Key, Names};
use foldhash::HashMap;
use std::sync::Arc;

/// Everything that queries read. It is built aside and swapped in whole.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// The engine's part: the services' rules.
    pub mapping: donar_core::snapshot::Snapshot,
    pub guard: Option<Arc<crate::Guard>>,
    pub labels: Option<Arc<donar_serving::beacon::Labels>>,
    pub(crate) zones: Arc<HashMap<Key, Arc<Zone>>>,
    /// Each account's static records, which stand in for the zone at and below its name.
    pub(crate) accounts: Names<Arc<Tree>>,
}

impl Snapshot {
    /// Of zones with one apex, the last counts.
    pub fn set_zones(&mut self, zones: impl IntoIterator<Item = Arc<Zone>>) {
        self.zones = Arc::new(
            zones
                .into_iter()
                .map(|zone| (zone.tree.top.clone(), zone))
                .collect(),
        );
    }

    pub fn has_account(&self, top: &Key) -> bool {
        self.accounts.get(top.bytes()).is_some()
    }

    pub fn set_account(&mut self, tree: Tree) {
        self.accounts.insert(tree.top.clone(), Arc::new(tree));
    }
}
