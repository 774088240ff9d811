//! The zones that a node serves: the operator's, accounts' own, and those made for domains.

use crate::id::AccountId;
use crate::name::{Key, Names};
use crate::plan::Family;
use crate::zone::{RecordSet, Zone, kind};
use alloc::{sync::Arc, vec::Vec};
use core::net::IpAddr;

/// A zone, and whose it is.
pub struct ServedZone {
    /// Its records. Without an SOA record, it stands for a zone that could not be loaded.
    pub records: Zone,
    /// `None` for the operator.
    pub owner: Option<AccountId>,
}

impl ServedZone {
    /// Its SOA record.
    pub fn soa(&self) -> Option<&RecordSet> {
        self.records.records(self.records.apex().bytes(), kind::SOA)
    }
}

/// What a resolver last gave for the target of an ALIAS record.
#[derive(Clone, Debug, PartialEq)]
pub struct Resolved {
    /// Its addresses, of both families.
    pub addresses: Vec<IpAddr>,
    /// For how many seconds they may be cached.
    pub ttl: u32,
    /// The family for which the latest lookup failed, so that a lack of addresses means nothing.
    pub unanswered: Option<Family>,
}

/// The part of a snapshot that a service's rounds leave alone.
#[derive(Clone, Default)]
pub struct Zones {
    pub(crate) by_apex: Names<Arc<ServedZone>>,
    /// Each account's static records, which stand in for the node's zone at and below its name.
    pub(crate) accounts: Names<Arc<ServedZone>>,
    /// The names between services' names and their zones' apexes, each with a count of those below
    /// it. They exist though they may have no records.
    pub(crate) non_terminals: Names<usize>,
    /// The outside names that ALIAS records lead to. Accounts and the operator each have their own
    /// results, since only accounts are kept from private addresses.
    pub(crate) resolved: Names<Vec<(Option<AccountId>, Resolved)>>,
}

impl Zones {
    /// Adds a zone, in place of any other with its apex.
    pub fn insert(&mut self, records: Zone, owner: Option<AccountId>) {
        let apex = records.apex().clone();
        let zone = ServedZone { records, owner };
        self.by_apex.insert(apex, Arc::new(zone));
    }

    pub(crate) fn remove(&mut self, apex: &Key) {
        self.by_apex.remove(apex);
    }

    /// Notes that a service's name has left the zone with one apex, and is in that with another.
    pub(crate) fn move_service_name(&mut self, name: &Key, from: Option<&Key>, to: Option<&Key>) {
        for above in to.into_iter().flat_map(|apex| between(name, apex)) {
            self.non_terminals.count_up(above);
        }
        for above in from.into_iter().flat_map(|apex| between(name, apex)) {
            self.non_terminals.count_down(above);
        }
    }

    /// Sets or removes what has been resolved for one owner.
    pub(crate) fn set_resolved(
        &mut self,
        name: &Key,
        owner: Option<AccountId>,
        resolved: Option<Resolved>,
    ) {
        let mut results = self.resolved.remove(name).unwrap_or_default();
        results.retain(|(other, _)| *other != owner);
        results.extend(resolved.map(|resolved| (owner, resolved)));
        if !results.is_empty() {
            self.resolved.insert(name.clone(), results);
        }
    }

    /// What a resolver has given for a name that one of `owner`'s aliases leads to.
    pub fn resolved(&self, name: &Key, owner: Option<AccountId>) -> Option<&Resolved> {
        let results = self.resolved.get(name.bytes())?;
        let (_, resolved) = results.iter().find(|(other, _)| *other == owner)?;
        Some(resolved)
    }

    /// Adds or replaces the records at and below an account's own name.
    pub fn insert_account(&mut self, records: Zone, account: AccountId) {
        let name = records.apex().clone();
        let owner = Some(account);
        self.accounts
            .insert(name, Arc::new(ServedZone { records, owner }));
    }

    /// The zone with this apex.
    pub fn at(&self, apex: &[u8]) -> Option<&ServedZone> {
        self.by_apex.get(apex).map(Arc::as_ref)
    }

    /// The zone that holds a name: the closest one at or above it.
    pub fn holding(&self, name: &Key) -> Option<&ServedZone> {
        name.ancestry().find_map(|apex| self.at(apex))
    }

    /// Whether this is an account's own name, below the node's zone.
    pub fn is_account(&self, name: &[u8]) -> bool {
        self.accounts.get(name).is_some()
    }
}

/// The names above `name` and below `apex`.
fn between<'a>(name: &'a Key, apex: &Key) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let apex_bytes = apex.bytes().len();
    name.ancestry()
        .skip(1)
        .take_while(move |above| above.len() > apex_bytes)
}
