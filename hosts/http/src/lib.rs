//! Health probes and outbound connections.

mod outbound;
mod probe;

pub use outbound::Outbound;
pub use probe::probe;
