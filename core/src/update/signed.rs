//! Who signs an update, and what a delegation lets them do.

use super::{Delegation, PublicKey, Refusal, Request, SecretKey};
use crate::id::AccountId;
use crate::time::Timestamp;
use alloc::format;

/// What a customer signs with.
#[derive(Clone)]
pub struct Credentials {
    pub key: SecretKey,
    pub delegation: Option<Delegation>,
}

/// The hash of an update's signed bytes. A retry has the same id; a second wish never does.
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
    pub account: AccountId,
    /// The key that signed, if it is not the account's own.
    pub delegate: Option<PublicKey>,
    pub issued: Timestamp,
    pub id: UpdateId,
}

/// An update that is genuine, recent, and within its delegation.
#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub author: Author,
    pub request: Request,
}

impl Credentials {
    pub fn account(&self) -> AccountId {
        self.delegation
            .as_ref()
            .map_or(self.key.public(), |delegation| delegation.owner)
            .account()
    }
}

impl Update {
    /// For a request whose signature and date have been checked.
    pub(crate) fn authorised(
        header: Header,
        id: UpdateId,
        request: Request,
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        if let Some(delegation) = &header.delegation {
            check_delegation(delegation, header.signer, &request, now)?;
        }
        let author = Author {
            account: header
                .delegation
                .as_ref()
                .map_or(header.signer, |delegation| delegation.owner)
                .account(),
            delegate: header.delegation.map(|_| header.signer),
            issued: header.issued,
            id,
        };
        Ok(Self { author, request })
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
