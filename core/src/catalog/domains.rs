//! Which account holds which part of the DNS: validated domains, and zones that need no proof.
//!
//! What two accounts hold never overlaps, so neither can shadow the other's names.

use crate::id::AccountId;
use crate::name::tree::{at_or_above, overlapping};
use crate::name::{DomainName, Key, ServiceName};
use crate::{Invalid, invalid, require};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

/// A domain that an account has proved to control. Its zones may lie in it.
#[derive(Clone, Debug, PartialEq)]
pub struct Domain {
    /// The account that proved it controls the domain.
    pub account: AccountId,
    /// The service that answers at the domain's own name. Without one, `www` does.
    pub apex: Option<ServiceName>,
    /// Whether it serves only zones. Otherwise it serves all that its account's name does, until a
    /// zone of the same name takes over.
    pub is_for_zones: bool,
}

/// The domains of all accounts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Domains {
    by_name: BTreeMap<DomainName, Domain>,
    // The rest follows from the domains and the zones, so it is not stored.
    /// The same domains, in the order of the tree of names.
    tree: BTreeMap<Key, DomainName>,
    /// The same domains, by account and by [`Domain::is_for_zones`].
    by_account: BTreeMap<(AccountId, bool), BTreeSet<DomainName>>,
    /// The zones that need no proof, each with its account.
    unproved_zones: BTreeMap<Key, AccountId>,
}

impl Domains {
    /// Every domain, in order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&DomainName, &Domain)> {
        self.by_name.iter()
    }

    /// The domain of that name.
    pub fn get(&self, name: &DomainName) -> Option<&Domain> {
        self.by_name.get(name)
    }

    /// The domains that serve an account's services and static records.
    pub fn serving(&self, account: AccountId) -> impl ExactSizeIterator<Item = &DomainName> {
        self.of_kind(account, false)
    }

    /// An account's domains that serve only zones.
    pub fn for_zones(&self, account: AccountId) -> impl ExactSizeIterator<Item = &DomainName> {
        self.of_kind(account, true)
    }

    fn of_kind(
        &self,
        account: AccountId,
        is_for_zones: bool,
    ) -> impl ExactSizeIterator<Item = &DomainName> {
        let names = self.by_account.get(&(account, is_for_zones));
        names.map(BTreeSet::iter).unwrap_or_default()
    }

    /// The account that holds exactly this domain.
    pub fn owner(&self, name: &DomainName) -> Option<AccountId> {
        self.get(name).map(|domain| domain.account)
    }

    /// The account's closest domain at or above a name.
    pub fn covering(&self, account: AccountId, name: &Key) -> Option<&Domain> {
        at_or_above(&self.tree, name)
            .filter_map(|(_, name)| self.get(name))
            .find(|domain| domain.account == account)
    }

    /// The domains that equal this name, lie within it or contain it, in order of name.
    pub fn overlapping(&self, name: &Key) -> Vec<(&DomainName, &Domain)> {
        let mut found: Vec<_> = overlapping(&self.tree, name)
            .filter_map(|(_, name)| self.by_name.get_key_value(name))
            .collect();
        found.sort_unstable_by_key(|(name, _)| *name);
        found
    }

    /// Refuses a name that overlaps a zone which another account holds without a proof.
    pub(super) fn check_zones_of_others(&self, name: &Key, own: AccountId) -> Result<(), Invalid> {
        match overlapping(&self.unproved_zones, name).find(|(_, owner)| **owner != own) {
            Some((apex, _)) => Err(invalid!(
                "{} belongs to another account",
                apex.without_dot()
            )),
            None => Ok(()),
        }
    }

    /// Refuses a name that overlaps anything that another account holds.
    pub(super) fn check_is_free(&self, name: &Key, own: AccountId) -> Result<(), Invalid> {
        for (other, held) in self.overlapping(name) {
            require!(held.account == own, "{other} belongs to another account");
        }
        self.check_zones_of_others(name, own)
    }

    /// Notes a zone that needs no proof.
    pub(crate) fn hold_zone(&mut self, apex: Key, account: AccountId) {
        self.unproved_zones.insert(apex, account);
    }

    /// Forgets that a zone needs no proof, if it is this account's.
    pub(super) fn release_zone(&mut self, apex: &Key, account: AccountId) {
        if self.unproved_zones.get(apex) == Some(&account) {
            self.unproved_zones.remove(apex);
        }
    }

    /// Adds or replaces a domain, without any check.
    pub(crate) fn insert(&mut self, name: DomainName, domain: Domain) {
        self.remove(&name);
        self.tree.insert(name.key(), name.clone());
        let group = (domain.account, domain.is_for_zones);
        self.by_account
            .entry(group)
            .or_default()
            .insert(name.clone());
        self.by_name.insert(name, domain);
    }

    pub(super) fn release(&mut self, name: &DomainName, account: AccountId) -> Result<(), Invalid> {
        require!(
            self.owner(name) == Some(account),
            "this account has no domain {name}"
        );
        self.remove(name);
        Ok(())
    }

    fn remove(&mut self, name: &DomainName) {
        let Some(domain) = self.by_name.remove(name) else {
            return;
        };
        self.tree.remove(&name.key());
        let group = (domain.account, domain.is_for_zones);
        let names = self.by_account.entry(group).or_default();
        names.remove(name);
        if names.is_empty() {
            self.by_account.remove(&group);
        }
    }
}
