//! What a node's DNS and HTTP servers have in common, so that neither needs the other.

mod accept;
pub mod beacon;
mod directory;

pub use accept::{accept, accept_until};
pub use directory::{Directory, Lane, Tally};
