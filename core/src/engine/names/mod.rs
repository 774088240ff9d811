//! The zones that the node serves, and the names at which each service answers in them.
//!
//! Each account has its own name below the node's zone, and may have domains and zones. `layout`
//! says which zone is served at an apex, and `services` which of the services' `names` are served.

mod dependents;
mod layout;
mod services;
#[cfg(test)]
mod tests;

use super::changes::StoredAccount;
use crate::id::{AccountId, ServiceId};
use crate::name::{DomainName, HostName, Key};
use crate::snapshot::{Zones, records_below};
use crate::zone::{Zone, kind};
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
        let own_name = Key::from_text(&format!("{id}.{}", self.zone));
        let records = records_below(&own_name, &account.records);
        Arc::make_mut(&mut self.served).insert_account(records, id);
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
        let has_domains = |stored: &StoredAccount| !stored.domains.is_empty();
        if was_there != self.layout.has_account_zone(apex)
            && self.accounts.get(&account).is_some_and(has_domains)
        {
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
        let served = Arc::make_mut(&mut self.served);
        Renamed {
            accounts: BTreeSet::new(),
            services: self.services.follow(id, names, served),
        }
    }

    /// Serves what the layout now has at this apex.
    fn lay_out(&mut self, apex: &Key, renamed: &mut Renamed) {
        let served = Arc::make_mut(&mut self.served);
        match self.layout.zone_at(apex) {
            Some(zone) => served.insert(zone.records, zone.owner),
            None => served.remove(apex),
        }
        let services = self.services.follow_zone(apex, served);
        renamed.services.extend(services);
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
