//! HTTP: the redirect and proxy front ends, health probes, and the guard on outbound connections.

mod front;
mod outbound;
mod probe;

pub use front::{Certificates, Ending, Front, Settings, client};
pub use outbound::Outbound;
pub use probe::probe;
