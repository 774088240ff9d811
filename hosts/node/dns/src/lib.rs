//! The authoritative DNS server.
//!
//! Address queries for services are read and answered in place, without a lock or an allocation.
//! All other answers are looked up in zones and written by hickory-proto.

mod guard;
mod levels;
mod lookup;
pub mod query;
mod responder;
mod server;
mod snapshot;
pub mod wire;
mod zone;
pub mod zone_file;

pub use guard::Guard;
pub use levels::Level;
pub use responder::{Responder, Transport, objection};
pub use server::{Batch, Deferred, Listener, Server, bind_pair};
pub use snapshot::Snapshot;
pub use zone::{Tree, Zone};

/// What the DNS threads share with the engine's driver.
pub type Directory = donar_serving::Directory<Snapshot>;
