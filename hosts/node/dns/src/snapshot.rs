//! The data that DNS queries are answered from: the engine's rules and zones, with the node's keys.

use crate::AmplificationGuard;
use crate::recent_picks::RecentPicks;
use donar_core::snapshot::Zones;
use donar_core::zone::Zone;
use donar_serving::beacon::Labels;
use std::sync::Arc;

/// Everything that queries read. It is built aside and swapped in whole.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// The engine's part: the zones, and the services' rules.
    pub mapping: donar_core::snapshot::Snapshot,
    /// Cookies and the rate limit. Without a guard there are neither.
    pub guard: Option<Arc<AmplificationGuard>>,
    /// What checks the labels in beacons' names.
    pub labels: Option<Arc<Labels>>,
    pub(crate) recent_picks: Arc<RecentPicks>,
}

impl Snapshot {
    /// Serves just these zones, as the operator's. It is for a server that has no engine.
    pub fn set_zones(&mut self, zones: impl IntoIterator<Item = Zone>) {
        let mut served = Zones::default();
        for zone in zones {
            served.insert(zone, None);
        }
        self.mapping.zones = Arc::new(served);
    }
}
