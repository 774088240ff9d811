//! Keys, account ids and delegations as text: their bytes of version 1, in base 32. Also record
//! sets, as reports hold them.

use super::{Mirror, v1, v2};
use crate::id::AccountId;
use crate::update::{Delegation, PublicKey};
use crate::zone::NamedSet;
use crate::{Invalid, invalid};
use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};
use data_encoding::{BASE32_NOPAD, BASE64};

/// Shows and reads a value as lower-case base 32, which is safe in DNS labels and shells.
macro_rules! base32_text {
    ($name:ident as $bytes:ty, $what:literal) => {
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let value = <$bytes>::of(self).map_err(|_| fmt::Error)?;
                let text: String = BASE32_NOPAD.encode(&v1::to_bytes(&value));
                f.pad(&text.to_ascii_lowercase())
            }
        }

        impl FromStr for $name {
            type Err = Invalid;
            fn from_str(text: &str) -> Result<Self, Invalid> {
                let unreadable = || invalid!("{text:?} is not {}", $what);
                let bytes = BASE32_NOPAD
                    .decode(text.to_ascii_uppercase().as_bytes())
                    .map_err(|_| unreadable())?;
                v1::decode::<$bytes, Self>(&bytes).map_err(|_| unreadable())
            }
        }
    };
}
base32_text!(PublicKey as [u8; 32], "a public key");
base32_text!(AccountId as [u8; 16], "an account id");
base32_text!(Delegation as v1::Delegation, "a delegation");

/// Record sets as text: their bytes of version 2, in base 64.
pub fn pack_sets(sets: Vec<NamedSet>) -> String {
    BASE64.encode(&v2::encode::<Vec<v2::NamedSet>, _>(&sets))
}

/// Reads what [`pack_sets`] wrote.
pub fn unpack_sets(text: &str) -> Result<Vec<NamedSet>, Invalid> {
    let bytes = BASE64
        .decode(text.as_bytes())
        .map_err(|_| invalid!("the records are not in base 64"))?;
    v2::decode::<Vec<v2::NamedSet>, _>(&bytes)
}
