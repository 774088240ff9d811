//! The zones that the node serves, and the names at which each service answers in them.
//!
//! Each account has its own name below the node's zone, and may have domains and zones. `layout`
//! says which zone is served at an apex, and `services` which of the services' `names` are served.
//! `aliases` finds the outside names that ALIAS records lead to.

#[cfg(test)]
mod alias_tests;
mod aliases;
mod dependents;
mod layout;
mod services;
#[cfg(test)]
mod tests;

pub(super) use aliases::OutsideName;

use super::changes::StoredAccount;
use crate::id::{AccountId, ServiceId};
use crate::name::{DomainName, HostName, Key};
use crate::policy::Service;
use crate::snapshot::{Resolved, Snapshot, Zones, records_below};
use crate::zone::{Zone, kind};
use aliases::Aliases;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{format, string::String, sync::Arc, vec, vec::Vec};
use layout::Layout;
use services::ServiceNames;

/// The service that answers at a domain's own name, unless the account says otherwise.
const DEFAULT_APEX_SERVICE: &str = "www";

pub(super) struct AccountNames {
    zone: DomainName,
    accounts: BTreeMap<AccountId, StoredAccount>,
    layout: Layout,
    services: ServiceNames,
    aliases: Aliases,
    /// The zones of the next snapshot.
    served: Arc<Zones>,
}

/// The services whose names may have changed, and which must be published again.
#[derive(Default)]
#[must_use]
pub(super) struct Renamed {
    /// All the services of these accounts.
    pub accounts: BTreeSet<AccountId>,
    pub services: BTreeSet<ServiceId>,
}

impl AccountNames {
    pub fn new(zone: DomainName) -> Self {
        Self {
            layout: Layout::new(zone.key()),
            zone,
            accounts: BTreeMap::new(),
            services: ServiceNames::default(),
            aliases: Aliases::default(),
            served: Arc::default(),
        }
    }

    pub fn zone(&self) -> &DomainName {
        &self.zone
    }

    pub fn served(&self) -> &Arc<Zones> {
        &self.served
    }

    /// A service's name below the node's zone.
    pub fn full_name(&self, service: &ServiceId) -> String {
        format!("{service}.{}", self.zone)
    }

    /// An account's own name.
    fn name_of(&self, account: AccountId) -> Key {
        Key::from_text(&format!("{account}.{}", self.zone))
    }

    pub fn knows(&self, account: AccountId) -> bool {
        self.accounts.contains_key(&account)
    }

    pub fn overlaps_the_operators(&self, name: &Key) -> bool {
        self.layout.overlaps_the_operators(name)
    }

    /// Follows a change to an account's static records or domains.
    pub fn follow(&mut self, id: AccountId, account: StoredAccount) -> Renamed {
        let earlier = self.accounts.remove(&id).unwrap_or_default();
        let mut renamed = Renamed::default();
        for domain in account.domains.keys() {
            if !earlier.domains.contains_key(domain) {
                self.take_from_last_owners(domain, &mut renamed);
            }
        }
        let domains: BTreeSet<&DomainName> = earlier
            .domains
            .keys()
            .chain(account.domains.keys())
            .collect();
        for domain in domains {
            let is_held = account.domains.contains_key(domain);
            let records = is_held.then(|| account.records.clone());
            self.layout.set_domain(&domain.key(), id, records);
            self.lay_out(&domain.key(), &mut renamed);
            renamed.accounts.insert(id);
        }
        let own_name = self.name_of(id);
        let served = Arc::make_mut(&mut self.served);
        let old = served.accounts.get(own_name.bytes()).cloned();
        served.insert_account(records_below(&own_name, &account.records), id);
        let new = served.accounts.get(own_name.bytes());
        self.aliases
            .follow_zone(&own_name, old.as_deref(), new.map(Arc::as_ref));
        self.accounts.insert(id, account);
        renamed
    }

    /// No two domains in the catalog overlap, so any that does has been released, though its
    /// owner's turn to follow that may be yet to come.
    fn take_from_last_owners(&mut self, domain: &DomainName, renamed: &mut Renamed) {
        let mut released = Vec::new();
        for (id, account) in &mut self.accounts {
            let overlapping = account.domains.extract_if(.., |held, _| {
                held.is_within(domain) || domain.is_within(held)
            });
            released.extend(overlapping.map(|(held, _)| (*id, held.key())));
        }
        for (last_owner, name) in released {
            self.layout.set_domain(&name, last_owner, None);
            self.lay_out(&name, renamed);
            renamed.accounts.insert(last_owner);
        }
    }

    /// Follows a change to one of an account's zones. `None` is for one that is no longer served.
    pub fn follow_zone(
        &mut self,
        account: AccountId,
        apex: &Key,
        zone: Option<Arc<Zone>>,
    ) -> Renamed {
        let mut renamed = Renamed::default();
        let was_there = self.layout.has_account_zone(apex);
        self.layout.set_account_zone(apex, account, zone);
        self.lay_out(apex, &mut renamed);
        // A zone takes the place of the names that services have by way of a domain.
        if was_there != self.layout.has_account_zone(apex) && self.layout.is_in_a_domain(apex) {
            renamed.accounts.insert(account);
        }
        renamed
    }

    /// Follows the operator's zones. Of two with one apex, the last counts.
    pub fn set_operator_zones(&mut self, zones: Vec<Zone>) -> Renamed {
        let mut renamed = Renamed::default();
        for apex in self.layout.set_operator_zones(zones) {
            self.lay_out(&apex, &mut renamed);
        }
        let owners = self
            .accounts
            .iter()
            .filter(|(_, account)| !account.domains.is_empty());
        renamed.accounts.extend(owners.map(|(id, _)| *id));
        renamed
    }

    /// Follows the `names` in a service's policy.
    pub fn follow_service(&mut self, id: &ServiceId, names: &[HostName]) -> Renamed {
        let names = names.iter().map(HostName::key).collect();
        self.touch_zones_of(id);
        let heirs = self
            .services
            .follow(id, names, Arc::make_mut(&mut self.served));
        self.touch_zones_of(id);
        // A service that stays is asked about this again when it is published.
        self.aliases.set_at_apex(id, false);
        Renamed {
            accounts: BTreeSet::new(),
            services: heirs,
        }
    }

    /// Has the aliases followed again that lead into a zone where this service answers.
    fn touch_zones_of(&mut self, id: &ServiceId) {
        let account = self.accounts.get(&id.account);
        let domains = account
            .into_iter()
            .flat_map(|account| account.domains.keys());
        let own_name = self.name_of(id.account);
        let apexes = self.services.apexes(id).cloned();
        for top in apexes.chain(domains.map(DomainName::key)).chain([own_name]) {
            self.aliases.touch(top);
        }
    }

    /// Notes the names under which a service is published.
    pub fn follow_keys(&mut self, id: &ServiceId, policy: &Service, keys: &[Key]) {
        let is_apex = |key: &Key| self.served.at(key.bytes()).is_some();
        let needs_addresses = policy.cname && keys.iter().any(is_apex);
        self.aliases.set_at_apex(id, needs_addresses);
    }

    /// Follows the aliases in a snapshot. Returns each outside name that is now needed and was not,
    /// or the reverse, with whether it is.
    pub fn update_aliases(&mut self, snapshot: &Snapshot) -> Vec<(OutsideName, bool)> {
        self.aliases.update(snapshot, &self.zone)
    }

    /// Serves what a resolver has given for a name, or nothing. Returns whether that is a change.
    pub fn set_resolved(&mut self, outside: &OutsideName, resolved: Option<Resolved>) -> bool {
        let OutsideName { owner, name } = outside;
        if self.served.resolved(name, *owner) == resolved.as_ref() {
            return false;
        }
        Arc::make_mut(&mut self.served).set_resolved(name, *owner, resolved);
        true
    }

    /// Serves what the layout now has at this apex.
    fn lay_out(&mut self, apex: &Key, renamed: &mut Renamed) {
        let served = Arc::make_mut(&mut self.served);
        let zone = self.layout.zone_at(apex);
        self.aliases
            .follow_zone(apex, served.at(apex.bytes()), zone.as_ref());
        match zone {
            Some(zone) => served.insert(zone.records, zone.owner),
            None => served.remove(apex),
        }
        let services = self.services.follow_zone(apex, served);
        renamed.services.extend(services);
    }

    /// A sentence for each thing that keeps a service's names from answering as its owner expects.
    pub fn warnings(&self, id: &ServiceId, policy: &Service) -> Vec<String> {
        let mut warnings = Vec::new();
        let served: BTreeSet<&Key> = self.services.served(id).collect();
        let mut unserved = policy
            .names
            .iter()
            .filter(|name| !served.contains(&name.key()));
        if let Some(first) = unserved.next() {
            let others = match unserved.count() {
                0 => String::new(),
                count => format!(", nor are {count} more of its names"),
            };
            warnings.push(format!(
                "{first} is not answered{others}: this node serves no zone of the account there"
            ));
        }
        let own_name = Key::from_text(&self.full_name(id));
        let account = self.served.accounts.get(self.name_of(id.account).bytes());
        let sets = account.and_then(|account| account.records.get(own_name.bytes()));
        if policy.cname && sets.is_some_and(|sets| !sets.is_empty()) {
            let name = &id.name;
            warnings.push(format!(
                "the service's CNAME hides the static records at {name}"
            ));
        }
        warnings
    }

    /// Every name that a service answers at. Its own, below the node's zone, is the first.
    pub fn keys_of(&self, service: &ServiceId) -> Vec<Key> {
        let mut keys = vec![Key::from_text(&self.full_name(service))];
        keys.extend(self.services.served(service).cloned());
        let Some(account) = self.accounts.get(&service.account) else {
            return keys;
        };
        for (domain, apex_service) in &account.domains {
            let apex = domain.key();
            if self.overlaps_the_operators(&apex) || self.layout.has_account_zone(&apex) {
                continue;
            }
            let name = Key::from_text(&format!("{}.{domain}", service.name));
            if !self.layout.has_account_zone(&name) {
                keys.push(name);
            }
            let answers_at_apex = match apex_service {
                Some(named) => *named == service.name,
                None => {
                    service.name.as_str() == DEFAULT_APEX_SERVICE && !has_apex_addresses(account)
                }
            };
            if answers_at_apex {
                keys.push(apex);
            }
        }
        keys
    }
}

fn has_apex_addresses(account: &StoredAccount) -> bool {
    account.records.keys().any(|(name, kind)| {
        name.as_str() == "@" && matches!(*kind, kind::A | kind::AAAA | kind::ALIAS)
    })
}
