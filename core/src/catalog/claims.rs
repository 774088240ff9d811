//! The changes by which an account takes a part of the DNS, and changes its zones there.

use super::{Account, Catalog, Domain, ZoneEntry};
use crate::features::Level;
use crate::id::AccountId;
use crate::name::{DomainName, Key, ServiceName};
use crate::time::Timestamp;
use crate::update::{ImportPart, Refusal, ZoneChange};
use crate::{Invalid, invalid, require};
use alloc::format;

impl Catalog {
    /// One of an account's zones.
    pub fn zone(&self, account: AccountId, apex: &Key) -> Option<&ZoneEntry> {
        self.account(account)?.zones().get(apex)
    }

    /// Whether nodes answer for a zone. One whose proof is gone stays stored, and is not served.
    pub fn is_served(&self, account: AccountId, entry: &ZoneEntry) -> bool {
        let apex = entry.zone().apex();
        !entry.needs_proof || self.domains.covering(account, apex).is_some()
    }

    /// Refuses a part of an import if the account may not have that zone.
    fn check_import(
        &self,
        account: AccountId,
        apex: &Key,
        needs_proof: bool,
    ) -> Result<(), Refusal> {
        if let Some(held) = self.account(account) {
            held.zones().check_count(apex, &self.limits.zones)?;
        }
        let is_held = self
            .zone(account, apex)
            .is_some_and(|entry| !entry.needs_proof);
        if is_held || self.domains.covering(account, apex).is_some() {
            return Ok(());
        }
        self.domains.check_is_free(apex, account)?;
        if needs_proof {
            let name = apex.without_dot();
            return Err(Refusal::Forbidden(format!(
                "this account has no proof of {name}; run `donar validate {name}` first"
            )));
        }
        Ok(())
    }

    pub(super) fn change_zone(
        &mut self,
        account: AccountId,
        apex: &Key,
        change: &ZoneChange,
        accepted: Timestamp,
    ) -> Result<(), Refusal> {
        let limits = self.limits.zones;
        match change {
            ZoneChange::Import(part) => self.import(account, apex, part, accepted)?,
            ZoneChange::Edit { name, kind, edit } => {
                let zones = &mut self.owner_of(account, apex)?.zones;
                zones.edit(apex, name, *kind, edit, &limits)?;
            }
            ZoneChange::Remove => {
                self.owner_of(account, apex)?.zones.remove(apex)?;
                self.domains.release_zone(apex, account);
            }
        }
        Ok(())
    }

    fn owner_of(&mut self, account: AccountId, apex: &Key) -> Result<&mut Account, Invalid> {
        self.accounts
            .get_mut(&account)
            .ok_or_else(|| invalid!("this account has no zone {apex}"))
    }

    fn import(
        &mut self,
        account: AccountId,
        apex: &Key,
        part: &ImportPart,
        accepted: Timestamp,
    ) -> Result<(), Refusal> {
        let limits = self.limits.zones;
        self.check_import(account, apex, part.needs_proof)?;
        let Some(mut entry) = self.imports.add(account, apex, part, accepted, &limits)? else {
            return Ok(());
        };
        // A zone that was taken without a proof needs none later.
        let old = self.zone(account, apex);
        let needs_proof = part.needs_proof && old.is_none_or(|old| old.needs_proof);
        entry.needs_proof = needs_proof;
        self.with_account(account, |held| held.zones.import(entry, &limits))?;
        if !needs_proof {
            self.domains.hold_zone(apex.clone(), account);
        }
        Ok(())
    }

    /// Gives a domain to an account that has proved to control it.
    pub(super) fn claim_domain(
        &mut self,
        account: AccountId,
        name: &DomainName,
        apex: Option<ServiceName>,
    ) -> Result<(), Invalid> {
        let old = self.domains.get(name).filter(|old| old.account == account);
        let is_for_zones = match self.check_serving_domain(account, name) {
            Ok(()) => false,
            Err(cause) if self.level == Level::FIRST => return Err(cause),
            // Nothing can have come to overlap a domain but what its account was allowed.
            Err(_) if let Some(old) = old => old.is_for_zones,
            Err(_) => {
                self.check_domain_for_zones(account, name)?;
                true
            }
        };
        let domain = Domain {
            account,
            apex: apex.or_else(|| old?.apex.clone()),
            is_for_zones,
        };
        self.domains.insert(name.clone(), domain);
        Ok(())
    }

    /// Refuses a domain that cannot serve the account's services and static records. A node builds
    /// them anew for each such domain, so there can be few, and none lies within another.
    fn check_serving_domain(&self, account: AccountId, name: &DomainName) -> Result<(), Invalid> {
        let serving = self.domains.serving(account);
        let others = serving.filter(|other| *other != name).count();
        let usage = self.account(account).map(Account::usage);
        usage
            .unwrap_or_default()
            .admit_domains(others + 1, &self.limits)?;
        self.check_overlaps(account, name, |_| false)?;
        let most = self.limits.domains_per_account;
        require!(others < most, "an account may have at most {most} domains");
        Ok(())
    }

    /// Refuses a domain that cannot even hold zones. It may overlap one that has become a zone, so
    /// that a parent and its child can each have a proof.
    fn check_domain_for_zones(&self, account: AccountId, name: &DomainName) -> Result<(), Invalid> {
        let is_zone = |other: &DomainName| self.zone(account, &other.key()).is_some();
        self.check_overlaps(account, name, is_zone)?;
        let most = self.limits.zones.zones_per_account;
        require!(
            self.domains.for_zones(account).len() < most,
            "an account may have at most {most} domains for its zones"
        );
        Ok(())
    }

    fn check_overlaps(
        &self,
        account: AccountId,
        name: &DomainName,
        may_overlap: impl Fn(&DomainName) -> bool,
    ) -> Result<(), Invalid> {
        let key = name.key();
        for (other, held) in self.domains.overlapping(&key) {
            require!(
                held.account == account,
                "{other} belongs to another account"
            );
            require!(
                other == name || may_overlap(other),
                "{name} overlaps {other}, which this account has already"
            );
        }
        self.domains.check_zones_of_others(&key, account)
    }
}
