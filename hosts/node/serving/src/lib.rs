//! What a node's DNS and HTTP servers have in common, so that neither needs the other.

mod accept;
pub mod beacon;
mod channel;

pub use accept::{accept, accept_until};
pub use channel::{Ending, QueryChannel, Recorder};
