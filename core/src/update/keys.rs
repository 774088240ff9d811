use crate::id::AccountId;
use crate::name::{ServiceName, SiteName};
use crate::time::Timestamp;
use alloc::vec::Vec;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use sha2::{Digest, Sha256};

pub(crate) const SIGNATURE_BYTES: usize = 64;

/// An Ed25519 signing key.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PublicKey(pub(crate) [u8; 32]);

impl SecretKey {
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&seed))
    }

    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// `purpose` keeps a signature made for one use from being valid for another.
    pub(crate) fn sign(&self, purpose: &[u8], message: &[u8]) -> [u8; SIGNATURE_BYTES] {
        self.0.sign(&[purpose, message].concat()).to_bytes()
    }
}

impl PublicKey {
    pub fn account(self) -> AccountId {
        AccountId(short_hash(&self.0))
    }

    pub(crate) fn signed(self, purpose: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let parts = VerifyingKey::from_bytes(&self.0)
            .ok()
            .zip(Signature::from_slice(signature).ok());
        parts.is_some_and(|(key, signature)| {
            key.verify_strict(&[purpose, message].concat(), &signature)
                .is_ok()
        })
    }
}

pub(crate) fn short_hash(bytes: &[u8]) -> [u8; 16] {
    let hash = Sha256::digest(bytes);
    core::array::from_fn(|index| hash[index])
}

/// An account's permission for another key to change one replica.
#[derive(Clone, Debug, PartialEq)]
pub struct Delegation {
    pub owner: PublicKey,
    pub delegate: PublicKey,
    pub service: ServiceName,
    pub replica: SiteName,
    pub expires: Timestamp,
    pub(crate) signature: Vec<u8>,
}

impl Delegation {
    const PURPOSE: &[u8] = b"DONAR delegation 1\0";

    pub fn new(
        owner: &SecretKey,
        delegate: PublicKey,
        service: ServiceName,
        replica: SiteName,
        expires: Timestamp,
    ) -> Self {
        let unsigned = Self {
            owner: owner.public(),
            delegate,
            service,
            replica,
            expires,
            signature: Vec::new(),
        };
        Self {
            signature: owner.sign(Self::PURPOSE, &unsigned.terms()).into(),
            ..unsigned
        }
    }

    pub(crate) fn is_genuine(&self) -> bool {
        self.owner
            .signed(Self::PURPOSE, &self.terms(), &self.signature)
    }

    /// The bytes that are signed, which are the same in every version.
    fn terms(&self) -> Vec<u8> {
        let Self {
            owner,
            delegate,
            service,
            replica,
            expires,
            ..
        } = self;
        let terms = (
            owner.0,
            delegate.0,
            service.as_str(),
            replica.as_str(),
            expires.0,
        );
        postcard::to_allocvec(&terms).expect("a Vec has room")
    }
}
