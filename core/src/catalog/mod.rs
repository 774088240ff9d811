//! All durable state, as a deterministic function of a log of commands.
//!
//! Applying a command depends on it and on the catalog alone, so every version gets the same
//! result. That is why the catalog holds its own limits, and never reads this binary's.

mod account;
mod domains;
mod entry;
mod plugin;
mod replay;
mod usage;

pub use account::{Account, Records};
pub use domains::{Domain, Domains};
pub use entry::{Entry, Life};
pub use plugin::{Plugin, PluginHash, PluginUse};
pub(crate) use replay::{ReplayGuard, Runs};
pub use usage::Usage;

use crate::features::Level;
use crate::id::{AccountId, ServiceId};
use crate::limits::Limits;
use crate::name::{DomainName, ServiceName, SiteName};
use crate::time::Timestamp;
use crate::update::{Author, Change, Refusal};
use account::Context;
use alloc::{boxed::Box, collections::BTreeMap, sync::Arc};

/// One entry of the log.
#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    /// A customer's change, whose signature the accepting node checked at `accepted`.
    Change {
        author: Author,
        accepted: Timestamp,
        change: Change,
    },
    /// A lifetime ran out. It is void if the replica was added again after version `renewed`.
    Expire {
        service: ServiceId,
        replica: SiteName,
        renewed: u64,
    },
    /// An account's proof of a domain is gone.
    Release {
        domain: DomainName,
        account: AccountId,
    },
    /// Every member supports this feature level. Its limits hold from here on.
    RaiseLevel { level: Level, limits: Box<Limits> },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Applied,
    /// The same update was applied before.
    Repeated,
    Refused(Refusal),
}

/// The part of the catalog that a command may change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Service(ServiceId),
    Account(AccountId),
}

impl Subject {
    pub fn account(&self) -> AccountId {
        let (Self::Account(account) | Self::Service(ServiceId { account, .. })) = self;
        *account
    }
}

impl Command {
    /// `None` if it changes no answer.
    pub fn subject(&self) -> Option<Subject> {
        Some(match self {
            Self::Change {
                author: Author { account, .. },
                change,
                ..
            } => match change.service() {
                Some(name) => Subject::Service(ServiceId {
                    account: *account,
                    name: name.clone(),
                }),
                None => Subject::Account(*account),
            },
            Self::Release { account, .. } => Subject::Account(*account),
            Self::Expire { service, .. } => Subject::Service(service.clone()),
            Self::RaiseLevel { .. } => return None,
        })
    }
}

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
    /// A command takes effect whole or not at all.
    pub fn apply(&mut self, command: &Command) -> Outcome {
        self.version += 1;
        match command {
            Command::Change {
                author,
                accepted,
                change,
            } => {
                if let Some(earlier) = self.earlier_outcome(author, *accepted) {
                    return earlier;
                }
                let result = self.change(author, change);
                self.replay
                    .remember(author, *accepted, result.clone(), self.limits.clock_skew);
                result.map_or_else(Outcome::Refused, |()| Outcome::Applied)
            }
            Command::Release { domain, account } => {
                self.domains.release(domain, *account).map_or_else(
                    |cause| Outcome::Refused(cause.into()),
                    |()| Outcome::Applied,
                )
            }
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
        self.replay
            .recall(author, now)
            .map(|result| result.map_or_else(Outcome::Refused, |()| Outcome::Repeated))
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

    pub fn domains(&self) -> &Domains {
        &self.domains
    }

    pub fn version(&self) -> u64 {
        self.version
    }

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

    pub fn account(&self, id: AccountId) -> Option<&Account> {
        self.accounts.get(&id)
    }

    pub fn accounts(&self) -> impl Iterator<Item = (AccountId, &Account)> {
        self.accounts.iter().map(|(id, account)| (*id, account))
    }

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

    fn change(&mut self, author: &Author, change: &Change) -> Result<(), Refusal> {
        self.authorise(author)?;
        match change {
            Change::Validate { domain, apex } => {
                let others = self
                    .domains
                    .of(author.account)
                    .filter(|(name, _)| *name != domain)
                    .count();
                let usage = self
                    .account(author.account)
                    .map(Account::usage)
                    .unwrap_or_default();
                usage.admit_domains(others + 1, &self.limits)?;
                self.domains.claim(
                    domain,
                    Domain {
                        account: author.account,
                        apex: apex.clone(),
                    },
                    &self.limits,
                )?
            }
            Change::Release { domain } => self.domains.release(domain, author.account)?,
            _ => {}
        }
        let context = Context {
            version: self.version,
            issued: author.issued,
            limits: &self.limits,
        };
        let domains = || self.domains.of(author.account).count();
        if let Some(account) = self.accounts.get_mut(&author.account) {
            return Ok(account.change(change, context, domains)?);
        }
        let mut account = Account::default();
        account.change(change, context, domains)?;
        self.accounts.insert(author.account, account);
        Ok(())
    }
}
