//! What customers ask of a node, and its replies. [`wire`](crate::wire) makes bytes of them.

mod keys;
mod reply;
mod request;
mod signed;
mod zone;

pub use keys::{Delegation, PublicKey, SecretKey};
pub(crate) use keys::{SIGNATURE_BYTES, short_hash};
pub use reply::{Refusal, Reply};
pub use request::{Change, MeshRequest, Query, Request};
pub(crate) use signed::Header;
pub use signed::{Author, Credentials, Update, UpdateId};
pub use zone::{ImportPart, ZoneChange, ZoneQuery};
