//! What queries read: the zones, and every service's rules by name.
//!
//! The engine builds a snapshot aside, and its host swaps it in whole, so a query never waits.

mod chain;
mod find;
mod made;
mod zones;

pub use chain::{Chain, ChainEnd, LONGEST_CHAIN};
pub use find::{Entry, Found};
pub(crate) use made::{add_proof, domain_zone};
pub use made::{minimal_zone, records_below};
pub use zones::{Resolved, ServedZone, Zones};

use crate::geo::Atlas;
use crate::name::{Key, Names};
use crate::plan::{Pick, Rules};
use alloc::sync::Arc;

/// How one node maps clients, at one moment.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// Each service's rules, under every name that it answers to.
    pub services: Names<Arc<Rules>>,
    /// The static records.
    pub zones: Arc<Zones>,
    /// The regions that the rules locate clients in.
    pub atlas: Option<Arc<Atlas>>,
    /// Picks a node, for the services that nodes serve by HTTP.
    pub front_ends: Option<Arc<Rules>>,
    /// If the mesh has two levels: its zone, and what picks the nodes to refer to.
    pub low_level: Option<(Key, Arc<Rules>)>,
}

impl Snapshot {
    /// The rules that give a service's addresses in DNS.
    #[inline]
    pub fn addresses_for<'a>(&'a self, service: &'a Rules) -> Option<&'a Rules> {
        if service.service().http.is_some() {
            self.front_ends.as_deref()
        } else {
            Some(service)
        }
    }
}

/// The TTL of a service's DNS answer. The pick of a node for an HTTP service is not that service's
/// own, and neither is its TTL.
#[inline]
pub fn ttl_of(service: &Rules, pick: &Pick<'_>) -> u32 {
    if pick.record.planner == service.planner() {
        pick.ttl
    } else {
        service.service().ttl
    }
}
