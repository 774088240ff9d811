//! The entries of the log, and what comes of applying them.

use crate::features::Level;
use crate::id::{AccountId, ServiceId};
use crate::limits::Limits;
use crate::name::{DomainName, Key, ReplicaName};
use crate::time::Timestamp;
use crate::update::{Author, Change, Refusal, ZoneChange};
use alloc::boxed::Box;

/// One entry of the log.
#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    /// A customer's change, whose signature the accepting node checked at `accepted`.
    Change {
        /// Who signed it, and when.
        author: Author,
        /// The time on the node that accepted it.
        accepted: Timestamp,
        /// What is to change.
        change: Change,
    },
    /// A lifetime ran out. It is void if the replica was added again after version `renewed`.
    Expire {
        /// The service that the replica belongs to.
        service: ServiceId,
        /// The replica that expires.
        replica: ReplicaName,
        /// Its [`Life::renewed`](super::Life::renewed) when the lifetime ran out.
        renewed: u64,
    },
    /// An account's proof of a domain is gone.
    Release {
        /// The domain to release.
        domain: DomainName,
        /// The account that held it.
        account: AccountId,
    },
    /// Every member supports this feature level. Its limits hold from here on.
    RaiseLevel {
        /// The new level.
        level: Level,
        /// The limits that come with it.
        limits: Box<Limits>,
    },
}

/// What came of applying a command.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// The command took effect.
    Applied,
    /// The same update was applied before.
    Repeated,
    /// The command changed nothing, for this reason.
    Refused(Refusal),
}

/// The part of the catalog that a command may change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    /// One service.
    Service(ServiceId),
    /// An account's records or revoked keys.
    Account(AccountId),
    /// An account's hold on a domain, and with it whether its zones there are served.
    Domain(AccountId, DomainName),
    /// One of an account's zones.
    Zone(AccountId, Key),
}

impl Subject {
    /// The account that this is, or is part of.
    pub fn account(&self) -> AccountId {
        match self {
            Self::Service(ServiceId { account, .. })
            | Self::Account(account)
            | Self::Domain(account, _)
            | Self::Zone(account, _) => *account,
        }
    }

    fn of_change(account: AccountId, change: &Change) -> Option<Self> {
        if let Some(name) = change.service().cloned() {
            return Some(Self::Service(ServiceId { account, name }));
        }
        match change {
            Change::Zone {
                change: ZoneChange::Import(part),
                ..
            } if !part.is_last => None,
            Change::Zone { apex, .. } => Some(Self::Zone(account, apex.clone())),
            Change::Validate { domain, .. } | Change::Release { domain } => {
                Some(Self::Domain(account, domain.clone()))
            }
            _ => Some(Self::Account(account)),
        }
    }
}

impl Command {
    /// What this command may change, or `None` if it changes no answer.
    pub fn subject(&self) -> Option<Subject> {
        match self {
            Self::Change { author, change, .. } => Subject::of_change(author.account, change),
            Self::Release { account, domain } => Some(Subject::Domain(*account, domain.clone())),
            Self::Expire { service, .. } => Some(Subject::Service(service.clone())),
            Self::RaiseLevel { .. } => None,
        }
    }
}
