//! Works out which outside names must be resolved for ALIAS records to be answered.
//!
//! An ALIAS may lead through several of the zones that are served here before it leaves them. Each
//! way is followed once, and again only when a zone on it has changed.

use super::dependents::Dependents;
use crate::engine::lookup::{Lookup, Purpose};
use crate::id::{AccountId, ServiceId};
use crate::name::{DomainName, Key};
use crate::snapshot::{ChainEnd, ServedZone, Snapshot};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{format, vec::Vec};
use core::mem;

#[derive(Default)]
pub struct Aliases {
    sources: BTreeMap<Source, Followed>,
    by_name: Dependents<Source>,
    /// The sources to follow again, and the names at and below which any must be.
    stale: BTreeSet<Source>,
    changed_tops: BTreeSet<Key>,
    /// The services with `cname` that answer at an apex, where a CNAME cannot stand.
    at_apexes: BTreeSet<ServiceId>,
    /// The names that are needed, each with a count of the sources that lead to it.
    needed: BTreeMap<OutsideName, usize>,
}

/// A name for a resolver, and the account that it is resolved for. `None` is the operator.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OutsideName {
    pub owner: Option<AccountId>,
    pub name: Key,
}

/// Something that answers with the addresses of other names.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    /// All of an owner's ALIAS records with this target.
    Alias(Option<AccountId>, Key),
    /// A service with `cname`, where it must give its hosts' addresses.
    Hosts(ServiceId),
}

#[derive(Default)]
struct Followed {
    /// How many zones, apexes or other sources have a use for it.
    uses: usize,
    reach: Reach,
}

/// Where a source leads.
#[derive(Default)]
struct Reach {
    /// The names on the way.
    names: BTreeSet<Key>,
    outside: BTreeSet<OutsideName>,
    /// The service with `cname` that an ALIAS ends at.
    service: Option<ServiceId>,
}

impl OutsideName {
    pub fn lookup(&self) -> Lookup {
        Lookup {
            account: self.owner,
            name: self.name.without_dot(),
            purpose: Purpose::Addresses,
        }
    }
}

impl Aliases {
    /// Follows a change to the records at and below `top`.
    pub fn follow_zone(&mut self, top: &Key, old: Option<&ServedZone>, new: Option<&ServedZone>) {
        for source in aliases_only_in(new, old) {
            self.add_use(source);
        }
        for source in aliases_only_in(old, new) {
            self.remove_use(source);
        }
        self.touch(top.clone());
    }

    /// Notes that what answers at or below a name may have changed.
    pub fn touch(&mut self, top: Key) {
        if !self.sources.is_empty() {
            self.changed_tops.insert(top);
        }
    }

    /// Notes whether a service has `cname` and answers at an apex.
    pub fn set_at_apex(&mut self, id: &ServiceId, is_at_apex: bool) {
        match (self.at_apexes.contains(id), is_at_apex) {
            (false, true) => {
                self.at_apexes.insert(id.clone());
                self.add_use(Source::Hosts(id.clone()));
            }
            (true, false) => {
                self.at_apexes.remove(id);
                self.remove_use(Source::Hosts(id.clone()));
            }
            _ => {}
        }
    }

    fn needs(&self, name: &OutsideName) -> bool {
        self.needed.contains_key(name)
    }

    /// Follows again what may have changed. Returns each name that is now needed and was not, or
    /// the reverse, with whether it is.
    pub fn update(
        &mut self,
        snapshot: &Snapshot,
        own_zone: &DomainName,
    ) -> Vec<(OutsideName, bool)> {
        for top in mem::take(&mut self.changed_tops) {
            let sources = self.by_name.within(&top).map(|(_, source)| source.clone());
            self.stale.extend(sources);
        }
        let mut was_needed = BTreeMap::new();
        // Aliases sort first, so a service's hosts are followed after all that use them.
        while let Some(source) = self.stale.pop_first() {
            let Followed { uses, reach: old } = self.sources.remove(&source).unwrap_or_default();
            let new = match uses {
                0 => Reach::default(),
                _ => reach_of(&source, snapshot, own_zone),
            };
            for name in old.outside.symmetric_difference(&new.outside) {
                was_needed.entry(name.clone()).or_insert(self.needs(name));
            }
            self.replace_reach(&source, &old, &new);
            if uses > 0 {
                self.sources.insert(source, Followed { uses, reach: new });
            }
        }
        was_needed.retain(|name, was| *was != self.needs(name));
        was_needed
            .into_iter()
            .map(|(name, was)| (name, !was))
            .collect()
    }

    fn replace_reach(&mut self, source: &Source, old: &Reach, new: &Reach) {
        for name in old.names.difference(&new.names) {
            self.by_name.remove(name, source);
        }
        for name in new.names.difference(&old.names) {
            self.by_name.add(name.clone(), source.clone());
        }
        for name in old.outside.difference(&new.outside) {
            let count = self.needed.remove(name).unwrap_or(0);
            if count > 1 {
                self.needed.insert(name.clone(), count - 1);
            }
        }
        for name in new.outside.difference(&old.outside) {
            *self.needed.entry(name.clone()).or_default() += 1;
        }
        if let Some(id) = &new.service {
            self.add_use(Source::Hosts(id.clone()));
        }
        if let Some(id) = &old.service {
            self.remove_use(Source::Hosts(id.clone()));
        }
    }

    fn add_use(&mut self, source: Source) {
        self.sources.entry(source.clone()).or_default().uses += 1;
        self.stale.insert(source);
    }

    fn remove_use(&mut self, source: Source) {
        if let Some(followed) = self.sources.get_mut(&source) {
            followed.uses -= 1;
            self.stale.insert(source);
        }
    }
}

/// The aliases that one state of a zone has, and the other has not.
fn aliases_only_in(zone: Option<&ServedZone>, other: Option<&ServedZone>) -> Vec<Source> {
    let Some(zone) = zone else {
        return Vec::new();
    };
    let others = other
        .filter(|other| other.owner == zone.owner)
        .map(|other| other.records.alias_targets());
    let targets = zone.records.alias_targets().iter().map(|(name, _)| name);
    targets
        .filter(|target| others.is_none_or(|others| others.get(target.bytes()).is_none()))
        .map(|target| Source::Alias(zone.owner, target.clone()))
        .collect()
}

fn reach_of(source: &Source, snapshot: &Snapshot, own_zone: &DomainName) -> Reach {
    let mut reach = Reach::default();
    match source {
        Source::Alias(owner, target) => {
            let end = reach.add_chain(snapshot, target.clone(), *owner);
            if let ChainEnd::Service(rules, Some(account)) = end
                && rules.service().cname
            {
                let name = rules.service().name.clone();
                reach.service = Some(ServiceId { account, name });
            }
        }
        Source::Hosts(id) => {
            let own_name = Key::from_text(&format!("{id}.{own_zone}"));
            let rules = snapshot.services.get(own_name.bytes());
            let replicas = rules
                .into_iter()
                .flat_map(|rules| &rules.service().replicas);
            for host in replicas.filter_map(|replica| replica.endpoint.host.as_ref()) {
                reach.add_chain(snapshot, host.key(), Some(id.account));
            }
            reach.names.insert(own_name);
        }
    }
    reach
}

impl Reach {
    fn add_chain<'a>(
        &mut self,
        snapshot: &'a Snapshot,
        target: Key,
        owner: Option<AccountId>,
    ) -> ChainEnd<'a> {
        let chain = snapshot.follow(target, owner);
        if let Some(name) = chain.name_to_resolve() {
            self.outside.insert(OutsideName {
                owner: chain.owner,
                name: name.clone(),
            });
        }
        self.names.extend(chain.names);
        chain.end
    }
}
