//! The authoritative DNS server.
//!
//! A [`Server`] owns the sockets and threads, and hands each message to a [`Responder`], which
//! answers it from the current [`Snapshot`]. Address queries for services are read ([`query`]) and
//! answered ([`wire`]) in place, without a lock or an allocation. All other answers are looked up
//! in the zones, and written with their names compressed.

mod answer;
mod compression;
mod guard;
mod levels;
mod lookup;
mod protocol;
pub mod query;
mod recent_picks;
mod responder;
mod server;
mod snapshot;
pub mod wire;

pub use guard::AmplificationGuard;
pub use levels::Level;
pub use responder::{Responder, Transport, rejection_code};
pub use server::{Batch, Deferred, Listener, Server, bind_pair};
pub use snapshot::Snapshot;

/// What the DNS threads share with the engine's driver.
pub type QueryChannel = donar_serving::QueryChannel<Snapshot>;
