//! Ed25519 keys, and the delegations that let a second key act for one replica.

use crate::id::AccountId;
use crate::name::{ReplicaName, ServiceName};
use crate::time::Timestamp;
use alloc::vec::Vec;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use sha2::{Digest, Sha256};

pub(crate) const SIGNATURE_BYTES: usize = 64;

/// An Ed25519 signing key.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

/// An Ed25519 public key: an account's, a delegate's or the mesh's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PublicKey(pub(crate) [u8; 32]);

impl SecretKey {
    /// The key that these secret bytes stand for.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&seed))
    }

    /// The secret bytes, for storing the key.
    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// The key that verifies this one's signatures.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// Signs a message. `purpose` keeps a signature made for one use from being valid for another.
    pub(crate) fn sign(&self, purpose: &[u8], message: &[u8]) -> [u8; SIGNATURE_BYTES] {
        self.0.sign(&[purpose, message].concat()).to_bytes()
    }
}

impl PublicKey {
    /// The account that this key owns.
    pub fn account(self) -> AccountId {
        AccountId(short_hash(&self.0))
    }

    /// Whether this key made the signature, for that purpose and message.
    pub(crate) fn signed(self, purpose: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let Ok(key) = VerifyingKey::from_bytes(&self.0) else {
            return false;
        };
        let Ok(signature) = Signature::from_slice(signature) else {
            return false;
        };
        key.verify_strict(&[purpose, message].concat(), &signature)
            .is_ok()
    }
}

/// The first half of the SHA-256 of the bytes.
pub(crate) fn short_hash(bytes: &[u8]) -> [u8; 16] {
    let hash = Sha256::digest(bytes);
    core::array::from_fn(|index| hash[index])
}

/// An account's permission for another key to change one replica.
#[derive(Clone, Debug, PartialEq)]
pub struct Delegation {
    /// The account's own key, which signs the delegation.
    pub owner: PublicKey,
    /// The key that gets the permission.
    pub delegate: PublicKey,
    /// The service that the replica belongs to.
    pub service: ServiceName,
    /// The one replica that the delegate may change.
    pub replica: ReplicaName,
    /// The last moment at which the delegation holds.
    pub expires: Timestamp,
    pub(crate) signature: Vec<u8>,
}

impl Delegation {
    const PURPOSE: &[u8] = b"DONAR delegation 1\0";

    /// Makes a delegation and signs it with the owner's key.
    pub fn new(
        owner: &SecretKey,
        delegate: PublicKey,
        service: ServiceName,
        replica: ReplicaName,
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

    /// Whether the owner signed these terms.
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
