//! Customers' own domains, and which account holds each.

use crate::id::AccountId;
use crate::limits::Limits;
use crate::name::{DomainName, ServiceName};
use crate::{Invalid, require};
use alloc::collections::BTreeMap;

/// A customer's own domain, which serves all that its account's name does.
#[derive(Clone, Debug, PartialEq)]
pub struct Domain {
    /// The account that proved it controls the domain.
    pub account: AccountId,
    /// The service that answers at the domain's own name. Without one, `www` does.
    pub apex: Option<ServiceName>,
}

/// The domains of all accounts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Domains(pub(crate) BTreeMap<DomainName, Domain>);

impl Domains {
    /// Every domain, in order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&DomainName, &Domain)> {
        self.0.iter()
    }

    /// The domains of one account.
    pub fn of(&self, account: AccountId) -> impl Iterator<Item = (&DomainName, &Domain)> {
        self.iter()
            .filter(move |(_, domain)| domain.account == account)
    }

    /// The account that holds exactly this domain.
    pub fn owner(&self, name: &DomainName) -> Option<AccountId> {
        self.0.get(name).map(|domain| domain.account)
    }

    /// The domains that equal this name, lie within it or contain it.
    pub fn overlapping(&self, name: &DomainName) -> impl Iterator<Item = (&DomainName, &Domain)> {
        self.iter()
            .filter(move |(other, _)| name.is_within(other) || other.is_within(name))
    }

    /// Gives a domain to an account. No domain lies within another, so none can shadow another's
    /// names.
    pub(super) fn claim(
        &mut self,
        name: &DomainName,
        domain: Domain,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        for (other, held) in self.overlapping(name) {
            require!(
                held.account == domain.account,
                "{other} belongs to another account"
            );
            require!(
                other == name,
                "{name} overlaps {other}, which this account has already"
            );
        }
        let limit = limits.domains_per_account;
        require!(
            self.0.contains_key(name) || self.of(domain.account).count() < limit,
            "an account may have at most {limit} domains"
        );
        let apex = domain.apex.or_else(|| self.0.get(name)?.apex.clone());
        self.0.insert(name.clone(), Domain { apex, ..domain });
        Ok(())
    }

    pub(super) fn release(&mut self, name: &DomainName, account: AccountId) -> Result<(), Invalid> {
        require!(
            self.owner(name) == Some(account),
            "this account has no domain {name}"
        );
        self.0.remove(name);
        Ok(())
    }
}
