//! Decides which zone is served at each apex.
//!
//! The operator's zone comes first, then an account's zone, and then one that is made for a
//! validated domain. A change lays out only the apexes that it concerns.

use crate::catalog::Records;
use crate::id::AccountId;
use crate::name::Key;
use crate::name::tree::{at_or_above, at_or_below, overlapping};
use crate::snapshot::{ServedZone, add_proof, domain_zone};
use crate::zone::Zone;
use alloc::{collections::BTreeMap, sync::Arc, vec::Vec};

/// All that could be served, by apex.
pub struct Layout {
    /// The apex of the node's own zone.
    own_apex: Key,
    operator_zones: BTreeMap<Key, Zone>,
    account_zones: BTreeMap<Key, (AccountId, Arc<Zone>)>,
    domains: BTreeMap<Key, (AccountId, Arc<Records>)>,
}

impl Layout {
    pub fn new(own_apex: Key) -> Self {
        Self {
            own_apex,
            operator_zones: BTreeMap::new(),
            account_zones: BTreeMap::new(),
            domains: BTreeMap::new(),
        }
    }

    /// Replaces the operator's zones. Returns the apexes to lay out again.
    pub fn set_operator_zones(&mut self, zones: Vec<Zone>) -> Vec<Key> {
        let mut apexes: Vec<Key> = self.operator_zones.keys().cloned().collect();
        self.operator_zones.clear();
        for zone in zones {
            apexes.push(zone.apex().clone());
            self.operator_zones.insert(zone.apex().clone(), zone);
        }
        let zones_below = |top| at_or_below(&self.account_zones, top);
        let below = apexes.iter().flat_map(zones_below);
        let below: Vec<Key> = below.map(|(apex, _)| apex.clone()).collect();
        apexes.extend(below);
        // Domains take their name servers from the operator's zones.
        apexes.extend(self.domains.keys().cloned());
        apexes.sort_unstable();
        apexes.dedup();
        apexes
    }

    /// Follows an account's zone. One that has passed to another account is left with that one.
    pub fn set_account_zone(&mut self, apex: &Key, account: AccountId, zone: Option<Arc<Zone>>) {
        set_holding(&mut self.account_zones, apex, account, zone);
    }

    /// Follows a domain, and the static records that it serves.
    pub fn set_domain(&mut self, name: &Key, account: AccountId, records: Option<Arc<Records>>) {
        set_holding(&mut self.domains, name, account, records);
    }

    /// The zone to serve at this apex, if any.
    pub fn zone_at(&self, apex: &Key) -> Option<ServedZone> {
        if let Some(zone) = self.operator_zones.get::<Key>(apex) {
            return Some(ServedZone {
                records: zone.clone(),
                owner: None,
            });
        }
        let (account, mut records) = self.account_zone(apex).or_else(|| self.domain_zone(apex))?;
        add_proof(&mut records, account, &self.own_apex);
        Some(ServedZone {
            records,
            owner: Some(account),
        })
    }

    fn account_zone(&self, apex: &Key) -> Option<(AccountId, Zone)> {
        let (account, zone) = self.account_zones.get::<Key>(apex)?;
        (!self.is_within_the_operators(apex)).then(|| (*account, Zone::clone(zone)))
    }

    fn domain_zone(&self, name: &Key) -> Option<(AccountId, Zone)> {
        let (account, records) = self.domains.get::<Key>(name)?;
        let own = self.operator_zones.get::<Key>(&self.own_apex)?;
        (!self.overlaps_the_operators(name)).then(|| (*account, domain_zone(name, records, own)))
    }

    /// Whether an account has a zone with this apex.
    pub fn has_account_zone(&self, apex: &Key) -> bool {
        self.account_zones.contains_key::<Key>(apex)
    }

    /// Whether a name lies in a domain that serves its account's services.
    pub fn is_in_a_domain(&self, name: &Key) -> bool {
        at_or_above(&self.domains, name).next().is_some()
    }

    /// Whether a name lies within one of the operator's zones, or has one below it.
    pub fn overlaps_the_operators(&self, name: &Key) -> bool {
        overlapping(&self.operator_zones, name).next().is_some()
    }

    fn is_within_the_operators(&self, name: &Key) -> bool {
        at_or_above(&self.operator_zones, name).next().is_some()
    }
}

/// Sets what an account has at a name, or with `None` removes that if it is still the account's.
fn set_holding<T>(
    holdings: &mut BTreeMap<Key, (AccountId, T)>,
    name: &Key,
    account: AccountId,
    value: Option<T>,
) {
    let holder = holdings.get::<Key>(name).map(|(holder, _)| *holder);
    if let Some(value) = value {
        holdings.insert(name.clone(), (account, value));
    } else if holder == Some(account) {
        holdings.remove::<Key>(name);
    }
}
