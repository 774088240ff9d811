use crate::name::{ServiceName, SiteName};
use crate::time::Timestamp;
use crate::{Invalid, invalid};
use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};
use data_encoding::BASE32_NOPAD;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub(super) const SIGNATURE_BYTES: usize = 64;

/// An Ed25519 signing key.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PublicKey([u8; 32]);

/// The first half of the SHA-256 of an account's public key. As text, it is the account's DNS label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AccountId([u8; 16]);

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
    pub(super) fn sign(&self, purpose: &[u8], message: &[u8]) -> [u8; SIGNATURE_BYTES] {
        self.0.sign(&[purpose, message].concat()).to_bytes()
    }
}

impl PublicKey {
    pub fn account(self) -> AccountId {
        AccountId(short_hash(&self.0))
    }

    pub(super) fn signed(self, purpose: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let parts = VerifyingKey::from_bytes(&self.0).ok().zip(Signature::from_slice(signature).ok());
        parts.is_some_and(|(key, signature)| key.verify_strict(&[purpose, message].concat(), &signature).is_ok())
    }
}

pub(crate) fn short_hash(bytes: &[u8]) -> [u8; 16] {
    let hash = Sha256::digest(bytes);
    core::array::from_fn(|index| hash[index])
}

/// An account's permission for another key to change one replica.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delegation {
    pub owner: PublicKey,
    pub delegate: PublicKey,
    pub service: ServiceName,
    pub replica: SiteName,
    pub expires: Timestamp,
    signature: Vec<u8>,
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
        let unsigned = Self { owner: owner.public(), delegate, service, replica, expires, signature: Vec::new() };
        Self { signature: owner.sign(Self::PURPOSE, &unsigned.terms()).into(), ..unsigned }
    }

    pub(super) fn is_genuine(&self) -> bool {
        self.owner.signed(Self::PURPOSE, &self.terms(), &self.signature)
    }

    fn terms(&self) -> Vec<u8> {
        crate::encode(&(self.owner, self.delegate, &self.service, &self.replica, self.expires))
    }
}

/// Shows and reads a value as lower-case base 32, which is safe in DNS labels and shells.
macro_rules! base32_text {
    ($name:ident, $what:literal) => {
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let text: String = BASE32_NOPAD.encode(&crate::encode(self));
                f.pad(&text.to_ascii_lowercase())
            }
        }

        impl FromStr for $name {
            type Err = Invalid;
            fn from_str(text: &str) -> Result<Self, Invalid> {
                let bytes = BASE32_NOPAD.decode(text.to_ascii_uppercase().as_bytes()).ok();
                bytes.and_then(|bytes| crate::decode(&bytes)).ok_or_else(|| invalid!("{text:?} is not {}", $what))
            }
        }
    };
}
base32_text!(PublicKey, "a public key");
base32_text!(AccountId, "an account id");
base32_text!(Delegation, "a delegation");
