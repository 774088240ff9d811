//! The update protocol, version 1. `docs/protocol.md` describes the bytes.
//!
//! Postcard numbers variants by position and has no field names. So new variants go last, and a
//! released variant never changes.

mod keys;
mod reply;
mod request;
mod signed;

pub(crate) use keys::short_hash;
pub use keys::{AccountId, Delegation, PublicKey, SecretKey};
pub use reply::{Refusal, Reply};
pub use request::{Change, MeshRequest, Query, RecordSet, Request};
pub use signed::{Author, Credentials, Update, UpdateId};

pub const VERSION: u8 = 1;
