//! Who signs an update, and what a delegation lets them do.

use super::{Delegation, PublicKey, Refusal, Request, SecretKey};
use crate::id::AccountId;
use crate::time::Timestamp;
use alloc::format;

/// What a customer signs with.
#[derive(Clone)]
pub struct Credentials {
    /// The account's own key, or a delegate's.
    pub key: SecretKey,
    /// The account's permission, if the key is a delegate's.
    pub delegation: Option<Delegation>,
}

/// The hash of an update's signed bytes. A retry has the same id; the same request signed again has
/// a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UpdateId(pub(crate) [u8; 16]);

/// What is signed beside the request.
pub(crate) struct Header {
    pub signer: PublicKey,
    pub delegation: Option<Delegation>,
    pub issued: Timestamp,
    pub nonce: [u8; 8],
}

/// Who made an update and when, as its signature proves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Author {
    /// The account that the update acts on.
    pub account: AccountId,
    /// The key that signed, if it is not the account's own.
    pub delegate: Option<PublicKey>,
    /// The date that the signer put on the update.
    pub issued: Timestamp,
    /// The id of the update.
    pub id: UpdateId,
}

/// An update that is genuine, recent, and within its delegation.
#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    /// Who made it.
    pub author: Author,
    /// What it asks for.
    pub request: Request,
}

impl Credentials {
    /// The account that these credentials act for.
    pub fn account(&self) -> AccountId {
        account_of(self.key.public(), self.delegation.as_ref())
    }
}

impl Author {
    /// The author of a simulation's updates, which nobody signs. `serial` tells them apart.
    pub fn simulated(serial: u64, issued: Timestamp) -> Self {
        Self {
            account: AccountId(Default::default()),
            delegate: None,
            issued,
            id: UpdateId(u128::from(serial).to_le_bytes()),
        }
    }
}

impl Update {
    /// Checks the delegation, if any, of a request whose signature and date have been checked.
    pub(crate) fn authorised(
        header: Header,
        id: UpdateId,
        request: Request,
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        let delegation = header.delegation.as_ref();
        if let Some(delegation) = delegation {
            check_delegation(delegation, header.signer, &request, now)?;
        }
        let author = Author {
            account: account_of(header.signer, delegation),
            delegate: delegation.is_some().then_some(header.signer),
            issued: header.issued,
            id,
        };
        Ok(Self { author, request })
    }
}

/// A delegate acts for the delegation's owner, and any other key for itself.
fn account_of(signer: PublicKey, delegation: Option<&Delegation>) -> AccountId {
    match delegation {
        Some(delegation) => delegation.owner.account(),
        None => signer.account(),
    }
}

fn check_delegation(
    delegation: &Delegation,
    signer: PublicKey,
    request: &Request,
    now: Timestamp,
) -> Result<(), Refusal> {
    let Delegation {
        service, replica, ..
    } = delegation;
    let fault = if !delegation.is_genuine() {
        "the delegation was not signed by the account that it names".into()
    } else if delegation.delegate != signer {
        "the delegation was made out to another key".into()
    } else if delegation.expires < now {
        "the delegation has expired".into()
    } else if request.replica() != Some((service, replica)) {
        format!("this key may change only replica {replica} of service {service}")
    } else {
        return Ok(());
    };
    Err(Refusal::Forbidden(fault))
}
