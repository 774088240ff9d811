use super::keys::{SIGNATURE_BYTES, short_hash};
use super::{AccountId, Delegation, PublicKey, Refusal, Request, SecretKey, VERSION};
use crate::limits;
use crate::time::Timestamp;
use alloc::{format, vec::Vec};
use serde::{Deserialize, Serialize};

const MAGIC: [u8; 2] = *b"DU";
const BODY_START: usize = MAGIC.len() + 1 + SIGNATURE_BYTES;
const PURPOSE: &[u8] = b"DONAR update 1\0";

/// What a customer signs with.
#[derive(Clone)]
pub struct Credentials {
    pub key: SecretKey,
    pub delegation: Option<Delegation>,
}

/// The hash of an update's signed bytes. A retry has the same id; a second wish never does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UpdateId(pub(super) [u8; 16]);

#[derive(Serialize, Deserialize)]
struct Header {
    signer: PublicKey,
    delegation: Option<Delegation>,
    issued: Timestamp,
    nonce: [u8; 8],
}

/// Who made an update and when, as its signature proves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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
        self.delegation.as_ref().map_or(self.key.public(), |delegation| delegation.owner).account()
    }

    /// The bytes to send. `nonce` is random, so that writers on one account need not coordinate.
    pub fn sign(&self, request: &Request, now: Timestamp, nonce: [u8; 8]) -> Vec<u8> {
        let header = Header { signer: self.key.public(), delegation: self.delegation.clone(), issued: now, nonce };
        let body = crate::encode(&(header, request));
        [&MAGIC[..], &[VERSION], &self.key.sign(PURPOSE, &body), &body].concat()
    }
}

impl UpdateId {
    pub fn of(message: &[u8]) -> Self {
        Self(short_hash(message.get(BODY_START..).unwrap_or_default()))
    }
}

impl Update {
    /// Whether the bytes claim to be an update. Anything else deserves no reply at all.
    pub fn is_attempted(message: &[u8]) -> bool {
        message.starts_with(&MAGIC)
    }

    pub fn open(message: &[u8], now: Timestamp) -> Result<Self, Refusal> {
        let (signature, body) = match message.strip_prefix(&MAGIC) {
            Some([VERSION, rest @ ..]) => rest.split_at_checked(SIGNATURE_BYTES).ok_or(Refusal::Malformed)?,
            Some([_, ..]) => return Err(Refusal::Version { supported: VERSION }),
            _ => return Err(Refusal::Malformed),
        };
        let (header, request) = postcard::take_from_bytes::<Header>(body).map_err(|_| Refusal::Malformed)?;
        if !header.signer.signed(PURPOSE, body, signature) {
            return Err(Refusal::Forged);
        }
        if now.since(header.issued).max(header.issued.since(now)) > limits::CLOCK_SKEW {
            return Err(Refusal::Expired { node_time: now });
        }
        let request: Request = crate::decode(request).ok_or(Refusal::Malformed)?;
        if let Some(delegation) = &header.delegation {
            check_delegation(delegation, header.signer, &request, now)?;
        }
        let author = Author {
            account: header.delegation.as_ref().map_or(header.signer, |delegation| delegation.owner).account(),
            delegate: header.delegation.map(|_| header.signer),
            issued: header.issued,
            id: UpdateId::of(message),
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
    let Delegation { service, replica, .. } = delegation;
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
