//! The names under which each account is served: its own below the node's zone, and its domains.

use super::action::{Action, ServedAccount};
use super::changes::StoredAccount;
use super::outbox::Outbox;
use crate::id::{AccountId, ServiceId};
use crate::name::{DomainName, Key};
use crate::zone::Zone;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{format, string::String, sync::Arc, vec, vec::Vec};

/// The DNS record types A and AAAA.
const ADDRESS_TYPES: [u16; 2] = [1, 28];
/// The service that answers at a domain's own name, unless the account says otherwise.
const DEFAULT_APEX_SERVICE: &str = "www";

pub(super) struct AccountNames {
    zone: DomainName,
    /// The apexes of the operator's zones. A domain that overlaps one gives way to it.
    operator_zones: Vec<Key>,
    accounts: BTreeMap<AccountId, StoredAccount>,
    zones: BTreeMap<(AccountId, Key), Arc<Zone>>,
}

impl AccountNames {
    pub fn new(zone: DomainName) -> Self {
        Self {
            zone,
            operator_zones: Vec::new(),
            accounts: BTreeMap::new(),
            zones: BTreeMap::new(),
        }
    }

    pub fn zone(&self) -> &DomainName {
        &self.zone
    }

    /// A service's name below the node's zone.
    pub fn full_name(&self, service: &ServiceId) -> String {
        format!("{service}.{}", self.zone)
    }

    pub fn knows(&self, account: AccountId) -> bool {
        self.accounts.contains_key(&account)
    }

    /// Follows a change to an account. Returns the accounts whose services' names may have changed.
    pub fn follow(
        &mut self,
        id: AccountId,
        account: StoredAccount,
        out: &mut Outbox,
    ) -> BTreeSet<AccountId> {
        let earlier = self.accounts.remove(&id).unwrap_or_default();
        let mut renamed = BTreeSet::new();
        for domain in account
            .domains
            .keys()
            .filter(|domain| !earlier.domains.contains_key(*domain))
        {
            renamed.extend(self.take_from_last_owners(domain));
        }
        for last_owner in &renamed {
            self.serve(*last_owner, out);
        }
        if !earlier.domains.is_empty() || !account.domains.is_empty() {
            renamed.insert(id);
        }
        self.accounts.insert(id, account);
        self.serve(id, out);
        renamed
    }

    /// No two domains in the catalog overlap, so any that does has been released, though its
    /// owner's turn to follow that may be yet to come. Returns those owners.
    fn take_from_last_owners(&mut self, domain: &DomainName) -> Vec<AccountId> {
        let mut last_owners = Vec::new();
        for (id, account) in &mut self.accounts {
            let before = account.domains.len();
            account
                .domains
                .retain(|held, _| !held.is_within(domain) && !domain.is_within(held));
            if account.domains.len() < before {
                last_owners.push(*id);
            }
        }
        last_owners
    }

    /// Follows the operator's zones. Returns the accounts whose services' names may have changed.
    pub fn set_operator_zones(
        &mut self,
        apexes: Vec<Key>,
        out: &mut Outbox,
    ) -> BTreeSet<AccountId> {
        self.operator_zones = apexes;
        // Domains also take their name servers from these zones, so all are served anew.
        let owners: BTreeSet<AccountId> = self.domains().map(|(owner, _)| owner).collect();
        for owner in &owners {
            self.serve(*owner, out);
        }
        owners
    }

    pub fn is_the_operators(&self, domain: &DomainName) -> bool {
        self.overlaps_the_operators(&domain.key())
    }

    pub fn overlaps_the_operators(&self, name: &Key) -> bool {
        self.operator_zones
            .iter()
            .any(|apex| apex.is_within(name) || name.is_within(apex))
    }

    /// Follows a change to a zone. Returns the accounts whose services' names may have changed.
    pub fn follow_zone(
        &mut self,
        account: AccountId,
        apex: &Key,
        zone: Option<Arc<Zone>>,
    ) -> BTreeSet<AccountId> {
        match zone {
            Some(zone) => self.zones.insert((account, apex.clone()), zone),
            None => self.zones.remove(&(account, apex.clone())),
        };
        BTreeSet::new()
    }

    /// Every validated domain, with its owner.
    pub fn domains(&self) -> impl Iterator<Item = (AccountId, &DomainName)> {
        self.accounts
            .iter()
            .flat_map(|(id, account)| account.domains.keys().map(|domain| (*id, domain)))
    }

    /// Every name that a service answers to.
    pub fn keys_of(&self, service: &ServiceId) -> Vec<Key> {
        let mut keys = vec![Key::from_text(&self.full_name(service))];
        let Some(account) = self.accounts.get(&service.account) else {
            return keys;
        };
        for (domain, apex) in account
            .domains
            .iter()
            .filter(|(domain, _)| !self.is_the_operators(domain))
        {
            keys.push(Key::from_text(&format!("{}.{domain}", service.name)));
            let answers_at_apex = match apex {
                Some(named) => *named == service.name,
                None => {
                    service.name.as_str() == DEFAULT_APEX_SERVICE && !has_apex_addresses(account)
                }
            };
            if answers_at_apex {
                keys.push(Key::from_text(domain.as_str()));
            }
        }
        keys
    }

    fn serve(&self, id: AccountId, out: &mut Outbox) {
        let Some(account) = self.accounts.get(&id) else {
            return;
        };
        let served = account
            .domains
            .keys()
            .filter(|domain| !self.is_the_operators(domain));
        out.push(Action::ServeAccount(ServedAccount {
            id,
            records: account.records.clone(),
            domains: served.cloned().collect(),
        }));
    }
}

fn has_apex_addresses(account: &StoredAccount) -> bool {
    account
        .records
        .keys()
        .any(|(name, kind)| name.as_str() == "@" && ADDRESS_TYPES.contains(kind))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{account, service_id};

    fn owning(domain: &str) -> StoredAccount {
        StoredAccount {
            domains: [(domain.parse().unwrap(), None)].into(),
            ..Default::default()
        }
    }

    fn answers_at(names: &AccountNames, name: &str) -> bool {
        names.keys_of(&service_id()).contains(&Key::from_text(name))
    }

    #[test]
    fn www_answers_at_a_domains_apex_unless_the_operator_has_a_zone_there() {
        let mut names = AccountNames::new("lb.test".parse().unwrap());
        let mut out = Outbox::default();
        names.follow(account(1), owning("shop.test"), &mut out);
        assert!(answers_at(&names, "www.shop.test") && answers_at(&names, "shop.test"));
        let renamed = names.set_operator_zones(vec![Key::from_text("eu.shop.test")], &mut out);
        assert_eq!(renamed, [account(1)].into());
        assert_eq!(names.keys_of(&service_id()).len(), 1);
    }

    #[test]
    fn a_domain_leaves_its_last_owner_as_soon_as_the_next_has_it() {
        let mut names = AccountNames::new("lb.test".parse().unwrap());
        let mut out = Outbox::default();
        names.follow(account(1), owning("shop.test"), &mut out);
        let renamed = names.follow(account(2), owning("eu.shop.test"), &mut out);
        assert_eq!(renamed, [account(1), account(2)].into());
        assert!(!answers_at(&names, "www.shop.test"));
    }
}
