//! One account's zones, and the names in them at which its services answer.
//!
//! The two must agree: each name lies in a zone, and no record there takes its place. So a change
//! to either is checked against the other.

use super::ZoneEntry;
use super::clashes::{NameUse, check_name, gained_names};
use crate::limits::{MIB, ZoneLimits};
use crate::name::tree::{at_or_above, at_or_below};
use crate::name::{HostName, Key};
use crate::policy::Service;
use crate::zone::{RecordEdit, Zone, kind};
use crate::{Invalid, invalid, require};
use alloc::collections::{BTreeMap, BTreeSet};

/// The zones of one account.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Zones {
    entries: BTreeMap<Key, ZoneEntry>,
    /// The estimated memory of all entries.
    bytes: u64,
    /// The targets of ALIAS records, summed over all entries.
    alias_targets: usize,
    /// The `names` of all services. They follow from the services, so they are not stored.
    names: BTreeMap<Key, NameUse>,
}

impl Zones {
    /// Every zone, in canonical order of name.
    pub fn iter(&self) -> impl Iterator<Item = &ZoneEntry> {
        self.entries.values()
    }

    /// How many zones there are.
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// The zone of that name.
    pub fn get(&self, apex: &Key) -> Option<&ZoneEntry> {
        self.entries.get(apex)
    }

    /// The zone of that name, or an error to show the customer.
    pub fn entry(&self, apex: &Key) -> Result<&ZoneEntry, Invalid> {
        self.get(apex)
            .ok_or_else(|| invalid!("this account has no zone {apex}"))
    }

    /// The zone that holds a name's records of one type: the closest at or above it. A zone's DS
    /// records belong to its parent.
    pub fn holding(&self, name: &Key, kind: u16) -> Option<&ZoneEntry> {
        let is_holder = |(apex, _): &(&Key, &ZoneEntry)| kind != kind::DS || *apex != name;
        let (_, entry) = at_or_above(&self.entries, name).find(is_holder)?;
        Some(entry)
    }

    /// The names of the zones at and below a name.
    pub fn within(&self, name: &Key) -> impl Iterator<Item = &Key> {
        at_or_below(&self.entries, name).map(|(apex, _)| apex)
    }

    /// Adds or replaces a zone without any check, as one that was stored before.
    pub(crate) fn insert(&mut self, entry: ZoneEntry) {
        let apex = entry.zone().apex().clone();
        self.take(&apex);
        self.bytes += entry.bytes();
        self.alias_targets += entry.alias_targets();
        self.entries.insert(apex, entry);
    }

    /// Takes a zone out without any check.
    pub(crate) fn take(&mut self, apex: &Key) -> Option<ZoneEntry> {
        let entry = self.entries.remove(apex)?;
        self.bytes -= entry.bytes();
        self.alias_targets -= entry.alias_targets();
        Some(entry)
    }

    /// Refuses a zone that would be one too many.
    pub(super) fn check_count(&self, apex: &Key, limits: &ZoneLimits) -> Result<(), Invalid> {
        let most = limits.zones_per_account;
        require!(
            self.entries.contains_key(apex) || self.count() < most,
            "an account may have at most {most} zones"
        );
        Ok(())
    }

    /// Creates or replaces a zone.
    pub(super) fn import(&mut self, entry: ZoneEntry, limits: &ZoneLimits) -> Result<(), Invalid> {
        let zone = entry.zone();
        let apex = zone.apex();
        require!(zone.serial().is_some(), "zone {apex} has no SOA record");
        self.check_count(apex, limits)?;
        self.check_names_in(zone, at_or_below(&self.names, apex))?;
        self.replace(entry, limits)
    }

    /// Changes a zone's records of one name and type.
    pub(super) fn edit(
        &mut self,
        apex: &Key,
        name: &Key,
        kind: u16,
        edit: &RecordEdit,
        limits: &ZoneLimits,
    ) -> Result<(), Invalid> {
        let mut entry = self.entry(apex)?.clone();
        entry.edit(name, kind, edit, limits)?;
        if matches!(kind, kind::NS | kind::DNAME) {
            self.check_names_in(entry.zone(), at_or_below(&self.names, name))?;
        } else {
            self.check_names_in(entry.zone(), self.names.get_key_value(name).into_iter())?;
        }
        self.replace(entry, limits)
    }

    /// Removes a zone, unless a service's name would be left without one that can hold it.
    pub(super) fn remove(&mut self, apex: &Key) -> Result<(), Invalid> {
        self.entry(apex)?;
        let parent = at_or_above(&self.entries, apex).nth(1);
        for (name, used) in at_or_below(&self.names, apex) {
            let fits_parent =
                || parent.is_some_and(|(_, parent)| check_name(parent.zone(), name, used).is_ok());
            require!(
                self.is_in_child_of(apex, name) || fits_parent(),
                "service {} answers at {name}, so zone {apex} cannot be removed",
                used.service
            );
        }
        self.take(apex);
        Ok(())
    }

    fn replace(&mut self, mut entry: ZoneEntry, limits: &ZoneLimits) -> Result<(), Invalid> {
        let old = self.get(entry.zone().apex());
        let bytes = self.bytes - old.map_or(0, ZoneEntry::bytes) + entry.bytes();
        require!(
            bytes <= limits.bytes_per_account.max(self.bytes),
            "an account's zones may take {} MiB in all",
            limits.bytes_per_account / MIB
        );
        let others = self.alias_targets - old.map_or(0, ZoneEntry::alias_targets);
        let most = limits.alias_targets_per_account;
        require!(
            others + entry.alias_targets() <= most.max(self.alias_targets),
            "an account's zones may have ALIAS records for at most {most} targets"
        );
        if let Some(old) = old {
            entry.succeed(old);
        }
        self.insert(entry);
        Ok(())
    }

    /// Checks those of these names that a new state of a zone would hold.
    fn check_names_in<'a>(
        &self,
        zone: &Zone,
        names: impl Iterator<Item = (&'a Key, &'a NameUse)>,
    ) -> Result<(), Invalid> {
        for (name, used) in names.filter(|(name, _)| !self.is_in_child_of(zone.apex(), name)) {
            check_name(zone, name, used)?;
        }
        Ok(())
    }

    /// Whether a name within `apex` lies in another zone that is further down.
    fn is_in_child_of(&self, apex: &Key, name: &Key) -> bool {
        let closest = at_or_above(&self.entries, name).next();
        closest.is_some_and(|(other, _)| other != apex && other.is_within(apex))
    }

    /// Checks the names of a service that is to take the place of `old`.
    pub(super) fn check_service(
        &self,
        old: Option<&Service>,
        new: &Service,
    ) -> Result<(), Invalid> {
        let used = NameUse::by(new);
        for host in gained_names(old, Some(new)) {
            let name = host.key();
            if let Some(other) = self.names.get(&name) {
                require!(
                    other.service == new.name,
                    "services {} and {} cannot both answer at {host}",
                    new.name,
                    other.service
                );
            }
            let Some((_, entry)) = at_or_above(&self.entries, &name).next() else {
                return Err(invalid!(
                    "names: {host} lies in none of this account's zones; import its zone first"
                ));
            };
            check_name(entry.zone(), &name, &used)?;
        }
        Ok(())
    }

    /// The zones whose names change when one state of a service follows another.
    pub(super) fn renamed(&self, old: Option<&Service>, new: Option<&Service>) -> BTreeSet<Key> {
        let zone_of = |host: &HostName| {
            let (apex, _) = at_or_above(&self.entries, &host.key()).next()?;
            Some(apex.clone())
        };
        let gained = gained_names(old, new).into_iter();
        let lost = gained_names(new, old);
        gained.chain(lost).filter_map(zone_of).collect()
    }

    /// Follows a change to a service, which has been checked.
    pub(super) fn follow_service(&mut self, old: Option<&Service>, new: Option<&Service>) {
        for apex in self.renamed(old, new) {
            if let Some(entry) = self.entries.get_mut(&apex) {
                entry.raise_serial();
            }
        }
        for host in gained_names(new, old) {
            self.names.remove(&host.key());
        }
        if let Some(service) = new {
            self.add_names(service, gained_names(old, new));
        }
    }

    /// Notes that a service answers at these names.
    pub(super) fn add_names<'a>(
        &mut self,
        service: &Service,
        hosts: impl IntoIterator<Item = &'a HostName>,
    ) {
        for host in hosts {
            self.names.insert(host.key(), NameUse::by(service));
        }
    }
}
