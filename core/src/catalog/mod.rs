//! All durable state, as a deterministic function of a log of commands.
//!
//! Applying a command depends on it and on the catalog alone, so every version gets the same
//! result. That is why the catalog holds its own limits, and never reads this binary's.

mod account;
mod command;
mod domains;
mod entry;
mod plugin;
mod records;
mod replay;
mod usage;

pub use account::Account;
pub use command::{Command, Outcome, Subject};
pub use domains::{Domain, Domains};
pub use entry::{Entry, Life};
pub use plugin::{Plugin, PluginHash, PluginUse};
pub use records::Records;
pub(crate) use replay::{ReplayGuard, Runs};
pub use usage::Usage;

use crate::features::Level;
use crate::id::{AccountId, ServiceId};
use crate::limits::Limits;
use crate::name::{DomainName, ServiceName};
use crate::time::Timestamp;
use crate::update::{Author, Change, Refusal};
use account::Context;
use alloc::{collections::BTreeMap, sync::Arc};

/// Everything that customers have stored. Each node holds the same one.
#[derive(Clone, Debug, PartialEq)]
pub struct Catalog {
    /// How many commands have been applied.
    pub(crate) version: u64,
    pub(crate) level: Level,
    pub(crate) limits: Limits,
    pub(crate) accounts: BTreeMap<AccountId, Account>,
    pub(crate) domains: Domains,
    pub(crate) replay: ReplayGuard,
}

/// Every log starts as one of release 1 does.
impl Default for Catalog {
    fn default() -> Self {
        Self {
            version: 0,
            level: Level::FIRST,
            limits: Limits::RELEASE_1,
            accounts: BTreeMap::new(),
            domains: Domains::default(),
            replay: ReplayGuard::default(),
        }
    }
}

impl Catalog {
    /// Applies the next entry of the log. A command takes effect whole or not at all.
    pub fn apply(&mut self, command: &Command) -> Outcome {
        self.version += 1;
        match command {
            Command::Change {
                author,
                accepted,
                change,
            } => self.change_once(author, *accepted, change),
            Command::Release { domain, account } => match self.domains.release(domain, *account) {
                Ok(()) => Outcome::Applied,
                Err(cause) => Outcome::Refused(cause.into()),
            },
            Command::Expire {
                service,
                replica,
                renewed,
            } => {
                if let Some(account) = self.accounts.get_mut(&service.account) {
                    account.expire(&service.name, replica, *renewed);
                }
                Outcome::Applied
            }
            Command::RaiseLevel { level, .. } if *level <= self.level => Outcome::Repeated,
            Command::RaiseLevel { level, limits } => {
                self.level = *level;
                self.limits = **limits;
                Outcome::Applied
            }
        }
    }

    /// What came of this update before, if it is a retry or a replay.
    pub fn earlier_outcome(&self, author: &Author, now: Timestamp) -> Option<Outcome> {
        match self.replay.recall(author, now)? {
            Ok(()) => Some(Outcome::Repeated),
            Err(refusal) => Some(Outcome::Refused(refusal)),
        }
    }

    /// Refuses a delegate that the account has revoked.
    pub fn authorise(&self, author: &Author) -> Result<(), Refusal> {
        match self.accounts.get(&author.account).zip(author.delegate) {
            Some((account, key)) if account.has_revoked(key) => Err(Refusal::Forbidden(
                "the account has revoked this key".into(),
            )),
            _ => Ok(()),
        }
    }

    /// The domains of all accounts.
    pub fn domains(&self) -> &Domains {
        &self.domains
    }

    /// How many commands have been applied.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The feature level that the cluster is at.
    pub fn level(&self) -> Level {
        self.level
    }

    /// Whether no customer has ever stored anything.
    pub fn is_empty(&self) -> bool {
        self.accounts.is_empty()
    }

    /// A quick copy of all that customers have stored, without the memory of recent updates.
    pub fn contents(&self) -> Self {
        Self {
            accounts: self.accounts.clone(),
            domains: self.domains.clone(),
            replay: ReplayGuard::default(),
            ..*self
        }
    }

    /// The account with this id, if it has ever stored anything.
    pub fn account(&self, id: AccountId) -> Option<&Account> {
        self.accounts.get(&id)
    }

    /// Every account, in the order of their ids.
    pub fn accounts(&self) -> impl Iterator<Item = (AccountId, &Account)> {
        self.accounts.iter().map(|(id, account)| (*id, account))
    }

    /// The stored service with this id.
    pub fn entry(&self, id: &ServiceId) -> Option<&Arc<Entry>> {
        self.accounts.get(&id.account)?.services().get(&id.name)
    }

    /// Everything that exists, as if each part had just changed.
    pub fn subjects(&self) -> impl Iterator<Item = Subject> {
        self.accounts().flat_map(|(account, content)| {
            let service = move |name: &ServiceName| {
                Subject::Service(ServiceId {
                    account,
                    name: name.clone(),
                })
            };
            content
                .services()
                .keys()
                .map(service)
                .chain([Subject::Account(account)])
        })
    }

    /// Applies a customer's change unless it has been seen before, and remembers the result.
    fn change_once(&mut self, author: &Author, accepted: Timestamp, change: &Change) -> Outcome {
        if let Some(earlier) = self.earlier_outcome(author, accepted) {
            return earlier;
        }
        let result = self.change(author, change);
        self.replay
            .remember(author, accepted, result.clone(), self.limits.clock_skew);
        match result {
            Ok(()) => Outcome::Applied,
            Err(refusal) => Outcome::Refused(refusal),
        }
    }

    fn change(&mut self, author: &Author, change: &Change) -> Result<(), Refusal> {
        self.authorise(author)?;
        match change {
            Change::Validate { domain, apex } => {
                self.claim_domain(author.account, domain, apex.clone())?
            }
            Change::Release { domain } => self.domains.release(domain, author.account)?,
            _ => {}
        }
        let context = Context {
            version: self.version,
            issued: author.issued,
            limits: &self.limits,
        };
        let count_domains = || self.domains.of(author.account).count();
        if let Some(account) = self.accounts.get_mut(&author.account) {
            return Ok(account.change(change, context, count_domains)?);
        }
        // A refused first change must leave no empty account behind.
        let mut account = Account::default();
        account.change(change, context, count_domains)?;
        self.accounts.insert(author.account, account);
        Ok(())
    }

    fn claim_domain(
        &mut self,
        account: AccountId,
        domain: &DomainName,
        apex: Option<ServiceName>,
    ) -> Result<(), Refusal> {
        let other_domains = self
            .domains
            .of(account)
            .filter(|(name, _)| *name != domain)
            .count();
        let usage = self
            .account(account)
            .map(Account::usage)
            .unwrap_or_default();
        usage.admit_domains(other_domains + 1, &self.limits)?;
        self.domains
            .claim(domain, Domain { account, apex }, &self.limits)?;
        Ok(())
    }
}
