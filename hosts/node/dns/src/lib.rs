//! The authoritative DNS server.
//!
//! Address queries for services are read and answered in place, without a lock or an allocation.
//! All other answers are looked up in zones and written by hickory-proto.

pub mod beacon;
mod directory;
mod guard;
mod key;
mod levels;
mod lookup;
mod names;
pub mod query;
mod responder;
mod server;
mod snapshot;
pub mod stub;
pub mod wire;
mod zone;
pub mod zone_file;

pub use directory::{Directory, Lane, Tally};
pub use guard::Guard;
pub use key::Key;
pub use levels::Level;
pub use responder::{Responder, Transport, objection};
pub use server::{Batch, Deferred, Listener, Server, accept, accept_until, bind_pair};
pub use snapshot::Snapshot;
pub use zone::{Tree, Zone};
